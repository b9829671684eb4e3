"""Evaluation rows as cells of text, and those as CSV, Markdown or LaTeX.

Users choose the names of methods and scenarios. No format may read them as anything but text.
"""

import csv
import io
import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from urllc_cli.output.console import printable
from urllc_env.evaluation.statistics import Estimate
from urllc_env.evaluation.traffic_result import USER_TARGET
from urllc_env.instances.settings import ERROR_FIELDS
from urllc_env.names import counted, require_known
from urllc_env.storage import software_versions, write_text

RESULTS_VERSION = 1
Row = dict[str, Any]
_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$",
    "[": "{[}", "]": "{]}", "*": "{*}",
}  # fmt: skip
_INTERVAL_PREFIXES = {
    "mean_served": "", "miss_rate": "", "worst_user_miss_rate": "worst_user_",
    "share_of_optimum": "share_", "share_of_bound": "share_", "share_of_best_found": "share_",
}  # fmt: skip


class Cells(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def with_record(rows: Sequence[Row], described: dict[str, Any]) -> list[Row]:
    """Each row with what it takes to repeat it."""
    record = {**described, "versions": software_versions(), "format_version": RESULTS_VERSION}
    return [row | record for row in rows]


def as_cells(rows: Sequence[Row], against: str | None) -> Cells:
    """`rows` come from `with_record`. `against` is the method that differences refer to."""
    first, traffic = rows[0], "miss_rate" in rows[0]
    columns = [(_traffic_cells if traffic else _slot_cells)(row) for row in rows]
    if against is not None:
        style = {"scale": 100, "digits": 2} if traffic else {"scale": 1, "digits": 3}
        for row, cells in zip(rows, columns, strict=True):
            lead, half_width = row["differences"].get(against, (None, None))
            limits = row.get("difference_limits", {}).get(against)
            cells[f"minus {against}"] = _interval(
                _estimate(lead, half_width, limits), sign="+", **style
            )
    scenario = first["scenario"]
    nouns = ("episode", "packet") if traffic else ("instance",)
    size = ", ".join(counted(first[f"{noun}s"], noun) for noun in nouns)
    if warm_ups := sorted({row["warm_up"] for row in rows if row.get("warm_up") is not None}):
        size += f" after a warm-up of {' or '.join(map(str, warm_ups))} slots"
    count, clusters = first["episodes" if traffic else "instances"], first.get("clusters")
    intervals = "with 95 % intervals" + (
        f" over {clusters} clusters" if clusters not in (None, count) else ""
    )
    stations = f"{scenario['num_stations']} stations x " if "num_stations" in scenario else ""
    blocks = f"{scenario['num_blocks']} blocks x " if "num_blocks" in scenario else ""
    estimated = ", estimated" if scenario.keys() & ERROR_FIELDS else ""
    estimated += ", cooperating" * ("cooperation" in scenario)
    title = (
        f"{scenario['name']}, {stations}{scenario['num_users']} users x {blocks}"
        f"{scenario['num_antennas']} antennas{estimated}: "
        f"{size}, seed {first['seed']}, "
        f"{'no intervals from one cluster' if clusters == 1 else intervals}"
    )
    return Cells(title, list(columns[0]), [list(cells.values()) for cells in columns])


def estimate_in(row: Row, key: str) -> Estimate | None:
    """The figure under `key` with its limits. Rows that lack limits have symmetric intervals."""
    prefix = _INTERVAL_PREFIXES[key]
    limits = (row[f"{prefix}low95"], row[f"{prefix}high95"]) if f"{prefix}low95" in row else None
    return _estimate(row[key], row[f"{prefix}ci95"], limits)


def share_key(row: Row) -> str | None:
    """Which of the shares the row has."""
    keys = (key for key in _INTERVAL_PREFIXES if key.startswith("share_"))
    return next((key for key in keys if row.get(key) is not None), None)


def require_table_path(path: Path) -> None:
    require_known("table format", path.suffix.lower(), (".csv", ".md", ".tex", ".jsonl"))


def write_table(path: Path, rows: Sequence[Row], cells: Cells) -> None:
    keys = ("format_version", "scenario", "traffic", "seed", "test_set_version", "versions")
    record = json.dumps({key: rows[0][key] for key in keys if key in rows[0]})
    formats = {
        ".csv": lambda: as_csv(rows),
        ".md": lambda: _as_markdown(cells, record),
        ".tex": lambda: _as_latex(cells, record),
        ".jsonl": lambda: "".join(json.dumps(row) + "\n" for row in rows),
    }
    write_text(path, formats[path.suffix.lower()]())


def as_csv(rows: Sequence[Row]) -> str:
    """Nested values become JSON. Text that a spreadsheet would run gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, dict | list | tuple):
            return json.dumps(value)
        runs = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if runs else value

    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def _slot_cells(row: Row) -> dict[str, str]:
    key, estimated = share_key(row), {}
    if row["scenario"].keys() & ERROR_FIELDS:
        error = row["delivered_error"]
        estimated = {
            "believed": f"{row['mean_claimed'] or row['mean_served']:.3f}",
            "their error": "-" if error is None else f"{error:.1e}",
        }
    title = "% of " + (key or "optimum").removeprefix("share_of_").replace("_", " ")
    return {
        "method": _name(row),
        "users served": _interval(estimate_in(row, "mean_served"), 1, 3),
        **(
            {title: _interval(estimate_in(row, key), 100, 1) if key else "-"}
            if key or not estimated
            else {}
        ),
        **estimated,
        "ms each": f"{row['ms_per_instance']:.{3 if row['ms_per_instance'] < 10 else 1}f}",
    }


def _traffic_cells(row: Row) -> dict[str, str]:
    is_network = "blocks_used" in row
    has_users = is_network or row.get("user_target", USER_TARGET) != USER_TARGET
    sends = ("transmissions", "retries") * ("draw_errors" in row.get("traffic", ()))
    delays = [str(row[f"delay_p{share}"] or "-") for share in (50, 95, 99)]
    return {
        "method": _name(row),
        "missed %": _interval(estimate_in(row, "miss_rate"), 100, 2),
        "worst user %": _interval(estimate_in(row, "worst_user_miss_rate"), 100, 1),
        "Jain": "-" if row["jain"] is None else f"{row['jain']:.4f}",
        "delay 50/95/99": "/".join(delays),
        **{key: str("-" if row[key] is None else row[key]) for key in sends},
        **(
            {f"% of users within {row['user_target']:g}": _interval(_meeting(row), 100, 1)}
            if has_users
            else {}
        ),
        **(_network_cells(row) if is_network else {}),
    }


def _meeting(row: Row) -> Estimate | None:
    keys = (f"users_meeting_{part}" for part in ("target", "low95", "high95"))
    return None if row["users_meeting_target"] is None else Estimate(*(row[key] for key in keys))


def _network_cells(row: Row) -> dict[str, str]:
    return {
        "sends a packet": f"{row['transmissions_per_packet']:.2f}",
        "blocks used %": f"{100 * row['blocks_used']:.1f}",
        "power %": f"{100 * row['power']:.1f}",
    }


def _name(row: Row) -> str:
    flags = {"not proven": "unproven", "failed": "failures", "overclaimed": "overclaims"}
    notes = [f"{word} on {row[key]}" for word, key in flags.items() if row.get(key)]
    notes += ["takes the estimate as true"] * bool(row.get("trusts_estimate"))
    notes += ["backlog still growing"] * bool(row.get("backlog_growing"))
    return printable(row["method"] + (f" ({', '.join(notes)})" if notes else ""))


def _estimate(
    value: float | None, half_width: float | None, limits: Sequence[float] | None
) -> Estimate | None:
    if value is None or half_width is None:
        return None if value is None else Estimate(value)
    return Estimate(value, *(limits or (value - half_width, value + half_width)))


def _interval(figure: Estimate | None, scale: int, digits: int, sign: str = "") -> str:
    """`value ± arm` where the arms are equal, a bound where one is 0, else `value [low, high]`."""
    if figure is None:
        return "-"
    value = figure.value * scale
    # A rate must not round to none or to all.
    if sign:
        digits = _decimals(digits, value * (scale > 1), significant=1)
    else:
        digits = max(
            _decimals(digits, value, significant=2), _decimals(0, 100 - value, significant=1)
        )
    if figure.low is None or figure.high is None or figure.low == figure.high:
        return f"{value:{sign}.{digits}f}"
    low, high = figure.low * scale, figure.high * scale
    digits = _decimals(digits, (high - low) / 2, significant=1)
    if math.isclose(value - low, high - value, rel_tol=1e-6):
        return f"{value:{sign}.{digits}f} ± {high - value:.{digits}f}"
    if not sign and value in (low, high):
        limit = f"< {high:.{digits}f}" if value == low else f"> {low:.{digits}f}"
        return f"{value:.{digits}f} ({limit})"
    return f"{value:{sign}.{digits}f} [{low:{sign}.{digits}f}, {high:{sign}.{digits}f}]"


def _decimals(least: int, number: float, *, significant: int) -> int:
    """Enough for `number` to show that many digits, unless it is 0 but for rounding."""
    if abs(number) < 1e-11:
        return least
    return max(least, significant - 1 - math.floor(math.log10(abs(number)) + 1e-9))


def _as_markdown(cells: Cells, record: str) -> str:
    def escape(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", printable(text))

    header, *rows = ["| " + " | ".join(map(escape, r)) + " |" for r in (cells.header, *cells.rows)]
    rule = "|---|" + "---:|" * (len(cells.header) - 1)
    comment = "<!-- " + record.replace("--", "-\\u002d") + " -->"
    return "\n".join(
        ["Results for " + escape(cells.title), "", header, rule, *rows, "", comment, ""]
    )


def _as_latex(cells: Cells, record: str) -> str:
    def line(row: list[str]) -> str:
        texts = ("".join(_LATEX.get(char, char) for char in printable(cell)) for cell in row)
        return " & ".join(text.replace("--", "-{}-") for text in texts) + r" \\"

    return "\n".join([
        f"% {printable(cells.title)}", f"% {record}",
        r"\begin{tabular}{l" + "r" * (len(cells.header) - 1) + "}", r"\hline", line(cells.header),
        r"\hline", *map(line, cells.rows), r"\hline", r"\end{tabular}", "",
    ])  # fmt: skip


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
