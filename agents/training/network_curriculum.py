"""The mix of networks that the shipped network agent trains on."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import baselines
from urllc_env.evaluation.episodes import evaluate_traffic
from urllc_env.instances.sources import ProblemSource
from urllc_env.network.source import NetworkSource, make_network
from urllc_env.physics.problem import ProblemBatch

_SETTINGS = 80
_VALIDATED = 12
"""The first so many settings are also the validation set's."""
# Values that stand more than once are drawn more often.
_CHOICES: dict[str, tuple[Any, ...]] = {
    "num_stations": (3, 4, 4, 6, 6, 6),
    "num_users": (6, 8, 10, 10, 10, 14),
    "num_blocks": (3, 4, 4, 4, 6),
    "num_antennas": (2, 3, 4, 4, 4, 4, 4, 6),
    "cooperation": ("none", "none", "beams"),
    "deadline": (2, 3, 3, 3, 4, 6),
    "bits_choices": ((256,), (256,), (256,), (160,), (384,), (448,), (128, 256, 384)),
    "arrivals": ("bernoulli", "bernoulli", "bernoulli", "bursty", "periodic"),
    "correlation": (0.99, 0.99, 0.99, 0.95, 0.85, 0.5),
    "block_correlation": (0.5, 0.5, 0.1, 0.9),
    "csi_error_db": (-15, -15, -15, -25, -20, -10),
    "snr_db": (116.4, 116.4, 116.4, 100),
}
# Training needs losses to learn from, so each load is where `utility-plus` has this many.
_LOSS = 0.025
# In packets per slot and user.
_LEAST_LOAD = 0.1
_MOST_LOAD = 0.8
_BISECTIONS = 6
# As shares of a setting's load.
_TRAINING_SHARES = (0.93, 1.02)
_VALIDATION_SHARE = 0.97


@dataclass(frozen=True)
class NetworkCurriculum(ProblemSource):
    """A fixed list of random settings, each at about the most load that it can carry."""

    num_users: int = 10
    num_antennas: int = 4

    def episodes(self, rng: np.random.Generator) -> NetworkSource:
        """Of one random setting."""
        return _network(int(rng.integers(_SETTINGS)), rng.uniform(*_TRAINING_SHARES))

    def validation_episodes(self) -> list[NetworkSource]:
        return [
            _network(index, _VALIDATION_SHARE, episode_length=80) for index in range(_VALIDATED)
        ]

    def samples(self) -> list[NetworkSource]:
        """Settings that show the mix's range, without the slow search for their loads."""
        rngs = map(np.random.default_rng, range(_SETTINGS))
        return [make_network(**_random_options(rng)) for rng in rngs]

    def draw(self, rng: np.random.Generator, count: int) -> ProblemBatch:
        raise ValueError("curriculum-network has episodes of a network, and no single problems")

    def describe(self) -> dict[str, Any]:
        return {"name": "curriculum-network"}


def _network(index: int, share: float, **options: Any) -> NetworkSource:
    setting, load = _setting(index)
    return make_network(**setting, arrival_rate=share * load, **options)


@cache
def _setting(index: int) -> tuple[dict[str, Any], float]:
    """Its options, and its load by bisection. One that is never loaded enough is drawn again."""
    rng = np.random.default_rng(index)
    while True:
        options = _random_options(rng)
        low, high = _LEAST_LOAD, _MOST_LOAD
        for _ in range(_BISECTIONS):
            load = (low * high) ** 0.5
            if _miss_rate(options, load, seed=index + 1) < _LOSS:
                low = load
            else:
                high = load
        if low > _LEAST_LOAD and high < _MOST_LOAD:
            return options, (low * high) ** 0.5


def _random_options(rng: np.random.Generator) -> dict[str, Any]:
    return {name: values[rng.integers(len(values))] for name, values in _CHOICES.items()}


def _miss_rate(options: dict[str, Any], load: float, seed: int) -> float:
    """Of `utility-plus`, roughly: five short episodes."""
    source = make_network(**options, arrival_rate=load, episode_length=24)
    methods = {"": baselines.make("utility-plus", env="network")}
    (result,) = evaluate_traffic(methods, source, 5, seed, split="validation", warm_up=10)
    return result.miss_rate
