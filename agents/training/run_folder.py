"""A run's folder: `run.json`, the checkpoints `best` and `latest`, and `tensorboard`.

Version 1 has no `working_folder`, and a null `setting` where any part of it was an object.
Versions 1 and 2 validated traffic from empty queues, and go on so, to keep their scores comparable.
Versions 1 to 3 lack `traffic_in_file`, and go on under the scenario that they recorded.
"""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import filelock

from agents.saved import AGENT_FILE, RUN_FILE, read_manifest
from agents.training.config import TrainConfig
from agents.training.setting import Setting
from agents.training.validation import Curves
from urllc_env.storage import is_same_file, read_document, software_versions, write_document

_FORMAT = "urllc-run"
_VERSION = 4
_LOCK = ".lock"
POOL_FILE = "pool.npz"
_OWN_FILES = (RUN_FILE, POOL_FILE, _LOCK)
_OWN_FOLDERS = ("best", "latest", "tensorboard")


@dataclass
class Standing:
    """How far a run has come. Each checkpoint stores it."""

    steps: int = 0
    seconds: float = 0.0
    """Spent training."""
    best_score: float | None = None
    references: Curves | None = None
    """The reference methods' scores, once they are measured."""
    validation: Curves = field(default_factory=dict)
    """The agent's last scores."""


class FolderInUse(ValueError):
    """The folder holds what is not this run's."""


@dataclass(frozen=True)
class RunFolder:
    path: Path

    def require_unused(self) -> None:
        if (self.path / RUN_FILE).exists():
            raise FolderInUse(
                f"{self.path} already holds a run: go on with --resume, or choose another --out"
            )
        if self.path.is_file() or any(entry.name != _LOCK for entry in self.path.glob("*")):
            raise FolderInUse(
                f"{self.path} exists and is not an empty folder; choose another --out"
            )

    def require_apart(self, inputs: Iterable[Path]) -> None:
        """Refuse `inputs` that lie where the run writes."""
        for given in inputs:
            for name in (*_OWN_FILES, *_OWN_FOLDERS):
                own = self.path / name
                places = (given, *given.resolve().parents)
                if any(is_same_file(own, place) for place in places):
                    raise ValueError(
                        f"{given} is an input, but the run writes to {own}; move the input, or "
                        "choose another --out"
                    )

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Make the folder, and keep other processes from training in it."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path / _LOCK, timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout as error:
            raise FolderInUse(f"another process is training in {self.path}") from error
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def freed_on_failure(self) -> Iterator[None]:
        """Around a new run. If it fails with no training saved, the corrected one can start here.

        An interrupted run is kept, since it can resume.
        """
        missing = [path for path in (self.path, *self.path.parents) if not path.exists()]
        try:
            yield
        except FolderInUse:
            raise
        except Exception:
            self.discard_if_untrained()
            for path in missing:
                with suppress(OSError):
                    path.rmdir()
            raise

    def discard_if_untrained(self) -> None:
        """Remove what the run wrote, and nothing else, unless it has saved some training."""
        if not self.path.is_dir():
            return
        with suppress(OSError, ValueError):
            with self.exclusive():
                if self.standing().steps or self.standing("best").steps:
                    return
                for name in _OWN_FOLDERS:
                    shutil.rmtree(self.path / name, ignore_errors=True)
                (self.path / POOL_FILE).unlink(missing_ok=True)
                (self.path / RUN_FILE).unlink(missing_ok=True)
            (self.path / _LOCK).unlink(missing_ok=True)

    def write(
        self, config: TrainConfig, setting: Setting, source: dict[str, Any], commands: list[str]
    ) -> None:
        content = {
            "commands": commands,
            "config": asdict(config),
            "setting": setting.stored(),
            "working_folder": str(Path.cwd()),
            "scenario": source,
            "versions": software_versions(),
        }
        write_document(self.path / RUN_FILE, _FORMAT, _VERSION, content)

    def read(self) -> dict[str, Any]:
        return read_document(self.path / RUN_FILE, _FORMAT, _VERSION)

    def config(self) -> TrainConfig:
        record = self.read()
        config = TrainConfig(**record["config"])
        if record["format_version"] < 3 and config.env == "traffic":
            return replace(config, warm_up=0)
        return config

    def standing(self, checkpoint: str = "latest") -> Standing:
        if not (self.path / checkpoint / AGENT_FILE).exists():
            return Standing()
        return Standing(**read_manifest(self.path / checkpoint)["training"]["standing"])
