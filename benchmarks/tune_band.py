"""Tune `lookahead`, `band-search` or `agent [PATH]` on validation bands, by a compass search."""

import sys
from collections.abc import Callable
from functools import cache

import numpy as np

import agents
from agents.band.scheduler import Guidance
from baselines.band.lookahead import Lookahead
from baselines.band.search import Refill, Tuning
from urllc_env import BandProblem, held_out_problems, make_scenario

_SETTINGS = {
    "band": (make_scenario("band"), 400),
    "wide": (make_scenario("wide"), 60),
    "crowded": (make_scenario("band", num_users=64), 100),
}
_SWEEPS = 30


@cache
def _bands(name: str) -> list[BandProblem]:
    return list(held_out_problems(*_SETTINGS[name], split="validation"))


def tune(start: dict[str, float], count: Callable[[BandProblem, dict[str, float]], int]) -> None:
    """Each value is scaled up and down in turn. The score is the mean share of users served."""

    def score(setting: dict[str, float]) -> float:
        shares = [
            np.mean([count(band, setting) / band.num_users for band in _bands(name)])
            for name in _SETTINGS
        ]
        return float(np.mean(shares))

    best, most = start, score(start)
    print(f"{most:.4f} {best}", flush=True)
    for factor in (2.0, 1.4):
        for name in start:
            for step in (factor, 1 / factor):
                trial = best | {name: round(best[name] * step, 4)}
                if (found := score(trial)) > most:
                    best, most = trial, found
                    print(f"{most:.4f} {best}", flush=True)
                    break


def _searched(band: BandProblem, setting: dict[str, float]) -> int:
    """Counted in steps, so that the machine's pace plays no part."""
    search = Refill.after_lookahead(band, Tuning(**setting))
    search.advance(_SWEEPS * band.num_blocks)
    return search.count


def main(method: str, path: str | None = None) -> None:
    if method == "lookahead":
        tune(vars(Lookahead()), lambda band, setting: Lookahead(**setting)(band).count)
    elif method == "band-search":
        tune(Tuning()._asdict(), _searched)
    else:
        agent = agents.load_band(path)

        def guided(band: BandProblem, setting: dict[str, float]) -> int:
            agent.guidance = Guidance(**setting)
            return int(agent(band).count)

        tune({k: v for k, v in Guidance()._asdict().items() if k != "sweeps"}, guided)


if __name__ == "__main__":
    main(*sys.argv[1:])
