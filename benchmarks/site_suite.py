"""Untuned `priced` against the other untuned rules that know only their station: `[SEED]`.

Each site of the suite is loaded until the best of three strong rivals loses about 2 in 1,000
packets. All rules then play other episodes at that load.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import baselines
from benchmarks.sites import TEST, Site, suite
from urllc_cli.output.figures import rate
from urllc_env import evaluate_traffic
from urllc_env.evaluation.parallel import run_jobs
from urllc_env.evaluation.traffic_result import TrafficResult
from urllc_env.network.state import OWN_STATION

_PACEMAKERS = ("edf", "distilled", "utility-plus")
_MEASURABLE_LOSS = 2e-3
_FIRST_DEVICES_A_STATION = 8
_HALVINGS = 4
_PACKETS_TO_LOAD, _PACKETS_TO_SCORE = 6_000, 40_000
_SLOTS, _WARM_UP, _MOST_EPISODES = 100, 50, 50


def _play(
    site: Site, devices: int, names: list[str], packets: int, split: str
) -> list[TrafficResult]:
    source = site.network(devices, episode_length=_SLOTS)
    each = _SLOTS * devices * float(source.arrivals.rates.mean())
    episodes = min(max(math.ceil(packets / each), 2), _MOST_EPISODES)
    rules = {name: baselines.make(name, env="network") for name in names}
    return evaluate_traffic(rules, source, episodes, split=split, warm_up=_WARM_UP, strict=names)


def loaded(site: Site, pacemakers: Sequence[str], loss: float, packets: int) -> tuple[Site, int]:
    """With the fewest devices, to within a tenth, at which all `pacemakers` reach that `loss`.

    Where all its devices are too few, their packets double in size.
    """

    def is_measurable(devices: int) -> bool:
        runs = (_play(site, devices, [name], packets, "validation") for name in pacemakers)
        return all(result.miss_rate >= loss for (result,) in runs)

    high = _FIRST_DEVICES_A_STATION * site.num_stations
    low = high // 4
    while not is_measurable(high):
        if high == site.most_devices:
            site = replace(site, settings=site.settings | {"bits": 2 * site.settings["bits"]})
            low = high // 4
            continue
        low, high = high, min(2 * high, site.most_devices)
    for _ in range(_HALVINGS):
        middle = round(math.sqrt(low * high))
        low, high = (low, middle) if is_measurable(middle) else (middle, high)
    return site, high


def _row(seed: int, number: int) -> tuple[int, str]:
    site, devices = loaded(suite(seed)[number], _PACEMAKERS, _MEASURABLE_LOSS, _PACKETS_TO_LOAD)
    names = [
        name
        for name in baselines.NETWORK_METHODS
        if baselines.make(name, env="network").knows == OWN_STATION
    ]
    results = {own.method: own for own in _play(site, devices, names, _PACKETS_TO_SCORE, "test")}
    priced = results.pop("priced")
    best = min(results.values(), key=lambda result: result.miss_rate)
    ratio = f"{priced.miss_rate / best.miss_rate:.2f}" if best.miss_rate else "-"
    losses = (rate(priced.miss_rate), f"`{best.method}`", rate(best.miss_rate))
    cells = (site.name, devices, site.settings["bits"], *losses, ratio)
    return number, "| " + " | ".join(map(str, cells)) + " |"


def main(seed: int) -> None:
    rows = run_jobs(partial(_row, seed), list(range(len(suite(seed)))), None, None)
    for _, row in sorted(rows):
        print(row)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else TEST)
