"""Stock PPO on `nr-factory`, with and without the smoother reward and found starts: `FOLDER`.

Each run's curve is kept in FOLDER, so a stopped benchmark goes on. No checkpoint is picked, and
all points are counted on the same plain validation episodes.
"""

import json
import sys
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO

import agents
import baselines
import urllc_env
from agents.stations.vec_env import EachStation
from urllc_cli.output.plots import new_figure, save_figure
from urllc_env.arrays import Floats
from urllc_env.envs.rewards import Reward
from urllc_env.storage import write_text

_SCENARIO = "nr-factory"
_SEEDS = range(3)
_NETWORKS, _SLOTS_PER_ROLLOUT = 4, 64
_STAGES, _SLOTS_PER_STAGE = 4, 8192
"""The policy is scored after each stage, and new starts are found for it before each."""
_VALIDATION_EPISODES, _SEARCHED_EPISODES = 60, 32
# Short episodes meet more drops in the same time.
_SHORT_EPISODES = urllc_env.make_network(_SCENARIO, episode_length=40)


def _weighted(outcome: urllc_env.Outcome) -> Floats:
    assert outcome.start_weight is not None
    return outcome.start_weight * urllc_env.minus_expected_misses(outcome)


class Arm(NamedTuple):
    title: str
    reward: Reward
    finds_starts: bool


ARMS = {
    "plain": Arm("neither help", urllc_env.minus_misses, finds_starts=False),
    "reward": Arm("smoother reward", urllc_env.minus_expected_misses, finds_starts=False),
    "both": Arm("smoother reward and found starts", _weighted, finds_starts=True),
}


def _stations(reward: Reward, **where: Any) -> EachStation:
    forms: dict[str, Any] = {"action": "weights", "observation": "features", "reward": reward}
    return EachStation(agents.make_vec_env("URLLC-Network-v0", _NETWORKS, **forms, **where))


def _as_scheduler(model: PPO) -> Any:
    with TemporaryDirectory() as folder:
        model.save(archive := Path(folder, "model.zip"))
        return agents.load(archive, env="network")


def _train(arm: Arm, seed: int) -> Iterator[Any]:
    """The scheduler before the first stage, and after each."""
    envs = _stations(arm.reward, scenario=_SCENARIO)
    stations = envs.num_envs // _NETWORKS
    model = PPO("MlpPolicy", envs, n_steps=_SLOTS_PER_ROLLOUT, batch_size=512, gamma=0.8, seed=seed)
    for stage_seed in range(seed * _STAGES, (seed + 1) * _STAGES):
        scheduler = _as_scheduler(model)
        yield scheduler
        if arm.finds_starts:
            starts = urllc_env.find_starts(
                scheduler, _SHORT_EPISODES, episodes=_SEARCHED_EPISODES, seed=stage_seed
            )
            envs = _stations(arm.reward, starts=starts)
        envs.seed(stage_seed)
        model.set_env(envs)
        model.learn(_SLOTS_PER_STAGE * stations, reset_num_timesteps=False)
    yield _as_scheduler(model)


def _loss(scheduler: Any) -> tuple[float, float, float]:
    """With the ends of its 95 % interval."""
    (result,) = urllc_env.evaluate_traffic(
        {"": scheduler}, _SHORT_EPISODES, _VALIDATION_EPISODES, split="validation", strict=[""]
    )
    assert result.low95 is not None
    assert result.high95 is not None
    return result.miss_rate, result.low95, result.high95


def _run(folder: Path, name: str, seed: int) -> dict[str, Any]:
    path = folder / f"{name}-{seed}.json"
    if not path.exists():
        started = time.process_time()
        losses = [_loss(scheduler) for scheduler in _train(ARMS[name], seed)]
        write_text(path, json.dumps({"losses": losses, "seconds": time.process_time() - started}))
    return dict(json.loads(path.read_text()))


def _in_words(loss: float, low: float, high: float) -> str:
    return f"{100 * loss:.3g} [{100 * low:.3g}, {100 * high:.3g}]"


def _draw(axes: Any, title: str, runs: list[dict[str, Any]]) -> None:
    thousands = np.arange(_STAGES + 1) * _SLOTS_PER_STAGE / 1e3
    for seed, run in zip(_SEEDS, runs, strict=True):
        loss, low, high = np.transpose(run["losses"])
        axes.plot(thousands, loss, color=f"C{seed}", marker=".", label=f"PPO, seed {seed}")
        axes.fill_between(thousands, low, high, color=f"C{seed}", alpha=0.12, linewidth=0)
    axes.set(title=title, xlabel="thousands of slots trained on", yscale="log")
    last = " | ".join(_in_words(*run["losses"][-1]) for run in runs)
    print(f"| {title} | {last} | {np.mean([run['seconds'] for run in runs]):.0f} |")


def _draw_rule(panels: list[Any], method: str, label: str, **style: str) -> None:
    loss, low, high = _loss(baselines.make(method, env="network"))
    for axes in panels:
        axes.axhline(
            loss or high, label=label if loss else f"{label}: no loss, 95 % limit", **style
        )
    print(f"{label}: {_in_words(loss, low, high)} %")


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    runs = {(name, seed): _run(folder, name, seed) for seed, name in product(_SEEDS, ARMS)}
    figure, panels = new_figure(len(ARMS))
    figure.set_size_inches(10.5, 4)
    for axes, (name, arm) in zip(panels, ARMS.items(), strict=True):
        axes.sharey(panels[0])
        _draw(axes, arm.title, [runs[name, seed] for seed in _SEEDS])
    _draw_rule(panels, "control-constant", "zero weights", color="gray", linestyle=":")
    _draw_rule(panels, "priced", "priced", color="black", linestyle="--")
    panels[0].set_ylabel("share of packets lost")
    labelled = panels[0].get_legend_handles_labels()
    figure.legend(*labelled, loc="outside lower center", ncols=5, frameon=False)
    save_figure(figure, folder / "training-helps.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
