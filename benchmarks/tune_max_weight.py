"""Tune max-weight on validation episodes, by a compass search.

With no argument, both max-weights on the default traffic. With `each`, one for every setting.
"""

import sys
from functools import cache
from itertools import product

import baselines
from agents.training.curricula import TRAFFIC_SETTINGS
from baselines.over_time import MaxWeight
from urllc_env import EpisodeSource, evaluate_traffic

START = {"backlog_power": 0.0, "urgency": 1.5, "fading_power": 0.0, "strength_power": 0.0}
STEPS = (0.25, 0.125, 0.0625)


def tune(
    source: EpisodeSource, start: dict[str, float], names: list[str], episodes: int = 200,
    steps: tuple[float, ...] = STEPS,
) -> dict[str, float]:  # fmt: skip
    @cache
    def miss_rate(**setting: float) -> float:
        methods = {"": baselines.make_traffic("max-weight", **setting)}
        (result,) = evaluate_traffic(methods, source, episodes, split="validation", strict=methods)
        return result.miss_rate

    best = start
    for step in steps:
        before = None
        while before != best:
            before = best
            for name, sign in product(names, (1, -1)):
                trial = best | {name: best[name] + sign * step}
                best = min(best, trial, key=lambda setting: miss_rate(**setting))
    return best


def tune_again(source: EpisodeSource, episodes: int) -> dict[str, float]:
    """From the shipped values."""
    start = {name: getattr(MaxWeight, name) for name in START}
    return tune(source, start, list(START), episodes, (0.5, 0.125))


if __name__ == "__main__":
    if sys.argv[1:] == ["each"]:
        for title, setting in TRAFFIC_SETTINGS.items():
            print(title, tune_again(EpisodeSource(*setting), 100), flush=True)
    else:
        usual = EpisodeSource(*TRAFFIC_SETTINGS["default"])
        print("max-weight-queues:", tune(usual, START, ["backlog_power", "urgency"]))
        print("max-weight:", tune(usual, START, list(START)))
