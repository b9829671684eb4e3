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

_SETTINGS, _VALIDATED = 80, 12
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
_LOSS, _LEAST_LOAD, _MOST_LOAD = 0.025, 0.1, 0.8


@dataclass(frozen=True)
class NetworkCurriculum(ProblemSource):
    """A fixed list of random settings, each at about the most load that it can carry."""

    num_users: int = 10
    num_antennas: int = 4

    def episodes(self, rng: np.random.Generator) -> NetworkSource:
        return _network(int(rng.integers(_SETTINGS)), rng.uniform(0.93, 1.02))

    def validation_episodes(self) -> list[NetworkSource]:
        return [_network(index, 0.97, episode_length=80) for index in range(_VALIDATED)]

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
    rng, rule = np.random.default_rng(index), baselines.make("utility-plus", env="network")
    while True:
        setting = {name: each[rng.integers(len(each))] for name, each in _CHOICES.items()}
        low, high = _LEAST_LOAD, _MOST_LOAD
        for _ in range(6):
            load = (low * high) ** 0.5
            source = make_network(**setting, arrival_rate=load, episode_length=24)
            (result,) = evaluate_traffic(
                {"": rule}, source, 5, index + 1, split="validation", warm_up=10
            )
            low, high = (load, high) if result.miss_rate < _LOSS else (low, load)
        if low > _LEAST_LOAD and high < _MOST_LOAD:
            return setting, (low * high) ** 0.5
