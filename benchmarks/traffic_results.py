"""The traffic agent against max-weight, as shipped and as tuned again, on test episodes."""

import numpy as np

import agents
import baselines
from agents.training.curricula import TRAFFIC_SETTINGS
from urllc_env import EpisodeSource, Traffic, evaluate_traffic, make_scenario

# From `python -m benchmarks.tune_max_weight each`, where they differ from the shipped values.
TUNED: dict[str, dict[str, float]] = {
    "light": {"urgency": 1.75},
    "bursty": {"backlog_power": -0.0625},
    "periodic": {"urgency": 1.875},
    "patient": {"urgency": 1.125},
    "fast": {"fading_power": -0.0625, "strength_power": -0.375},
    "dense": {"fading_power": -0.3125},
    "mixed": {"urgency": 1.375, "fading_power": -0.0625, "strength_power": -0.125},
    "rare": {"urgency": 2.5},  # the best of four urgencies on validation episodes
}
RARE = (make_scenario(snr_db=20), Traffic(arrival_rate=0.42))
"""Max-weight loses about 1e-4 here."""
_EPISODES = {"light": 1000, "periodic": 1000, "dense": 200, "mixed": 200, "rare": 6000}


def main() -> None:
    agent, ratios = agents.load_traffic(), []
    for name, setting in (TRAFFIC_SETTINGS | {"rare": RARE}).items():
        methods = {
            "agent": agent,
            "shipped": baselines.make_traffic("max-weight"),
            "tuned": baselines.make_traffic("max-weight", **TUNED.get(name, {})),
        }
        ours, *rivals = evaluate_traffic(methods, EpisodeSource(*setting), _EPISODES.get(name, 400))
        cells = [f"{100 * result.miss_rate:.3g}" for result in (ours, *rivals)]
        for rival in rivals:
            lead, arm = ours.differences[rival.method]
            cells.append(
                f"{-100 * lead / rival.miss_rate:.0f} ± {100 * (arm or 0) / rival.miss_rate:.0f}"
            )
        times = [f"{1e3 * (result.ms_per_slot or 0):.0f}" for result in (ours, rivals[-1])]
        print(f"| {name} |", " | ".join([*cells, " / ".join(times)]), "|", flush=True)
        ratios.append([ours.miss_rate / rival.miss_rate for rival in rivals])
    fewer = 100 * (1 - np.exp(np.log(ratios[: len(TRAFFIC_SETTINGS)]).mean(axis=0)))
    print(f"geometric mean: {fewer[0]:.1f} % fewer than shipped, {fewer[1]:.1f} % fewer than tuned")


if __name__ == "__main__":
    main()
