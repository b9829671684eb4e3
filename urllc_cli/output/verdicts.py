"""Lines under a table: how the losses were measured, and what was decided of a target."""

from collections.abc import Sequence
from typing import Any

from urllc_cli.output.console import printable
from urllc_cli.output.figures import short_rate
from urllc_env.evaluation.traffic_result import SPLITTING
from urllc_env.evaluation.verdicts import LEAST_CLUSTERS, MISSES, UNDECIDED
from urllc_env.names import counted

_MOST_NAMES = 8


def measurement_notes(rows: Sequence[dict[str, Any]]) -> list[str]:
    """For rows over time. Rows of earlier releases lack these keys."""
    first = rows[0]
    notes = []
    if first.get("estimator") == SPLITTING:
        plain = counted(first["counted_episodes"], "plain episode")
        notes.append(f"Losses are by splitting. The delays come from {plain}.")
    if first.get("fixed_drops"):
        drops = counted(first["fixed_drops"], "fixed drop")
        notes.append(f"The episodes go round {drops}, and the figures hold for no others.")
    for row in rows:
        if row.get("verdict") == UNDECIDED:
            notes.append(f"{printable(row['method'])} is undecided: {_what_it_needs(row)}.")
    for row in rows:
        if row.get("device_verdicts"):
            notes += _devices(row)
    return notes


def _what_it_needs(row: dict[str, Any]) -> str:
    minutes = row["minutes_to_verdict"]
    if row["clusters"] != row["episodes"]:
        return "its episodes go round the same drops, so it needs more drops"
    if row["clusters"] < LEAST_CLUSTERS:
        return f"it needs at least {LEAST_CLUSTERS} episodes"
    if minutes is None:
        return "its loss is too near the target to say how long a verdict would take"
    return f"if its loss stays as it is, a verdict would take about {_duration(minutes)} more"


def _duration(minutes: float) -> str:
    if minutes < 1:
        return counted(max(round(60 * minutes), 1), "second")
    if minutes < 120:
        return counted(round(minutes), "minute")
    if minutes < 72 * 60:
        return counted(round(minutes / 60), "hour")
    return counted(round(minutes / (24 * 60)), "day")


def _devices(row: dict[str, Any]) -> list[str]:
    lines = [
        f"Devices that meet {short_rate(row['user_target'])} under {printable(row['method'])}: "
        f"{row['devices_meeting']} do, {row['devices_missing']} do not, "
        f"{row['devices_undecided']} are undecided."
    ]
    if names := row["device_verdicts"][MISSES]:
        more = ", and more in JSON" if len(names) > _MOST_NAMES else ""
        lines.append(f"Those that do not: {printable(', '.join(names[:_MOST_NAMES]))}{more}.")
    return lines
