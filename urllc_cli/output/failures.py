"""A scheduler that fails in every call has no result."""

from collections.abc import Iterable, Sequence

from urllc_cli.output.tables import Row
from urllc_env.names import counted

_BY_OTHER_METHOD = ("differences", "difference_limits")


def never_worked(row: Row) -> bool:
    return bool(row["calls"]) and row["failures"] == row["calls"]


def part_failed(rows: Sequence[Row]) -> tuple[list[Row], list[Row]]:
    """The rows that are results, with no difference to a failed method, and the failed rows."""
    failed = [row for row in rows if never_worked(row)]
    labels = {row["method"] for row in failed}
    results = [dict(row) for row in rows if row["method"] not in labels]
    for row in results:
        for key in row.keys() & _BY_OTHER_METHOD:
            row[key] = {other: value for other, value in row[key].items() if other not in labels}
    return results, failed


def require_none_failed(failed: Iterable[Row]) -> None:
    """End the command with an error. Call it once the other methods' results are safe."""
    causes: dict[str, str] = {}
    for row in failed:
        calls = counted(row["calls"], "call")
        cause = f"failed in every call and has no score ({calls}), first with {row['first_error']}"
        causes.setdefault(row["method"], cause)
    if causes:
        raise ValueError("; ".join(f"{label} {cause}" for label, cause in causes.items()))
