"""The report's names and sentences."""

from collections.abc import Sequence
from typing import Any

from urllc_cli.output.figures import rate_interval, short_rate
from urllc_cli.output.tables import Row, estimate_in
from urllc_env.evaluation.verdicts import MEETS, MISSES

FIGURES = ("map", "latency", "sinr", "methods")
FIGURE_FORMATS = ("pdf", "png", "csv")
CAUSES = {
    "out_of_reach": (
        "out of reach",
        "It would have failed even alone, at full power on all blocks. Move the device, or add a "
        "station near it.",
    ),
    "not_sent": (
        "not sent",
        "It had no try. There were too many packets at once, or the scheduler passed it over.",
    ),
    "too_few_resources": (
        "too few resources",
        "Its blocks and powers were too few even with no interference. Add bandwidth or stations, "
        "or try another scheduler.",
    ),
    "other_stations": (
        "other stations",
        "It would have arrived without the stations that do not serve it. Cooperation, or less "
        "power from those, would help.",
    ),
    "own_stations": (
        "own stations",
        "It met leakage from other beams of the stations that serve it. Better channel estimates, "
        "or fewer devices in a block, would help.",
    ),
}
"""Each cause's name in words, and what it says of a lost packet."""


def verdict_sentence(rows: Sequence[Row]) -> str:
    """Of the method that loses least, among those that meet the target if any does."""
    best = min(rows, key=lambda row: (row["verdict"] != MEETS, row["miss_rate"]))
    name = best["method"]
    loss = f"loses {rate_interval(estimate_in(best, 'miss_rate'))} of the packets"
    if len(rows) > 1 and best["verdict"] != MEETS:
        loss += ", and no other method here loses fewer"
    if best["target"] is None:
        return f"{name} {loss}; no target was set."
    target = f"the target of {short_rate(best['target'])}"
    if best["verdict"] == MEETS:
        missing = best["devices_missing"]
        but = f", but the target for each device is missed by {missing}" if missing else ""
        return f"{name} meets {target}: the network {loss}{but}."
    if all(row["verdict"] == MISSES for row in rows):
        who = name if len(rows) == 1 else "Every method"
        return f"{who} misses {target}: {'it' if len(rows) == 1 else name} {loss}."
    return f"This run was too short to say whether {target} is met: {name} {loss}."


def left_out(row: Row) -> list[str]:
    """What the model of this result does not have."""
    scenario: dict[str, Any] = row["scenario"]
    points = [
        "Only the downlink is simulated. Control signals, acknowledgements and interference "
        "reports never fail.",
        "Devices have one antenna, keep their path gains and their station, and are never blocked.",
        "Decoding follows the normal approximation at finite blocklength, with a coding gap of "
        f"{scenario.get('coding_gap_db', 0)} dB. Interference counts as Gaussian noise.",
        "Nothing but the network's own stations interferes, and no equipment fails.",
        "The channel is flat within a block. Its estimation error is Gaussian, of a known level.",
    ]
    if "frame" not in row:
        points.append("There is no NR frame, so pilots and processing take no time or room.")
    if scenario.get("cooperation") == "beams":
        points.append("Stations learn their neighbours' choices at once, and at no cost.")
    if scenario.get("cooperation") == "joint":
        degrees = scenario.get("phase_error_deg", 0)
        points.append(
            "The fronthaul of joint transmission is instant and unlimited. The stations' phases "
            f"are off by {degrees} degrees, and their clocks and carriers agree."
        )
    return points
