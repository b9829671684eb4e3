"""What the network agent does differently from the tuned rules on `workshop`: `PICTURE`."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import agents
import baselines
from benchmarks.network_settings import SETTINGS, tuned_file
from urllc_cli.output.plots import new_figure, save_figure
from urllc_env import make_network
from urllc_env.arrays import Floats
from urllc_env.feasibility.checkers import Check
from urllc_env.instances.streams import held_out_rng
from urllc_env.network.simulation import Network

_DROPS, _WARM_UP, _SLOTS = 25, 20, 150
_GEOMETRY_DB, _GATHERED, _DEADLINE = np.arange(-5, 12, 2.0), np.linspace(0, 1, 6), 3


def watch(scheduler: Any) -> dict[str, Floats]:
    """(T, N, ...) what each user was and got, in each slot."""
    network = Network(make_network(**SETTINGS["workshop"]), _DROPS, Check("duality"))
    rng, slots = held_out_rng("validation", 0), []
    network.start([network.source.draw(rng) for _ in range(_DROPS)])
    for _ in range(_WARM_UP + _SLOTS):
        state = network.state()
        shares = scheduler.select(state)
        seen = {"shares": shares, "geometry": state.geometry, "left": state.slots_left.copy()}
        seen["gathered"] = state.gathered.copy()
        slots.append(seen | {"served": network.send(shares).served})
    return {key: np.array([slot[key] for slot in slots[_WARM_UP:]]) for key in slots[0]}


def _medians(keys: Floats, edges: Floats, values: Floats) -> tuple[Floats, list[float]]:
    """The middle of each bin of `keys`, and the median of the `values` in it."""
    bins = np.digitize(keys, edges)
    medians = [float(np.median(values[bins == at])) for at in range(1, len(edges))]
    return (edges[:-1] + edges[1:]) / 2, medians


def draw(panels: list[Any], label: str, seen: dict[str, Floats]) -> None:
    shares, left = seen["shares"], seen["left"]
    power, is_sent = shares.sum(axis=2), shares.any(axis=2)
    geometry_db, gathered = 10 * np.log10(seen["geometry"][is_sent]), seen["gathered"][is_sent]
    percent = 100 * power[is_sent]
    panels[0].plot(*_medians(geometry_db, _GEOMETRY_DB, percent), "o-", label=label)
    middles, medians = _medians(gathered, _GATHERED, percent)
    panels[1].plot(100 * middles, medians, "o-")
    slots = range(1, _DEADLINE + 1)
    tries = [is_sent & (left == at) for at in slots]
    panels[2].plot(slots, [100 * (1 - seen["served"][own].mean()) for own in tries], "o-")
    by_block = shares.reshape(*shares.shape[:3], 6, -1).sum(axis=(0, 4))
    ranked = np.sort(by_block / by_block.sum(axis=1, keepdims=True), axis=1)[:, ::-1]
    panels[3].plot(np.arange(ranked.shape[1]) + 1, 100 * ranked.mean(axis=(0, 2)), "o-")
    print(label, [np.round(axes.lines[-1].get_ydata(), 2) for axes in panels])


def main(picture: Path) -> None:
    figure, panels = new_figure(4)
    figure.set_size_inches(12, 3.6)
    for rule in ("utility", "utility-plus", "distilled"):
        tuned = baselines.make(f"{rule}:{tuned_file('workshop', rule)}", env="network")
        draw(panels, rule, watch(tuned))
    draw(panels, "agent", watch(agents.load(env="network")))
    power, left = "median power (% of a block's budget)", "slots left"
    panels[0].set(xlabel="geometry (dB)", ylabel=power, ylim=(0, None))
    panels[1].set(xlabel="share of the packet gathered (%)", ylabel=power, ylim=(0, None))
    panels[2].set(xlabel=left, ylabel="tries that fail (%)", yscale="log", xticks=[1, 2, 3])
    panels[2].yaxis.set_major_formatter("{x:g}")
    panels[3].set(
        xlabel="a station's blocks, loudest first",
        ylabel="share of its energy (%)",
        xticks=[1, 2, 3, 4],
        ylim=(0, 40),
    )
    labelled = panels[0].get_legend_handles_labels()
    figure.legend(*labelled, loc="outside lower center", ncols=4, frameon=False)
    save_figure(figure, picture)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
