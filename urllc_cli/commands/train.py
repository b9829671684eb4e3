"""`urllc train`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import agents
from agents import TrainConfig
from urllc_cli.flags import spelled
from urllc_cli.idle import warn_of_idle
from urllc_cli.notices import run_jobs
from urllc_cli.options import World
from urllc_cli.output.console import print_table, progress_bars, say
from urllc_cli.values import given, parse_values
from urllc_env.arrays import require_count


@dataclass(frozen=True)
class Train:
    """Train an agent, with TensorBoard logs and checkpoints in a run folder.

    --scenario also takes the mixes that the shipped agents train on: curriculum, curriculum-small,
    curriculum-loud, curriculum-traffic, curriculum-band, curriculum-sites and curriculum-network.
    """

    out: Path | None = None
    """A new run folder. By default one under runs/."""
    resume: Path | None = None
    """Go on with this run. Only --steps and --device may change, and the path of a file that has
    moved."""
    seeds: str | None = None
    """Train these seeds side by side, comma-separated, into OUT/seed-N."""
    workers: int | None = None
    """Processes for --seeds. By default, all cores."""
    dask: str | None = None
    """A Dask scheduler's address, for --seeds. Its workers must share the run folder."""
    config: TrainConfig = field(default_factory=TrainConfig)
    world: World = field(default_factory=World)

    def run(self, command: str, typed: set[str]) -> None:
        """`typed` are the fields whose flags stand in `command`."""
        out = self.resume or self.out or Path("runs") / time.strftime("%Y%m%d-%H%M%S")
        if self.resume:
            self._run_all(self._resumed(out, command, typed), out, typed)
        else:
            self._start(out, command, typed)
        say(f"saved in {out}; watch it with: tensorboard --logdir {out}")

    def _run_all(self, jobs: list["_Job"], out: Path, typed: set[str]) -> None:
        if [job.folder for job in jobs] == [out]:
            warn_of_idle(dict.fromkeys(("workers", "dask"), "without --seeds"), typed)
            with progress_bars() as progress:
                jobs[0].run(progress)
            scores = ", ".join(f"{name} {value:.4g}" for name, value in _scores(out).items())
            say(f"best checkpoint on the validation set: {scores}")
        else:
            with progress_bars() as progress:
                finished = run_jobs(_Job.run, jobs, self.workers, self.dask)
                for _ in progress.track(finished, len(jobs), description="seeds"):
                    pass
            _print_spread(sorted(out.glob("seed-*")))

    def _start(self, out: Path, command: str, typed: set[str]) -> None:
        from agents.training.run_folder import RunFolder

        RunFolder(out).require_unused()
        options = {"command": command, **given(self.world)}
        if self.seeds is None:
            self._run_all([_Job(out, {"config": self.config, **options})], out, typed)
            return
        warn_of_idle({"seed": "beside --seeds"}, typed)
        configs = {out / f"seed-{seed}": replace(self.config, seed=seed) for seed in self._seeds()}
        with _freed_on_failure(out, list(configs)):
            # Seeds that have not started when the command is killed can resume too.
            for folder, config in configs.items():
                _Job(folder, {"config": config, "plan_only": True, **options}).run()
            jobs = [_Job(folder, {"command": command}, resumes=True) for folder in configs]
            self._run_all(jobs, out, typed)

    def _seeds(self) -> list[int]:
        seeds: list[Any] = list(parse_values(str(self.seeds)))
        for seed in seeds:
            require_count("seed", seed, least=0)
        if len(set(seeds)) < len(seeds):
            raise ValueError("--seeds names a seed twice")
        return seeds

    def _resumed(self, run: Path, command: str, typed: set[str]) -> list["_Job"]:
        from agents.training.run_folder import RunFolder

        seeds = [RunFolder(path) for path in sorted(run.glob("seed-*"))]
        asked = {name: value for name, value in vars(self.config).items() if name in typed}
        steps = asked.pop("steps", None)
        device = asked.pop("device", None)
        refused = sorted(typed & {"out", "seeds"})
        for folder in seeds or [RunFolder(run)]:
            own = folder.config()
            refused += [name for name, value in asked.items() if getattr(own, name) != value]
        if refused:
            raise ValueError(
                f"--resume keeps the run's settings, so {spelled(refused[0])} cannot change; only "
                "--steps and --device can"
            )
        options = {"steps": steps, "device": device, "command": command, **given(self.world)}
        unfinished = [
            seed.path
            for seed in seeds
            if seed.standing().steps < (steps or seed.read()["config"]["steps"])
        ]
        if seeds and not unfinished:
            say("every seed has done its steps; give more with --steps")
        return [_Job(path, options, resumes=True) for path in (unfinished if seeds else [run])]


@dataclass(frozen=True)
class _Job:
    folder: Path
    options: dict[str, Any]
    resumes: bool = False

    def run(self, progress: Any = None) -> None:
        start = agents.resume if self.resumes else agents.train
        start(self.folder, progress=progress, **self.options)


@contextmanager
def _freed_on_failure(out: Path, seeds: list[Path]) -> Iterator[None]:
    """Once any seed has saved some training, all are kept, so that they can resume together."""
    from agents.training.run_folder import FolderInUse, RunFolder

    with RunFolder(out).freed_on_failure():
        try:
            yield
        except FolderInUse:
            raise
        except Exception:
            if not any(RunFolder(seed).standing().steps for seed in seeds):
                for seed in seeds:
                    RunFolder(seed).discard_if_untrained()
                    with suppress(OSError):
                        seed.rmdir()
            raise


def _scores(run: Path) -> dict[str, float]:
    from agents.training.run_folder import RunFolder

    return {
        f"{name} {tag.removeprefix('validation/').replace('_', ' ')}": value
        for name, tags in RunFolder(run).standing("best").validation.items()
        for tag, value in tags.items()
        if tag.startswith("validation/")
    }


def _print_spread(runs: list[Path]) -> None:
    scores = [_scores(run) for run in runs]
    names = [name for name in scores[0] if all(name in score for score in scores)]
    values = np.array([[score[name] for name in names] for score in scores])
    rows = {run.name: row for run, row in zip(runs, values, strict=True)}
    if len(runs) > 1:
        rows |= {"mean": values.mean(axis=0), "standard deviation": values.std(axis=0, ddof=1)}
    cells = [[name, *(f"{value:.4f}" for value in row)] for name, row in rows.items()]
    print_table("Best checkpoints on the validation set", ["run", *names], cells)
