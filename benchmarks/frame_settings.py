"""The four NR settings in which the network agent is judged, and the tuning of `priced` in each.

The settings were fixed before the agent's training. Each has a file in `tuned/network`, which
`urllc tune` began at about a tenth more devices. To tune it further, close to the scored load:

    python -m benchmarks.frame_settings [SETTING ...]
"""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import baselines
from agents.training.rare.rollouts import Player, Rollouts, Tally
from baselines.tuning.files import TunedFile, flat_setting
from baselines.tuning.parameters import values_of
from baselines.tuning.search import Values, search
from urllc_env import make_network
from urllc_env.network.source import NetworkSource

_TUNED = Path(__file__).parent / "tuned" / "network"


class Setting(NamedTuple):
    options: dict[str, Any]
    """Beside those of `nr-factory`. An episode has ten periods."""
    devices: int
    """As many as make tuned `priced` lose about 1e-5, on other drops than the test's."""
    starts: int
    """The test episodes that splitting begins with."""

    def network(self, load: float = 1.0) -> NetworkSource:
        """With `load` times the devices."""
        return make_network("nr-factory", num_devices=round(load * self.devices), **self.options)


SETTINGS = {
    "nr-factory": Setting({"episode_length": 70}, 495, 2400),
    "short-slots": Setting({"slot_symbols": 2, "episode_length": 140}, 355, 700),
    "long-slots": Setting({"slot_symbols": 7, "episode_length": 40}, 270, 2000),
    "hall": Setting({"hall": "DH", "episode_length": 70}, 345, 800),
}
_TUNING_LOAD = 1.04
_SEARCHED = (
    "price",
    "urgency",
    "retry_cost",
    "interference_spread_db",
    "leakage_spread_db",
    "decoding_margin",
    "retry_margin",
    "edge_cost",
    "last_period",
)
"""Those that set margins. The others hardly depend on the load."""
_BUDGET, _DROPS, _LEAD_PERIODS, _PERIODS = 460, 12, 2, 6
_SEED = 3


def tuned_file(setting: str, rule: str = "priced") -> Path:
    return _TUNED / f"{setting}-{rule}.toml"


def tune(name: str) -> None:
    """As the agent trains: on forks of warm states, with last tries counted by their chances."""
    file = tuned_file(name)
    rule = baselines.make(f"priced:{file}", env="network").method
    options = SETTINGS[name].options
    # A hall's drops are slow to draw, so fewer of them do here.
    fewer_drops = {"num_drops": 8} if "hall" in options else {}
    source = SETTINGS[name]._replace(options=options | fewer_drops).network(_TUNING_LOAD)
    period = source.length // 10

    def losses(candidates: Sequence[Values], seed: int) -> list[float]:
        rng = np.random.default_rng(seed)
        drops = source.held_out("validation")
        rollouts = Rollouts(drops, _LEAD_PERIODS * period, _PERIODS * period, rng)
        players = [Player(replace(rule, **values)) for values in candidates]
        middle = {key: np.median([each[key] for each in candidates]) for key in _SEARCHED}
        origins = rollouts.origins(Player(replace(rule, **middle)), _DROPS, None)
        tallies = [Tally(origins.weights) for _ in players]
        for player, tally in zip(players, tallies, strict=True):
            rollouts.play(origins, 1, player, tally)
        return [tally.loss for tally in tallies]

    searched = {key: rule.tunable[key] for key in _SEARCHED}
    found = search(searched, values_of(rule), losses, _BUDGET, _SEED)
    scored = SETTINGS[name].network()
    described = {"scenario": scored.scenario.describe(), "traffic": scored.traffic.describe()}
    record: dict[str, Any] = {"budget": _BUDGET, "instances": _DROPS, "seed": _SEED}
    record |= {"before": found.before, "after": found.after}
    TunedFile(file, "priced", "network", found.values, flat_setting(described)).write(
        record | {"found_better": found.after < found.before}
    )
    print(name, found)


if __name__ == "__main__":
    for word in sys.argv[1:] or SETTINGS:
        tune(word)
