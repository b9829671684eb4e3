"""The network agent against the rules, each tuned for the setting, on test drops.

`network_settings` makes the tuned files. With `--strongest`, only the two strongest rules play.
Other words name the settings to play.
"""

import sys
from functools import partial

import numpy as np
from scipy.special import stdtrit

import agents
import baselines
from benchmarks.network_settings import SETTINGS, tuned_file
from urllc_env import evaluate_traffic, make_network
from urllc_env.arrays import Floats
from urllc_env.evaluation.parallel import run_jobs

_RIVALS = ("priced", "distilled", "utility-plus", "utility")
# Tuning on few drops can make a rule worse, so the rules also race as they ship.
_UNTUNED = ("priced", "distilled", "control-rule", "control-constant")
_STRONGEST = "--strongest"
_GROUPS, _DROPS_A_GROUP = 20, 10


def _play(rules: int, name: str) -> tuple[str, Floats]:
    """(groups, methods, 3): the misses, the packets and the milliseconds a slot."""
    specs = [f"{rule}:{tuned_file(name, rule)}" for rule in _RIVALS[:rules]] + list(
        _UNTUNED[:rules]
    )
    methods = {"agent": agents.load(env="network")}
    methods |= {spec: baselines.make(spec, env="network") for spec in specs}
    source, drops = make_network(**SETTINGS[name]), 2 if name == "plant" else _DROPS_A_GROUP
    groups = (evaluate_traffic(methods, source, drops, seed) for seed in range(_GROUPS))
    return name, np.array(
        [[(r.miss_rate * r.packets, r.packets, r.ms_per_slot) for r in group] for group in groups]
    )


def _ratio(ours: Floats, theirs: Floats) -> str:
    """The geometric mean over settings of the ratio of misses, from (settings, groups) each.

    Its 95 % interval is Student's on the logarithm, paired over the independent groups of drops.
    """
    shares = [misses / misses.sum(axis=1, keepdims=True) for misses in (ours, theirs)]
    log = np.log(ours.sum(axis=1) / theirs.sum(axis=1)).mean()
    spread = np.sqrt(_GROUPS) * (shares[0] - shares[1]).mean(axis=0).std(ddof=1)
    arm = stdtrit(_GROUPS - 1, 0.975) * spread
    return "{:#.2g} [{:#.2g}, {:#.2g}]".format(*np.exp([log, log - arm, log + arm]))


def main(names: list[str], rules: int) -> None:
    misses = []
    for name, played in run_jobs(partial(_play, rules), names, None, None):
        missed, packets, times = played.transpose(2, 1, 0)
        best = 1 + missed[1:].sum(axis=1).argmin()  # picked on the test drops, in the rules' favour
        misses.append(missed[[0, 1, best]])
        cells = [f"{100 * rate:.3g}" for rate in missed.sum(axis=1) / packets.sum(axis=1)]
        cells += [_ratio(missed[:1], rival[None]) for rival in misses[-1][1:]]
        slower = np.median(times[0] / times[1])
        print(f"| {name} |", " | ".join(cells), f"| {slower:.1f} |", flush=True)
    ours, *theirs = np.transpose(misses, (1, 0, 2))
    print("geometric mean:", *(_ratio(ours, rival) for rival in theirs))


if __name__ == "__main__":
    settings = [word for word in sys.argv[1:] if word != _STRONGEST]
    main(settings or list(SETTINGS), 2 if _STRONGEST in sys.argv else len(_RIVALS))
