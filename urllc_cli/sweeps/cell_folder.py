"""A folder that keeps each result as it comes, so that a stopped command can go on.

An index holds the settings, and each finished cell has a file. Results of other settings are never
mixed in. Only what has a result binds the folder, so a start that failed leaves it free.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import urllc_env
from agents.environments import EARLIER_NETWORK_AGENT
from urllc_cli.experiments.base import Experiment
from urllc_cli.flags import spelled
from urllc_cli.methods.names import Method
from urllc_cli.notices import warn
from urllc_cli.output.tables import Row
from urllc_cli.sweeps.plan import Cell, Finished, changed_midway
from urllc_cli.sweeps.sources import Sources, edited_since
from urllc_env.storage import read_document, write_document

Settings = dict[str, Any]
_IN_WORDS = {
    "points": "scenario, channels or seed",
    "methods": "methods, or an agent or scheduler that has changed",
    "method_options": "--beam-width, --solver or --infeasible",
    "precision": "--precision or --max-episodes",
}
"""The settings that are not simply a flag."""


class CellFolder(ABC):
    """Call `claim`, then `missing`, and `save` each cell that it returns."""

    command: ClassVar[str]
    """Names the index and the formats."""
    noun: ClassVar[str]
    """What the folder holds, in messages."""
    version: ClassVar[int]
    """Of the index."""
    cell_version: ClassVar[int]
    cells: ClassVar[str]
    """The subfolder of the cells."""
    results: ClassVar[tuple[str, ...]]
    """The files that the command writes from the cells."""

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self.path = path.absolute()
        self._index = self.path / f"{self.command}.json"
        self._stored = self._read_index() if self._index.exists() else None
        self._claimed = b""
        self._sources: dict[str, Sources] = defaultdict(dict)

    @property
    def settings(self) -> Settings:
        """Empty until the command has begun here."""
        return self._stored["settings"] if self._stored else {}

    def with_agent_as_begun(self, experiment: Experiment) -> Experiment:
        """Results of the network agent that release 0.2 shipped go on with that agent."""
        if experiment.env != "network" or not self._finished():
            return experiment
        stored = dict(self.settings.get("methods", ()))

        def as_begun(method: Method) -> Method:
            if not method.is_agent or method.argument or method.label not in stored:
                return method
            earlier = replace(method, argument=EARLIER_NETWORK_AGENT)
            if replace(experiment, methods=(earlier,)).fingerprint(earlier) != stored[method.label]:
                return method
            warn(f"{self.name} goes on with its earlier agent, now agent:{EARLIER_NETWORK_AGENT}")
            return earlier

        return replace(experiment, methods=tuple(map(as_begun, experiment.methods)))

    def claim(self, settings: Settings) -> None:
        """Tie the folder to `settings`, or refuse if it holds results of others."""
        if not self._index.exists():
            self._require_unused()
            self._write_index(settings, urllc_env.__version__)
        stored = self._stored = self._read_index()
        if changed := self._changed(settings):
            finished = self._finished()
            if stored["format_version"] == self.version:  # an older index is never rewritten
                changed = self._changed_under(finished, changed, settings)
            if changed:
                what = "; ".join(_IN_WORDS.get(key, spelled(key)) for key in changed)
                raise self._refusal(f"holds {self.noun} with other settings ({what})")
            self._write_index(settings, stored["release"] if finished else urllc_env.__version__)
            self._stored = self._read_index()
        self._claimed = self._index.read_bytes()

    def missing(self, cells: Sequence[Cell]) -> list[Cell]:
        """Those of `cells` that are still to run. Refuses if a stored one is out of date."""
        missing = [cell for cell in cells if not self._cell_path(cell).exists()]
        lacking = {cell.name for cell in missing}
        self._require_current([cell for cell in cells if cell.name not in lacking])
        if missing and self._stored and self._stored["release"] != urllc_env.__version__:
            warn(
                f"{self.name} was begun with urllc-env {self._stored['release']}; the column "
                "versions says which release gave each row"
            )
        return missing

    def save(self, cell: Cell, finished: Finished) -> None:
        # A folder with no result is free, so another command may have claimed it meanwhile.
        if self._index.read_bytes() != self._claimed:
            raise self._refusal("was taken over by a command with other settings")
        seen = self._sources[cell.version.method.label]
        for name, digest in (*cell.version.sources.items(), *finished.sources.items()):
            if seen.setdefault(name, digest) != digest:
                raise changed_midway(name)
        content = {"row": finished.row, "sources": finished.sources}
        write_document(
            self._cell_path(cell), f"urllc-{self.command}-cell", self.cell_version, content
        )

    def row(self, cell: Cell) -> Row:
        row: Row = self._read_cell(cell)["row"]
        return row

    @contextmanager
    def resumable(self) -> Iterator[None]:
        """On Ctrl-C inside this, say that the finished results are safe."""
        try:
            yield
        except KeyboardInterrupt:
            raise KeyboardInterrupt(
                f"{self.name} keeps what is finished; run the same command again to go on"
            ) from None

    @abstractmethod
    def _require_unused(self) -> None:
        """Refuse a folder with no index, if something in it could be lost."""

    def _changed(self, settings: Settings) -> list[str]:
        keys = settings | self.settings
        return [key for key in keys if settings.get(key) != self.settings.get(key)]

    def _changed_under(
        self, finished: Sequence[tuple[str, int]], changed: list[str], settings: Settings
    ) -> list[str]:
        """Those of the `changed` settings on which a result rests."""
        if not finished:
            has_results = any((self.path / name).exists() for name in self.results)
            return changed if has_results else []
        numbers = {number for _, number in finished}
        if agree_at(numbers, self.settings.get("methods", ()), settings["methods"]):
            return [key for key in changed if key != "methods"]
        return changed

    def _finished(self) -> list[tuple[str, int]]:
        """The place and the method's number of each stored cell, as `Cell.of` names them."""
        files = (self.path / self.cells).glob("*-method*.json")
        parts = (file.stem.rpartition("-method") for file in files)
        return [(place, int(number)) for place, _, number in parts if number.isdecimal()]

    def _require_current(self, done: list[Cell]) -> None:
        checked = []
        for cell in done:
            method, _, home, imported = cell.version
            sources = self._read_cell(cell).get("sources")
            if sources is None or (method, sources) in checked:  # weights may take long to read
                continue
            checked.append((method, sources))
            if edited := edited_since(sources, imported, home):
                raise self._refusal(
                    f"holds {self.noun} with other settings ({', '.join(edited)} changed since "
                    f"{method.label} was measured)"
                )

    def _write_index(self, settings: Settings, release: str) -> None:
        content = {"release": release, "settings": settings}
        write_document(self._index, f"urllc-{self.command}", self.version, content)

    def _read_index(self) -> dict[str, Any]:
        stored = read_document(self._index, f"urllc-{self.command}", self.version)
        if not isinstance(stored.get("settings"), dict) or "release" not in stored:
            raise ValueError(f"{self._index} is damaged: it lacks its settings or release")
        return stored

    def _read_cell(self, cell: Cell) -> dict[str, Any]:
        path = self._cell_path(cell)
        stored = read_document(path, f"urllc-{self.command}-cell", self.cell_version)
        if not isinstance(stored.get("row"), dict):
            raise ValueError(f"{path} is damaged: it lacks its row. Delete it to measure it again")
        return stored

    def _cell_path(self, cell: Cell) -> Path:
        return self.path / self.cells / f"{cell.name}.json"

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"{self.name} {reason}; choose another --out")


def agree_at(positions: set[int], old: Sequence[Any], new: Sequence[Any]) -> bool:
    """Whether both have the same entry at each of `positions`."""
    return all(at < min(len(old), len(new)) and old[at] == new[at] for at in positions)
