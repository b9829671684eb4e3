"""The traffic agent against max-weight, as shipped and as tuned for each setting, on test episodes.

`benchmarks/tune.sh` makes the tuned files.
"""

import sys
from pathlib import Path

import numpy as np

import agents
import baselines
from agents.training.curricula import TRAFFIC_SETTINGS
from urllc_env import EpisodeSource, Traffic, evaluate_traffic, make_scenario

RARE = (make_scenario(snr_db=20), Traffic(arrival_rate=0.42))
"""Max-weight loses about 1e-4 here."""
_EPISODES = {"light": 1000, "periodic": 1000, "dense": 200, "mixed": 400, "rare": 4000}
_TUNED = Path(__file__).parent / "tuned"


def main(picks: list[str]) -> None:
    agent, ratios = agents.load(env="traffic"), {}
    for name, setting in (TRAFFIC_SETTINGS | {"rare": RARE}).items():
        if picks and name not in picks:
            continue
        specs = ("control-constant", "max-weight", f"max-weight:{_TUNED / name}.toml")
        methods = {"agent": agent} | {spec: baselines.make(spec, env="traffic") for spec in specs}
        results = evaluate_traffic(methods, EpisodeSource(*setting), _EPISODES.get(name, 400))
        ours, _, *rivals = results
        cells = [f"{100 * result.miss_rate:.3g}" for result in results]
        for rival in rivals:
            lead, arm = ours.differences[rival.method]
            cells.append(
                f"{-100 * lead / rival.miss_rate:.0f} ± {100 * (arm or 0) / rival.miss_rate:.0f}"
            )
        times = [f"{1e3 * (result.ms_per_slot or 0):.0f}" for result in (ours, rivals[-1])]
        print(f"| {name} |", " | ".join([*cells, " / ".join(times)]), "|", flush=True)
        ratios[name] = [ours.miss_rate / rival.miss_rate for rival in rivals]
    if not picks:
        fewer = 100 * (1 - np.exp(np.log([ratios[name] for name in TRAFFIC_SETTINGS]).mean(axis=0)))
        print(f"geometric mean: {fewer[0]:.1f} % fewer than shipped, {fewer[1]:.1f} % than tuned")


if __name__ == "__main__":
    main(sys.argv[1:])
