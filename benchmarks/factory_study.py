"""How many devices 3GPP's dense hall carries, and what each upgrade buys: `PICTURE`.

`tune.sh` tunes the rules for the hall.
"""

import sys
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

import agents
import baselines
from benchmarks.frame_settings import tuned_file
from urllc_cli.output.plots import add_legend, new_figure, save_figure
from urllc_env import evaluate_traffic, make_network

_HALL: dict[str, Any] = {"arrival_rate": 0.25, "speed": 0.83, "episode_length": 300}
_DROPS, _LOSSES = 20, (1e-2, 1e-3)
_CASES: dict[str, tuple[str, dict[str, Any], int]] = {
    "link-adaptation": ("link-adaptation", {}, 2),
    "utility": ("utility", {}, 4),
    "distilled": ("distilled", {}, 5),
    "agent": ("agent", {}, 5),
    "agent, cooperating": ("agent", {"cooperation": "beams"}, 6),
    "agent, 8 antennas": ("agent", {"num_antennas": 8}, 9),
    "agent, 32 stations": ("agent", {"num_stations": 32}, 3),
}
"""The method, what differs from `factory-network`, and the fewest devices a station to try."""


def _method(name: str) -> Any:
    if name == "agent":
        return agents.load("network-v1", env="network")
    return baselines.make(f"{name}:{tuned_file('hall', name)}", env="network")


def _carried(devices: list[int], losses: Any, target: float) -> str:
    """Where the logarithm of the loss, as a line between the points, first passes `target`."""
    logs = np.log(np.maximum(losses, 1e-7))
    if (over := int(np.argmax(logs > np.log(target)))) == 0:
        return f"under {devices[0]}" if losses[0] > target else f"over {devices[-1]}"
    pair = slice(over - 1, over + 1)
    return f"{np.interp(np.log(target), logs[pair], devices[pair]):.0f}"


def main(picture: Path) -> None:
    figure, (axes,) = new_figure()
    for label, (name, options, fewest) in _CASES.items():
        method, devices, points = _method(name), [], []
        for users in count(fewest):
            source = make_network("factory-network", num_users=users, **_HALL, **options)
            (result,) = evaluate_traffic({name: method}, source, _DROPS)
            devices.append(users * source.size[0])
            points.append((result.miss_rate, result.high95, result.low95))
            if (result.low95 or 0) > max(_LOSSES):
                break
        loss, high, low = np.array(points).T
        (line,) = axes.plot(devices, np.where(loss > 0, 100 * loss, np.nan), "o-", label=label)
        axes.fill_between(devices, 100 * low, 100 * high, color=line.get_color(), alpha=0.15)
        cells = [
            "{} [{}, {}]".format(*(_carried(devices, curve, target) for curve in (loss, high, low)))
            for target in _LOSSES
        ]
        print(f"| {label} |", " | ".join(cells), "|", loss.round(5), flush=True)
    axes.set(
        yscale="log", ylim=(5e-3, 20), xlabel="devices in the hall", ylabel="packets missed (%)"
    )
    axes.grid(alpha=0.3)
    add_legend(figure)
    save_figure(figure, picture)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
