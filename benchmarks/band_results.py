"""The band's figures: `plot PICTURE` for users against time, or `duel` for the agent's lead."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import agents
import baselines
from baselines.band.search import BandSearch
from baselines.registry import CONTROLS
from urllc_cli.output.plots import new_figure, save_figure
from urllc_env import BandProblem, evaluate, held_out_problems, make_scenario

_INSTANCES = {"band": 200, "wide": 20}
_DUEL_INSTANCES = {"band": 2000, "wide": 500}
_LIMITS_MS = (1, 3, 10, 30, 100)
_TUNED = Path(__file__).parent / "tuned"
_ONE_BLOCK = ("beam", "greedy", "sca-tuned")


def plot(picture: str) -> None:
    figure, panels = new_figure(2)
    for axes, (name, count) in zip(panels, _INSTANCES.items(), strict=True):
        bands = list(held_out_problems(make_scenario(name), count))
        methods: dict[str, Any] = {
            m: baselines.make_band(m) for m in ("optimal", "lookahead", "blockwise", *_ONE_BLOCK)
        }
        methods["agent"] = agents.load_band()
        searches = {
            f"band-search {ms} ms": baselines.make_band("band-search", time_limit=ms / 1e3)
            for ms in _LIMITS_MS
        }
        results = evaluate(
            methods | searches, bands, reference=methods["optimal"], strict=methods | searches
        )
        print(f"{name}: {results[0].unproven} of {count} not proven")
        for result in results:
            share = 100 * (result.share_of_optimum or result.share_of_bound or 0)
            print(
                f"| `{result.method}` | {result.mean_served:.2f} | {share:.1f} ± "
                f"{100 * (result.share_ci95 or 0):.1f} | {result.ms_per_instance:.3g} |"
            )
        points = [(result.ms_per_instance, result.mean_served) for result in results]
        axes.plot(
            *zip(*points[len(methods) :], strict=True),
            marker=".",
            color="gray",
            label="band-search",
        )
        for label, point, marker in zip(methods, points, "*^vD<so", strict=False):
            axes.plot(*point, marker=marker, linestyle="none", label=label)
        axes.set(xscale="log", xlabel="milliseconds per band", ylabel="users served", title=name)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    save_figure(figure, Path(picture))


def duel() -> None:
    """On each band, the searches get the time that the agent has just taken for it."""
    agent, seconds = agents.load(env="band"), dict[bytes, float]()

    def timed_agent(band: BandProblem) -> Any:
        started, schedule = perf_counter(), agent(band)
        seconds[band.channels.tobytes()] = perf_counter() - started
        return schedule

    def in_that_time(search: BandSearch, band: BandProblem) -> Any:
        return replace(search, time_limit=seconds[band.channels.tobytes()])(band)

    for name, count in _DUEL_INSTANCES.items():
        searches = {
            "band-search": baselines.make("band-search", env="band"),
            "tuned": baselines.make(f"band-search:{_TUNED / name}.toml", env="band").method,
            "class defaults": BandSearch(),
        }
        methods: dict[str, Any] = {"agent": timed_agent}
        methods |= {label: partial(in_that_time, search) for label, search in searches.items()}
        methods |= {control: baselines.make(control, env="band") for control in CONTROLS}
        results = evaluate(methods, held_out_problems(make_scenario(name), count), strict=methods)
        for result in results:
            leads = [rival.differences.get(result.method, (0, 0)) for rival in results[:2]]
            print(
                f"{name}: {result.method} {result.mean_served:.3f} in {result.ms_per_instance:.2f} "
                "ms; led by the agent and band-search by",
                *(f"{lead:+.3f} ± {arm:.3f}" for lead, arm in leads),
            )


if __name__ == "__main__":
    plot(sys.argv[2]) if sys.argv[1] == "plot" else duel()
