"""Starting and resuming a training run."""

import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import filelock
import numpy as np
import torch
from rich.progress import Progress
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv

from agents.environments import environment
from agents.loading import SHIPPED, find_scorer
from agents.network_scorers import scorer_of
from agents.saved import read_manifest, read_tensors
from agents.scorer import single_precision
from agents.training.board import Board
from agents.training.config import TrainConfig
from agents.training.envs import EnvBuilder, stock_env
from agents.training.learner import build_learner, restore_learner
from agents.training.pool import DEFAULT_SIZE, Pool
from agents.training.resuming import require_same_scenario, resumed_setting
from agents.training.run_folder import RunFolder
from agents.training.setting import Setting
from agents.training.supervisor import Supervisor
from agents.training.validation import Validation
from agents.training_range import TrainingRange
from urllc_env.instances.make_scenario import default_scenario
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.sources import ProblemSource

_MOST_LOG_POINTS, _SHIPPED = 500, "shipped"


def train(
    out: str | PathLike[str],
    config: TrainConfig | None = None,
    scenario: Any = None,
    *,
    command: str = "agents.train",
    progress: Progress | None = None,
    plan_only: bool = False,
    **options: Any,
) -> Path:
    """Train an agent into the new run folder `out`, and return that folder.

    `scenario` and `options` are as for `gym.make`; "curriculum" is the shipped agents' mix.
    A `reward` replaces the training reward. Validation still counts users, or packets.
    Ctrl-C saves, then raises KeyboardInterrupt. `plan_only` leaves the training to `resume`.
    """
    RunFolder(Path(out)).require_unused()
    config = config or TrainConfig()
    if scenario is None:
        scenario = default_scenario(environment(config.env).scenario, options)
    setting = Setting(scenario, options)
    _run(Path(out), config, setting, command, progress, plan_only=plan_only)
    return Path(out)


def resume(
    run: str | PathLike[str],
    *,
    steps: int | None = None,
    device: str | None = None,
    scenario: Any = None,
    command: str = "agents.resume",
    progress: Progress | None = None,
    **options: Any,
) -> Path:
    """Go on from a run's latest checkpoint, to its planned number of steps or to `steps`.

    Give `scenario` or an option again only if it was an array or object, or a file that has moved.
    The run keeps its other settings, and refuses any that differs.
    """
    record = RunFolder(Path(run)).read()
    config = RunFolder(Path(run)).config()
    changes: dict[str, Any] = {"steps": steps, "device": device}
    config = replace(config, **{k: v for k, v in changes.items() if v is not None})
    if config.init not in (None, _SHIPPED) and "working_folder" in record:
        config = replace(config, init=str(Path(record["working_folder"], str(config.init))))
    given = options if scenario is None else {"scenario": scenario, **options}
    setting = resumed_setting(Path(run), record, given)
    _run(Path(run), config, setting, command, progress, record=record)
    return Path(run)


@single_precision()
def _run(
    path: Path,
    asked: TrainConfig,
    setting: Setting,
    command: str,
    progress: Progress | None,
    *,
    record: dict[str, Any] | None = None,
    plan_only: bool = False,
) -> None:
    """Everything that can refuse the settings comes before anything is written."""
    folder = RunFolder(path.absolute())  # a user's model or reward may change the working folder
    progress = progress or Progress(disable=True)
    entry, source = environment(asked.env), setting.source("train", asked.env)
    options, reward = setting.own_options(asked.env), setting.options.get("reward")
    has_error = source.has_error or options.get("pilot_period", 1) != 1
    config = asked.completed(source.num_users, has_reward=reward is not None, has_error=has_error)
    assert config.steps is not None
    assert config.algo is not None
    described = source.describe()
    if record is None:
        asked.warn_of_idle_settings(config.algo)
    else:
        require_same_scenario(path, record["scenario"], described)
    pool = _pool_for(source, config)
    source = source if pool is None else pool.scenario()
    standing = folder.standing()
    standing.best_score = folder.standing("best").best_score
    # A resumed run must not meet the same problems again.
    seed = int(np.random.SeedSequence([config.seed, standing.steps]).generate_state(1)[0])
    build_env: EnvBuilder = stock_env if config.is_stock else resolve_name(entry.training_env)
    env = build_env(config, source, options | ({} if reward is None else {"reward": reward}))
    model = build_learner(config, env, seed, _inputs_so_far(config, folder, standing.steps))
    _load_weights(model, config, folder, standing.steps)
    validation: Validation = resolve_name(entry.validation)(config, setting)

    with ExitStack() as stack:
        stack.enter_context(_exclusive(folder))
        if record is None:
            folder.require_unused()
        elif standing.steps >= config.steps:
            raise ValueError(f"{path} has done its {standing.steps} steps; give more with --steps")
        commands = dict.fromkeys([*(record or {}).get("commands", []), command])
        folder.write(config, setting, described, list(commands))
        if plan_only:
            return
        if pool is not None:
            pool.fill(folder.path, config.pool or DEFAULT_SIZE, config.seed, progress)
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(config.threads)
        if standing.references is None:
            standing.references = validation.references(
                lambda items, title: progress.track(items, description=title)
            )
        board = Board(folder.path / "tensorboard", standing.steps + bool(standing.validation))
        stack.callback(board.close)
        model.set_logger(Logger(None, [board]))
        task = progress.add_task("training", total=config.steps, completed=standing.steps)
        supervisor = Supervisor(
            config=config, folder=folder, standing=standing, validation=validation, board=board,
            training_range=None if entry.has_stations else TrainingRange.from_source(source),
            report=lambda steps: progress.update(task, completed=steps),
        )  # fmt: skip
        stack.enter_context(_deferred_interrupts(supervisor))
        model.num_timesteps = standing.steps
        updates = config.steps // ((config.rollout or 1) * model.n_envs)
        if config.algo == "sac":  # which logs after so many episodes, and not updates
            updates = config.steps // _steps_an_episode(env)
        model.learn(
            config.steps - standing.steps, supervisor, max(1, updates // _MOST_LOG_POINTS),
            reset_num_timesteps=False,
        )  # fmt: skip
        if supervisor.interrupted:
            supervisor.save("latest")
            raise KeyboardInterrupt(f"saved; go on with: urllc train --resume {path}")
        supervisor.validate()


def _steps_an_episode(env: VecEnv) -> int:
    simulator = env.get_attr("simulator", 0)[0]
    episodes = getattr(simulator, "episodes", None)
    return int(episodes.length if episodes else getattr(simulator, "num_blocks", 1))


def _pool_for(source: ProblemSource, config: TrainConfig) -> Pool | None:
    if source.stored is not None and source.stored.stream == "test":
        warnings.warn(
            "these channels are their scenario's test problems, so judge this agent on the file's "
            "test split only; urllc draw --stream train gives others",
            stacklevel=2,
        )
    if not isinstance(source, Scenario) or source.hall is None or source.num_stations:
        if config.pool is not None:
            raise ValueError(
                "pool only applies to one cell in a factory hall; a network has num_drops"
            )
        return None
    if not environment(config.env).takes_pools:
        raise ValueError(
            f"env {config.env!r} cannot train in a hall, whose episodes are too slow to draw"
        )
    return Pool(source)


def _start_of(config: TrainConfig) -> str | Path | None:
    """A folder of that name wins over the word for the shipped agent."""
    is_shipped = config.init == _SHIPPED and not Path(_SHIPPED).exists()
    return SHIPPED / environment(config.env).shipped if is_shipped else config.init


def _inputs_so_far(config: TrainConfig, folder: RunFolder, steps: int) -> list[str] | None:
    """A network that goes on keeps what it reads. A new one reads all that it is shown."""
    start = folder.path / "latest" if steps else _start_of(config)
    return None if start is None else list(getattr(find_scorer(start).module, "inputs", ()))


def _load_weights(model: BaseAlgorithm, config: TrainConfig, folder: RunFolder, steps: int) -> None:
    if steps:
        latest = folder.path / "latest"
        restore_learner(model, read_tensors(latest, read_manifest(latest)["files"]["learner"]))
    elif (start := _start_of(config)) is not None:
        given, own = find_scorer(start), scorer_of(model.policy)
        if given.describe() != own.describe():
            raise ValueError(f"{config.init} is {given.describe()}, but this run {own.describe()}")
        own.module.load_state_dict(given.module.state_dict())
        if "csi_error" in getattr(
            model.observation_space, "spaces", ()
        ) and "estimates" not in getattr(own.module, "inputs", ["estimates"]):
            warnings.warn(
                f"{config.init} does not read the error level, so neither will this agent",
                stacklevel=2,
            )


@contextmanager
def _exclusive(folder: RunFolder) -> Iterator[None]:
    folder.path.mkdir(parents=True, exist_ok=True)
    try:
        with filelock.FileLock(folder.path / ".lock", timeout=0):
            yield
    except filelock.Timeout as error:
        raise ValueError(f"another process is training in {folder.path}") from error


@contextmanager
def _deferred_interrupts(supervisor: Supervisor) -> Iterator[None]:
    """Ctrl-C or a termination waits for the step to end, so that no update is saved half done."""

    def defer(number: int, frame: object) -> None:
        if supervisor.interrupted:
            raise KeyboardInterrupt
        supervisor.interrupted = True

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                stack.callback(signal.signal, number, signal.signal(number, defer))
        yield
