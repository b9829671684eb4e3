"""A search's folder: `capacity.json` with its settings, and a file in `points` for each result.

Earlier releases wrote only the three result files. Those do not record enough to go on from.
"""

from urllc_cli.sweeps.cell_folder import CellFolder


class CapacityFolder(CellFolder):
    command = "capacity"
    noun = "a search"
    version = 1
    cell_version = 1
    cells = "points"
    results = ("loads.csv", "points.csv", "capacity.png")

    def places(self, number: int) -> list[str]:
        """Those at which the method of that `number` has a result."""
        return [place for place, own in self._finished() if own == number]

    def _require_unused(self) -> None:
        """The folder may hold the user's other files."""
        taken = [name for name in self.results if (self.path / name).exists()]
        if self._finished() or (self.path / self.cells).is_file():
            taken.append(self.cells)
        if taken:
            raise self._refusal(
                f"holds {', '.join(taken)}, which would be overwritten, and no {self._index.name} "
                "to go on from"
            )
