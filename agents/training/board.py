"""TensorBoard logs. Each method is a run of its own, so that equal tags share a chart."""

import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stable_baselines3.common.logger import KVWriter
from torch.utils.tensorboard import SummaryWriter


class Board(KVWriter):
    """Also a Stable-Baselines3 log format, which writes to the run "agent"."""

    def __init__(self, folder: Path, first_step: int) -> None:
        self._folder = folder
        self._first_step = first_step
        self._writers: dict[str, SummaryWriter] = {}
        # Event files are read in the order of their names, which begin with the second.
        if any(folder.glob(f"*/events.out.tfevents.{int(time.time())}.*")):
            time.sleep(1)

    def add(self, curves: Mapping[str, Mapping[str, float]], step: int) -> None:
        for run, tags in curves.items():
            if run not in self._writers:
                # Points that a killed run logged after its last checkpoint are withdrawn.
                self._writers[run] = SummaryWriter(
                    str(self._folder / re.sub(r"[:/\\]", "_", run)), purge_step=self._first_step
                )
            for tag, value in tags.items():
                self._writers[run].add_scalar(tag, value, step)
            self._writers[run].flush()

    def write(
        self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0
    ) -> None:
        shown = {k: v for k, v in key_values.items() if "tensorboard" not in key_excluded[k]}
        self.add({"agent": shown}, step)

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()
