"""The ten settings in which the network agent is judged, and the tuning of its rivals in each.

`python -m benchmarks.network_settings RULE [SETTING ...]` writes `tuned/network/SETTING-RULE.toml`.
"""

import sys
import tomllib
from pathlib import Path
from typing import Any

from baselines.tuning.files import TunedFile
from benchmarks.network_imitation import imitation
from urllc_cli.main import main as urllc

SETTINGS: dict[str, dict[str, Any]] = {
    "workshop": {"arrival_rate": 0.35},
    "cooperating": {"arrival_rate": 0.43, "cooperation": "beams"},
    "urgent": {"arrival_rate": 0.32, "deadline": 2},
    "bursty": {"arrival_rate": 0.35, "arrivals": "bursty", "deadline": 4},
    "mixed": {"arrival_rate": 0.42, "arrivals": "periodic", "bits_choices": (128, 256, 384)},
    "fast": {"arrival_rate": 0.36, "correlation": 0.7},
    # These four lie outside the training range.
    "plant": {"arrival_rate": 0.335, "scenario": "plant"},
    "rough": {"arrival_rate": 0.3, "csi_error_db": -7},
    "long": {"arrival_rate": 0.19, "bits": 640, "deadline": 8},
    "array": {
        "arrival_rate": 0.29,
        "num_stations": 4,
        "num_users": 16,
        "num_blocks": 2,
        "num_antennas": 8,
        "cooperation": "beams",
    },
}
_TUNED = Path(__file__).parent / "tuned" / "network"
# Each round's share of the scored load, its budget, and its episodes. At the scored load,
# the stronger rules lose too few packets for their candidates to be ranked.
_ROUNDS = {
    "utility": (1.0, 350, 14),
    "utility-plus": (1.13, 300, 10),
    "distilled": (1.15, 300, 10),
    "priced": (1.1, 208, 10),
}
_LEAST_GAIN = 0.1


def tuned_file(setting: str, rule: str) -> Path:
    return _TUNED / f"{setting}-{rule}.toml"


def tune(setting: str, rule: str) -> None:
    """Round after round, until one saves under a tenth of the losses.

    `distilled` starts from a fit to the agent in this setting, and the others as they ship.
    `priced` has few parameters, and gets one round.
    """
    _TUNED.mkdir(exist_ok=True)
    start, seed, out = rule, 1, tuned_file(setting, rule)
    if rule == "distilled":
        TunedFile(out, rule, "network", imitation(_loaded(setting, rule)), {}).write({})
        start = f"{rule}:{out}"
    while _round(setting, rule, start, seed) > _LEAST_GAIN and rule != "priced":
        start, seed = f"{rule}:{out}", seed + 1


def _loaded(setting: str, rule: str) -> dict[str, Any]:
    own = SETTINGS[setting]
    return own | {"arrival_rate": round(_ROUNDS[rule][0] * own["arrival_rate"], 4)}


def _round(setting: str, rule: str, start: str, seed: int) -> float:
    """The share of the losses that it saved, on validation episodes that it had not seen."""
    out, (_, budget, episodes) = tuned_file(setting, rule), _ROUNDS[rule]
    options = _loaded(setting, rule) | {
        "env": "network",
        "methods": start,
        "out": out,
        "seed": seed,
        "budget": budget,
        "episode_length": 80,
        "warm_up": 15,
        "episodes": episodes // 7 if setting == "plant" else episodes,
    }
    words = {k: ",".join(map(str, v)) if isinstance(v, tuple) else v for k, v in options.items()}
    if urllc(["tune", *(f"--{name.replace('_', '-')}={word}" for name, word in words.items())]):
        raise SystemExit(1)
    record = tomllib.loads(out.read_text())["tuning"]
    return float(1 - record["after"] / record["before"]) if record["before"] else 0.0


if __name__ == "__main__":
    for name in sys.argv[2:] or SETTINGS:
        tune(name, sys.argv[1])
