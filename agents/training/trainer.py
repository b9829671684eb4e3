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
from typing import Any, NamedTuple

import numpy as np
import torch
from rich.progress import Progress

from agents.environments import environment
from agents.scorer import single_precision
from agents.training.board import Board
from agents.training.config import TrainConfig
from agents.training.familiar import familiar_range
from agents.training.learner import Learner, Task
from agents.training.limits import naming_sizes, require_memory
from agents.training.pool import DEFAULT_SIZE, Pool
from agents.training.resuming import has_new_validation_set, require_same_scenario, resumed_setting
from agents.training.run_folder import RunFolder, Standing
from agents.training.setting import Setting
from agents.training.start import (
    SHIPPED_INIT,
    init_path,
    needs_earlier_agent,
    new_learner,
    resumed_learner,
)
from agents.training.supervisor import Supervisor
from agents.training.validation import Validation
from urllc_env.instances.make_scenario import default_scenario, scenario_values
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.scenario_files import is_file
from urllc_env.instances.sources import ProblemSource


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
    A run that fails before it has saved any training leaves `out` as it found it.
    """
    RunFolder(Path(out)).require_unused()
    config = config or TrainConfig()
    if scenario is None:
        scenario = default_scenario(environment(config.env).scenario, options)
    setting = Setting(scenario, options)
    folder = _folder_at(out)
    with single_precision(), naming_sizes():
        run = _prepare(folder, config, setting)
        with folder.freed_on_failure(), folder.exclusive():
            folder.require_unused()
            folder.write(run.task.config, setting, run.scenario, [command])
            if not plan_only:
                _learn(run, folder, progress, shown_as=out)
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
    if steps is not None:
        config = replace(config, steps=steps)
    if device is not None:
        config = replace(config, device=device)
    if config.init not in (None, SHIPPED_INIT) and "working_folder" in record:
        config = replace(config, init=str(Path(record["working_folder"], str(config.init))))
    given = options if scenario is None else {"scenario": scenario, **options}
    setting = resumed_setting(Path(run), record, given)
    folder = _folder_at(run)
    with single_precision(), naming_sizes():
        ready = _prepare(folder, config, setting, record)
        config = ready.task.config
        with folder.exclusive():
            if (done := ready.standing.steps) >= config.count("steps"):
                raise ValueError(f"{run} has done its {done} steps; give more with --steps")
            commands = list(dict.fromkeys([*record.get("commands", []), command]))
            folder.write(config, setting, ready.scenario, commands)
            _learn(ready, folder, progress, shown_as=run)
    return Path(run)


class _Run(NamedTuple):
    """A run whose settings have all been accepted."""

    task: Task
    scenario: dict[str, Any]
    """As `run.json` describes it."""
    standing: Standing
    learner: Learner
    validation: Validation
    pool: Pool | None


def _folder_at(path: str | PathLike[str]) -> RunFolder:
    """Absolute, since a user's model or reward may change the working folder."""
    return RunFolder(Path(path).absolute())


def _prepare(
    folder: RunFolder, asked: TrainConfig, setting: Setting, record: dict[str, Any] | None = None
) -> _Run:
    """All that can refuse the settings. It writes nothing. `record` is a resumed run's."""
    source = setting.source("train", asked.env)
    config = asked.completed(
        source.num_users,
        has_reward=setting.options.get("reward") is not None,
        has_error=source.has_error or setting.own_options(asked.env).get("pilot_period", 1) != 1,
        is_earlier_agent=needs_earlier_agent(asked, setting),
    )
    require_memory(config, source)
    scenario = source.describe()
    if record is None:
        asked.warn_of_idle_settings(str(config.algo))
    else:
        require_same_scenario(folder.path, record["scenario"], scenario)
    standing = folder.standing()
    standing.best_score = folder.standing("best").best_score
    if record is not None and has_new_validation_set(record):
        standing.references = None
    folder.require_apart(_input_files(config, setting, is_untrained=not standing.steps))

    pool = _pool_for(source, config)
    # A resumed run must not meet the same problems again.
    seed = int(np.random.SeedSequence([config.seed, standing.steps]).generate_state(1)[0])
    task = Task(
        config=config,
        setting=setting,
        source=source if pool is None else pool.scenario(),
        seed=seed,
    )
    if standing.steps:
        learner = resumed_learner(task, folder.path / "latest", standing.steps)
    else:
        learner = new_learner(task)
    validation = resolve_name(environment(config.env).validation)(config, setting)
    return _Run(task, scenario, standing, learner, validation, pool)


def _learn(
    run: _Run, folder: RunFolder, progress: Progress | None, shown_as: str | PathLike[str]
) -> None:
    config = run.task.config
    standing = run.standing
    bars = progress or Progress(disable=True)
    if run.pool is not None:
        run.pool.fill(folder.path, config.pool or DEFAULT_SIZE, config.seed, bars)
    with ExitStack() as stack:
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(config.threads)
        if standing.references is None:
            standing.references = run.validation.references(
                lambda items, title: bars.track(items, description=title)
            )
        # A checkpoint that was validated has already logged its own step.
        first_step = standing.steps + 1 if standing.validation else standing.steps
        board = Board(folder.path / "tensorboard", first_step)
        stack.callback(board.close)
        bar = bars.add_task("training", total=config.steps, completed=standing.steps)
        supervisor = Supervisor(
            learner=run.learner,
            config=config,
            folder=folder,
            standing=standing,
            validation=run.validation,
            board=board,
            familiar=familiar_range(config.env, run.task.setting, run.task.source),
            report=lambda steps: bars.update(bar, completed=steps),
        )
        stack.enter_context(_deferred_interrupts(supervisor))
        supervisor.run()
        if supervisor.interrupted:
            raise KeyboardInterrupt(f"saved; go on with: urllc train --resume {shown_as}")


def _input_files(config: TrainConfig, setting: Setting, *, is_untrained: bool) -> list[Path]:
    """What this start of the run reads. Only an untrained run reads `init`."""
    named = [setting.options.get(name) for name in ("channels", "qos")]
    if is_file(setting.scenario):
        values = scenario_values(setting.values)
        named += [setting.scenario, values.get("channels"), values.get("qos")]
    named += [name.strip().partition(":")[2] for name in (config.references or "").split(",")]
    if is_untrained:
        named.append(init_path(config))
    return [Path(name) for name in named if isinstance(name, str | PathLike) and name]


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
