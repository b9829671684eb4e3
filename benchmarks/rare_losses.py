"""The measurements behind docs/rare-losses.md: `agreement`, `coverage`, `efficiency` or `curve`.

Each runs on one core, and prints rows of a table.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter

import agents
import baselines
from baselines.tuning.files import TunedFile
from urllc_cli.output.figures import rate, rate_interval
from urllc_cli.output.plots import new_figure, rate_tick, save_figure
from urllc_env import evaluate_traffic, make_network
from urllc_env.evaluation.limits import MOST_SCORED
from urllc_env.evaluation.sites import with_fixed_drops
from urllc_env.evaluation.statistics import Estimate
from urllc_env.evaluation.traffic_result import COUNT, SPLITTING, TrafficResult

_TUNED = Path(__file__).parent / "tuned" / "network" / "nr-factory-distilled.toml"
_PICTURE = Path(__file__).parents[1] / "docs" / "images" / "rare-losses.png"
_SMALL: dict[str, Any] = {
    "num_stations": 2,
    "num_users": 4,
    "num_blocks": 2,
    "episode_length": 40,
    "arrival_rate": 0.4,
}
_RUNS = 200
_LOOKS = {COUNT: (200, 1600), SPLITTING: (50, 200)}
"""The episodes at the first look, whose interval is checked, and at the last."""
_DEADLINES = (1, 2, 3, 4, 5, 6)


def _distilled() -> Any:
    return baselines.make("distilled", env="network")


def _tuned() -> Any:
    make = lambda **values: baselines.make("distilled", env="network", **values)  # noqa: E731
    return TunedFile.read(_TUNED).make("distilled", make)


def _timed(
    scheduler: Any, source: Any, estimator: str, minutes: float
) -> tuple[TrafficResult, float]:
    """A run of so many `minutes`, and its seconds of processor time."""
    started = time.process_time()
    (result,) = evaluate_traffic(
        {"it": scheduler}, source, MOST_SCORED, estimator=estimator, minutes=minutes, strict=["it"]
    )
    return result, time.process_time() - started


def _loss(result: TrafficResult) -> str:
    return rate_interval(Estimate(result.miss_rate, result.low95, result.high95))


def _settings(folder: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    four = {"num_stations": 4, "num_users": 8}
    yield "`workshop`, load 0.33", {"arrival_rate": 0.33}
    yield "four stations, bursts", four | {"arrivals": "bursty", "arrival_rate": 0.3}
    yield (
        "four stations, late feedback",
        four | {"feedback_delay": 2, "deadline": 4, "arrival_rate": 0.09},
    )
    yield "`nr-factory`, 480 devices", {"scenario": "nr-factory", "num_devices": 480}
    gains = make_network(**four).draw(np.random.default_rng(0)).drop.path_gains
    np.savetxt(folder / "site.csv", 10 * np.log10(gains), "%.1f", ",", header="a,b,c,d")
    yield "a survey of 32 devices", {"channels": folder / "site.csv", "arrival_rate": 0.48}
    hall = {"scenario": "factory-network", "num_stations": 4, "num_users": 5, "num_drops": 1}
    yield "one drop of the hall", hall | {"arrival_rate": 0.4}


def agreement(*chosen: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for number, (name, options) in enumerate(_settings(Path(folder))):
            if chosen and str(number) not in chosen:
                continue
            source = make_network(**options)
            if "num_drops" in options:
                source = with_fixed_drops(source.held_out(None), 1, np.random.default_rng(0))
            runs = [_timed(_distilled(), source, way, 0.5)[0] for way in (COUNT, SPLITTING)]
            print(f"| {name} |", " | ".join(map(_loss, runs)), "|", flush=True)


def coverage() -> None:
    source, rule = make_network(**_SMALL), {"it": baselines.make("utility", env="network")}
    (truth,) = evaluate_traffic(rule, source, 20_000, seed=_RUNS, estimator=SPLITTING)
    print("the true loss:", _loss(truth), flush=True)
    for estimator, (first, last) in _LOOKS.items():
        options: dict[str, Any] = {"target": truth.miss_rate, "max_episodes": last}
        firsts, verdicts, lasts = [], [], []
        for seed in range(_RUNS):
            seen: list[list[TrafficResult]] = []
            (found,) = evaluate_traffic(
                rule, source, first, seed, estimator=estimator, watch=seen.append, **options
            )
            firsts.append(next((own for (own,) in seen if own.episodes == first), found))
            lasts.append(found)
            verdicts.append(found.verdict)
        for results in (firsts, lasts):
            above = sum((result.low95 or 0) > truth.miss_rate for result in results)
            below = sum((result.high95 or 1) < truth.miss_rate for result in results)
            mean = rate(float(np.mean([result.miss_rate for result in results])), 3)
            doubtful = sum(result.doubtful for result in results)
            print(
                f"| {estimator} | {results[0].episodes} | {mean} | {doubtful} doubtful "
                f"| {_RUNS - above - below} of {_RUNS} | {above} above | {below} below |"
            )
        print(f"wrong: {verdicts.count('meets')} meet, {verdicts.count('misses')} miss", flush=True)


def efficiency(*chosen: str) -> None:
    """Against a count of independent losses, which has the least variance that counting can."""
    cases: dict[str, tuple[Callable[[], Any], dict[str, Any]]] = {
        "workshop": (lambda: agents.load("network-v1", env="network"), {"arrival_rate": 0.27}),
        "nr-factory": (_tuned, {"scenario": "nr-factory", "num_devices": 320}),
    }
    for name in chosen or cases:
        make, options = cases[name]
        scheduler, source = make(), make_network(**options)
        evaluate_traffic({"it": scheduler}, source, 2, estimator=SPLITTING)  # it may compile
        counted, counting_seconds = _timed(scheduler, source, COUNT, 0.25)
        found, seconds = _timed(scheduler, source, SPLITTING, 5)
        assert found.effective_starts is not None
        relative_variance = 1 / found.effective_starts - 1 / found.episodes
        losses_counted = found.miss_rate * counted.packets * seconds / counting_seconds
        print(
            f"| {name} | {_loss(found)} | {relative_variance**0.5:.1%} | {found.episodes} starts "
            f"| {seconds:.0f} s | {losses_counted:.1f} losses "
            f"| {1 / losses_counted / relative_variance:.1f} times |",
            flush=True,
        )


def curve() -> None:
    found: dict[str, list[TrafficResult]] = {COUNT: [], SPLITTING: []}
    for deadline in _DEADLINES:
        source = make_network(arrival_rate=0.25, deadline=deadline)
        for estimator, results in found.items():
            goal: dict[str, Any] = {"estimator": estimator, "precision": 0.4, "minutes": 1}
            results += evaluate_traffic({"it": _distilled()}, source, 25, **goal)
            print(deadline, estimator, _loss(results[-1]), results[-1].doubtful, flush=True)
    _draw_curves(found)


def _draw_curves(found: dict[str, list[TrafficResult]]) -> None:
    figure, (axes,) = new_figure()
    for (estimator, results), shift in zip(found.items(), (-0.05, 0.05), strict=True):
        _draw(axes, np.add(_DEADLINES, shift), results, estimator)
    axes.set(
        yscale="log", ylim=(1e-10, 1), xlabel="deadline in slots", ylabel="share of packets lost"
    )
    axes.yaxis.set_major_formatter(FuncFormatter(rate_tick))
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    save_figure(figure, _PICTURE)


def _draw(axes: Any, places: Any, results: list[TrafficResult], estimator: str) -> None:
    loss, low, high = np.array([(r.miss_rate, r.low95, r.high95) for r in results], float).T
    seen = loss > 0
    arms = [(loss - low)[seen], (high - loss)[seen]]
    label = {COUNT: "counting", SPLITTING: "splitting"}[estimator]
    bars = axes.errorbar(places[seen], loss[seen], arms, fmt="o-", capsize=3, label=label)
    if not seen.all():
        label = f"{label}: none lost, upper limit"
        axes.plot(places[~seen], high[~seen], "v", color=bars[0].get_color(), label=label)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts: dict[str, Callable[..., None]] = {
        part.__name__: part for part in (agreement, coverage, efficiency, curve)
    }
    parts[sys.argv[1]](*sys.argv[2:])
