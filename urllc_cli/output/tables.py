"""Evaluation rows as a table of text."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from urllc_cli.output.console import COLUMN_GAP, TABLE_WIDTH, printable
from urllc_cli.output.figures import interval, rate_interval, short_rate
from urllc_cli.output.network_notes import what_they_know, who_loses
from urllc_cli.output.verdicts import measurement_notes
from urllc_env.evaluation.statistics import Estimate
from urllc_env.evaluation.traffic_result import USER_TARGET
from urllc_env.instances.settings import ERROR_FIELDS
from urllc_env.names import counted
from urllc_env.storage import software_versions

RESULTS_VERSION = 1
Row = dict[str, Any]
Columns = dict[str, list[str]]
"""Under each heading, a cell for each row."""
_INTERVAL_PREFIXES = {
    "mean_served": "",
    "miss_rate": "",
    "worst_user_miss_rate": "worst_user_",
    "share_of_optimum": "share_",
    "share_of_bound": "share_",
    "share_of_best_found": "share_",
}


_DELAY_PERCENTILES = (50, 95, 99)
_MARK = "*"


class Cells(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    notes: Sequence[str] = ()
    """Lines under the table."""


def with_record(rows: Sequence[Row], described: dict[str, Any]) -> list[Row]:
    """Each row with what it takes to repeat it."""
    record = {**described, "versions": software_versions(), "format_version": RESULTS_VERSION}
    return [row | record for row in rows]


def as_cells(rows: Sequence[Row], against: str | None, devices: int | None = None) -> Cells:
    """The table of `rows`, which come from `with_record`.

    Args:
        against: The method that differences refer to.
        devices: A network's devices in all, where its stations have empty places.
    """
    notes: list[str] = []
    if "miss_rate" not in rows[0]:
        columns = _as_columns([_slot_cells(row, against) for row in rows])
    elif "blocks_used" in rows[0]:
        columns, notes = _network_columns(rows, against)
    else:
        columns = _as_columns([_traffic_cells(row, against) for row in rows])
    if "miss_rate" in rows[0]:
        columns |= _verdicts(rows)
        notes += measurement_notes(rows)
    cells = [list(row) for row in zip(*columns.values(), strict=True)]
    return Cells(_title(rows, devices), list(columns), cells, notes)


def estimate_in(row: Row, key: str) -> Estimate | None:
    """The figure under `key` with its limits. Rows that lack limits have symmetric intervals."""
    prefix = _INTERVAL_PREFIXES[key]
    limits = (row[f"{prefix}low95"], row[f"{prefix}high95"]) if f"{prefix}low95" in row else None
    return _estimate(row[key], row[f"{prefix}ci95"], limits)


def share_key(row: Row) -> str | None:
    """Which of the shares the row has."""
    keys = (key for key in _INTERVAL_PREFIXES if key.startswith("share_"))
    return next((key for key in keys if row.get(key) is not None), None)


def bad_calls(rows: Sequence[Row]) -> list[str]:
    """A line for each method that raised, or claimed users in vain."""
    lines = []
    for row in rows:
        name = row["method"]
        if row["failures"]:
            lines.append(f"{name} failed {row['failures']} times, first with {row['first_error']}")
        if row["overclaims"]:
            lines.append(f"{name} claimed users it does not serve {row['overclaims']} times")
    return lines


def _title(rows: Sequence[Row], devices: int | None) -> str:
    first = rows[0]
    if "miss_rate" in first:
        count = first["episodes"]
        size = f"{counted(count, 'episode')}, {counted(first['packets'], 'packet')}"
    else:
        count = first["instances"]
        size = counted(count, "instance")
    if warm_ups := sorted({row["warm_up"] for row in rows if row.get("warm_up") is not None}):
        size += f" after a warm-up of {' or '.join(map(str, warm_ups))} slots"
    clusters = first.get("clusters")
    if clusters == 1:
        intervals = "no intervals from one cluster"
    elif clusters in (None, count):
        intervals = "with 95 % intervals"
    else:
        intervals = f"with 95 % intervals over {clusters} clusters"
    return f"{_setting(first['scenario'], devices)}: {size}, seed {first['seed']}, {intervals}"


def _setting(scenario: dict[str, Any], devices: int | None) -> str:
    """Such as "workshop, 6 stations x 10 users x 4 blocks x 4 antennas, estimated"."""
    parts = [scenario["name"]]
    sizes = []
    if "num_stations" in scenario:
        sizes.append(f"{scenario['num_stations']} stations")
    if devices is None:
        sizes.append(f"{scenario['num_users']} users")
    else:
        parts.append(counted(devices, "device"))
    if "num_blocks" in scenario:
        sizes.append(f"{scenario['num_blocks']} blocks")
    sizes.append(f"{scenario['num_antennas']} antennas")
    parts.append(" x ".join(sizes))
    if scenario.keys() & ERROR_FIELDS:
        parts.append("estimated")
    if scenario.get("cooperation") == "joint":
        size = scenario.get("cluster_size")
        parts.append("joint" if size is None else f"joint in clusters of {size}")
    elif "cooperation" in scenario:
        parts.append("cooperating")
    return ", ".join(parts)


def _as_columns(rows: Sequence[dict[str, str]]) -> Columns:
    return {heading: [row[heading] for row in rows] for heading in rows[0]}


def _slot_cells(row: Row, against: str | None) -> dict[str, str]:
    cells = {"method": _name(row), "users served": interval(estimate_in(row, "mean_served"), 1, 3)}
    has_error = bool(row["scenario"].keys() & ERROR_FIELDS)
    if key := share_key(row):
        whole = key.removeprefix("share_of_").replace("_", " ")
        cells[f"% of {whole}"] = interval(estimate_in(row, key), 100, 1)
    elif not has_error:
        cells["% of optimum"] = "-"
    if has_error:
        error = row["delivered_error"]
        cells["believed"] = f"{row['mean_claimed'] or row['mean_served']:.3f}"
        cells["their error"] = rate_interval(None if error is None else Estimate(error))
    milliseconds = row["ms_per_instance"]
    cells["ms each"] = f"{milliseconds:.3f}" if milliseconds < 10 else f"{milliseconds:.1f}"
    if against is not None:
        cells[f"minus {against}"] = interval(_difference(row, against), 1, 3, sign="+")
    return cells


def _traffic_cells(row: Row, against: str | None) -> dict[str, str]:
    cells = {
        "method": _name(row),
        "loss": rate_interval(estimate_in(row, "miss_rate")),
        "worst user": rate_interval(estimate_in(row, "worst_user_miss_rate")),
        "Jain": "-" if row["jain"] is None else f"{row['jain']:.4f}",
        "delay 50/95/99": _delays_in_slots(row),
    }
    if "draw_errors" in row.get("traffic", ()):
        for key in ("transmissions", "retries"):
            cells[key] = "-" if row[key] is None else str(row[key])
    cells |= _users_within_target(row)
    if against is not None:
        cells[f"minus {against}"] = rate_interval(_difference(row, against), is_signed=True)
    return cells


def _network_columns(rows: Sequence[Row], against: str | None) -> tuple[Columns, list[str]]:
    """The columns that fit `TABLE_WIDTH`, and lines for what does not. JSON has the rest."""
    labels = [printable(row["method"]) for row in rows]
    names = []
    notes = []
    for label, row in zip(labels, rows, strict=True):
        caveats = _caveats(row)
        names.append(label + _MARK if caveats else label)
        if caveats:
            notes.append(f"{_MARK} {label}: {', '.join(caveats)}")
    columns = {
        "method": names,
        "loss": [rate_interval(estimate_in(row, "miss_rate")) for row in rows],
    }
    if any(row.get("delay_p50_ms") is not None for row in rows):
        columns["delay in ms"] = [_delays_in_ms(row) for row in rows]
        notes.insert(0, "Delays are the 50th, 95th and 99th percentiles.")
    else:
        columns["delay 50/95/99"] = [_delays_in_slots(row) for row in rows]
    last: Columns = {}
    if against is not None:
        differences = [_difference(row, against) for row in rows]
        last[f"minus {against}"] = [rate_interval(each, is_signed=True) for each in differences]

    optional = _as_columns([_users_within_target(row) for row in rows])
    double_misses = [_double_misses(row) for row in rows]
    if any(double_misses):
        optional = {"double misses": list(map(rate_interval, double_misses)), **optional}
    for heading, cells in optional.items():
        if _width(columns | {heading: cells} | last | _verdicts(rows)) <= TABLE_WIDTH:
            columns[heading] = cells
        else:
            notes += [f"{heading}, {name}: {x}" for name, x in zip(labels, cells, strict=True)]
    return columns | last, [*notes, *what_they_know(labels, rows), *who_loses(labels, rows)]


def _verdicts(rows: Sequence[Row]) -> Columns:
    """A column, if a target was set."""
    target = rows[0].get("target")
    if target is None:
        return {}
    return {f"at {short_rate(target)}": [row["verdict"] or "-" for row in rows]}


def _width(columns: Columns) -> int:
    widths = [max(map(len, [heading, *cells])) for heading, cells in columns.items()]
    return sum(widths) + COLUMN_GAP * (len(widths) - 1)


def _delays_in_slots(row: Row) -> str:
    return "/".join(str(row[f"delay_p{share}"] or "-") for share in _DELAY_PERCENTILES)


def _delays_in_ms(row: Row) -> str:
    delays = (row.get(f"delay_p{share}_ms") for share in _DELAY_PERCENTILES)
    return "/".join("-" if delay is None else f"{delay:.2f}" for delay in delays)


def _double_misses(row: Row) -> Estimate | None:
    """Shown in an NR frame, whose periodic packets stand for control loops."""
    if not row.get("frame") or row.get("double_miss_rate") is None:
        return None
    limits = (row.get("double_miss_low95"), row.get("double_miss_high95"))
    return Estimate(row["double_miss_rate"], *limits)


def _users_within_target(row: Row) -> dict[str, str]:
    """A cell, if the user chose a target for one episode's users. A rare one gets verdicts."""
    target = row.get("user_target", USER_TARGET)
    if target in (USER_TARGET, row.get("target")) or row.get("device_verdicts"):
        return {}
    share = row["users_meeting_target"]
    limits = (row["users_meeting_low95"], row["users_meeting_high95"])
    figure = None if share is None else Estimate(share, *limits)
    return {f"% of users within {short_rate(target)}": interval(figure, 100, 1)}


def _difference(row: Row, against: str) -> Estimate | None:
    lead, half_width = row["differences"].get(against, (None, None))
    return _estimate(lead, half_width, row.get("difference_limits", {}).get(against))


def _name(row: Row) -> str:
    caveats = _caveats(row)
    return printable(f"{row['method']} ({', '.join(caveats)})" if caveats else row["method"])


def _caveats(row: Row) -> list[str]:
    counts = {"not proven": "unproven", "failed": "failures", "overclaimed": "overclaims"}
    caveats = [f"{words} on {row[key]}" for words, key in counts.items() if row.get(key)]
    if row.get("trusts_estimate"):
        caveats.append("takes the estimate as true")
    if row.get("backlog_growing"):
        caveats.append("backlog still growing")
    if row.get("doubtful"):
        caveats.append("rests on too few starts, so its interval is widened")
    return caveats


def _estimate(
    value: float | None, half_width: float | None, limits: Sequence[float] | None
) -> Estimate | None:
    if value is None or half_width is None:
        return None if value is None else Estimate(value)
    return Estimate(value, *(limits or (value - half_width, value + half_width)))
