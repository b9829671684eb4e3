"""A run's folder: `run.json`, the checkpoints `best` and `latest`, and `tensorboard`.

Version 1 has no `working_folder`, and a null `setting` where any part of it was an object.
Versions 1 and 2 validated traffic from empty queues, and go on so, to keep their scores comparable.
"""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from agents.saved import AGENT_FILE, RUN_FILE, read_manifest
from agents.training.config import TrainConfig
from agents.training.setting import Setting
from agents.training.validation import Curves
from urllc_env.storage import read_document, software_versions, write_document

_FORMAT, _VERSION = "urllc-run", 3


@dataclass
class Standing:
    """How far a run has come. Each checkpoint stores it."""

    steps: int = 0
    seconds: float = 0.0
    best_score: float | None = None
    references: Curves | None = None
    validation: Curves = field(default_factory=dict)


@dataclass(frozen=True)
class RunFolder:
    path: Path

    def require_unused(self) -> None:
        if (self.path / RUN_FILE).exists():
            raise ValueError(
                f"{self.path} already holds a run: go on with --resume, or choose another --out"
            )
        if self.path.is_file() or any(p.name != ".lock" for p in self.path.glob("*")):
            raise ValueError(f"{self.path} exists and is not an empty folder; choose another --out")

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
        began_cold = record["format_version"] < 3 and record["config"]["env"] == "traffic"
        return TrainConfig(**record["config"] | ({"warm_up": 0} if began_cold else {}))

    def standing(self, checkpoint: str = "latest") -> Standing:
        if not (self.path / checkpoint / AGENT_FILE).exists():
            return Standing()
        return Standing(**read_manifest(self.path / checkpoint)["training"]["standing"])
