"""Reference curves of stock algorithms on weights and features: `FOLDER [PANEL ...]`.

Each seed's curve is kept in FOLDER, so a stopped run goes on. No checkpoint is picked, and all
points are scored on the same test set.
"""

import json
import runpy
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO, SAC

import agents
import baselines
import urllc_env
from urllc_cli.output.plots import new_figure, save_figure
from urllc_env.evaluation.parallel import run_jobs
from urllc_env.storage import write_text

_ROOT, _SEEDS, _POINTS = Path(__file__).parents[1], range(5), 10
Checkpoints = Iterator[tuple[int, Any]]
"""The steps so far, and a scheduler."""


def _stable_baselines(algorithm: Any, env: str, num_envs: int, seed: int) -> Checkpoints:
    """PPO's 2,048 steps between updates are spread over the rows. Deadlines are a few slots."""
    env_id = {"traffic": "URLLC-Traffic-v1", "band": "URLLC-Band-v0"}[env]
    forms: dict[str, Any] = {"action": "weights", "observation": "features"}
    settings: dict[str, Any] = {"n_steps": 2048 // num_envs, "batch_size": 512}
    settings = settings if algorithm is PPO else {}
    if env == "traffic":
        forms["reward"], settings["gamma"] = urllc_env.minus_misses, 0.8
    envs = agents.make_vec_env(env_id, num_envs, **forms)
    model = algorithm("MlpPolicy", envs, seed=seed, **settings)
    with TemporaryDirectory() as folder:
        # Whole rollouts of PPO, which come to just under 200,000 steps.
        for steps in range(0, 200_000, 16_384):
            model.learn(steps - model.num_timesteps, reset_num_timesteps=False)
            model.save(archive := Path(folder, "model.zip"))
            yield model.num_timesteps, agents.load(archive, env=env)


def _mappo(seed: int, slots: int = 20_000) -> Checkpoints:
    train = runpy.run_path(str(_ROOT / "examples" / "train_stations_with_torchrl.py"))["train"]
    return (point for point in train(slots, seed) if point[0] % (slots // _POINTS) == 0)


def _missed(source: Any, episodes: int, scheduler: Any) -> float:
    return 100 * urllc_env.evaluate_traffic({"": scheduler}, source, episodes)[0].miss_rate


def _served(scheduler: Any) -> float:
    bands = urllc_env.held_out_problems(urllc_env.make_scenario("band"), 100)
    return urllc_env.evaluate({"": scheduler}, bands)[0].mean_served


class Panel(NamedTuple):
    title: str
    train: Callable[[int], Checkpoints]
    score: Callable[[Any], float]
    env: str
    zero: str
    """The method that zero weights equal."""
    rule: str


_CELL = urllc_env.EpisodeSource(urllc_env.make_scenario(), urllc_env.Traffic())
_TUNED = _ROOT / "benchmarks" / "tuned"
_ON_TRAFFIC = (
    partial(_missed, _CELL, 200),
    "traffic",
    "control-constant",
    f"max-weight:{_TUNED}/default.toml",
)
PANELS = {
    "ppo": Panel("PPO, traffic", partial(_stable_baselines, PPO, "traffic", 32), *_ON_TRAFFIC),
    "sac": Panel("SAC, traffic", partial(_stable_baselines, SAC, "traffic", 32), *_ON_TRAFFIC),
    "band": Panel(
        "PPO, band",
        partial(_stable_baselines, PPO, "band", 32),
        _served,
        "band",
        "blockwise",
        "lookahead",
    ),
    "mappo": Panel(
        "MAPPO, workshop",
        _mappo,
        partial(_missed, urllc_env.make_network(), 20),
        "network",
        "control-constant",
        "utility",
    ),
}


def _curve(folder: Path, job: tuple[str, int]) -> None:
    (name, seed), started = job, time.process_time()
    if not (path := folder / f"{name}-{seed}.json").exists():
        torch.set_num_threads(1)
        points = [(steps, PANELS[name].score(one)) for steps, one in PANELS[name].train(seed)]
        write_text(path, json.dumps({"points": points, "seconds": time.process_time() - started}))


def _draw(axes: Any, folder: Path, name: str) -> None:
    panel = PANELS[name]
    runs = [json.loads((folder / f"{name}-{seed}.json").read_text()) for seed in _SEEDS]
    steps, scores = np.array([run["points"] for run in runs]).transpose(2, 0, 1)
    axes.plot(steps.T / 1e3, scores.T, color="C0", alpha=0.25)
    axes.plot(steps[0] / 1e3, np.median(scores, axis=0), color="C0", label="median of five seeds")
    zero, rule = (panel.score(baselines.make(m, env=panel.env)) for m in (panel.zero, panel.rule))
    axes.axhline(zero, color="gray", linestyle=":", label="zero weights")
    axes.axhline(rule, color="C1", linestyle="--", label="tuned rule")
    axes.set(title=panel.title, xlabel="thousands of steps", ylabel="packets missed (%)")
    axes.set(**{"band": {"ylabel": "users served"}, "mappo": {"yscale": "log"}}.get(name, {}))
    last, minutes = scores[:, -1], np.mean([run["seconds"] for run in runs]) / 60
    print(
        f"| {panel.title} | {steps[0, -1]:,.0f} | {minutes:.1f} | {zero:.3g} | "
        f"{np.median(last):.3g} ({last.min():.3g} to {last.max():.3g}) | {rule:.3g} |"
    )


def main(folder: Path, names: list[str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    list(run_jobs(partial(_curve, folder), list(product(names, _SEEDS)), None, None))
    figure, panels = new_figure(len(names))
    figure.set_size_inches(3.1 * len(names), 3.6)
    for axes, name in zip(panels, names, strict=True):
        _draw(axes, folder, name)
    labelled = panels[0].get_legend_handles_labels()
    figure.legend(*labelled, loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, folder / "curves.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or list(PANELS))
