"""The mix of sites that the shipped network agent trains on, from noise-limited to crowded.

A site is a kind of floor with its radio and traffic. Every episode draws its devices anew, and the
learner chooses how many there are.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from urllc_env.instances.sources import ProblemSource
from urllc_env.network.source import NetworkSource, make_network
from urllc_env.physics.floor import Floor, NetworkDrop
from urllc_env.physics.problem import ProblemBatch

_SEED = 2027
_RANDOM_SITES = 30
# Values that stand more than once are drawn more often.
_FLOORS: dict[str, tuple[Any, ...]] = {
    "stations": (1, 2, 3, 3, 4, 4, 6, 6),
    "spacing": (14.0, 18.0, 22.0, 26.0),
    "extra_loss_db": (0.0, 0.0, 0.0, 20.0, 30.0),
    "weak_devices": (0, 0, 1, 2),
}
_RADIOS: dict[str, tuple[Any, ...]] = {
    "num_antennas": (2, 4, 4, 4, 8),
    "bits": (160, 256, 256, 400),
    "csi_error_db": (-20.0, -15.0, -15.0, -10.0),
    "block_correlation": (0.1, 0.5, 0.5, 0.95),
    "cooperation": ("none", "none", "none", "beams"),
}
_FRAMES: dict[str, tuple[Any, ...]] = {
    "slot_symbols": (2, 4, 4, 7),
    "block_prbs": (4, 4, 6),
    "period": (1e-3, 1e-3, 0.8e-3, 2e-3),
    "latency": (1e-3, 1e-3, 2e-3),
    "arrivals": ("periodic", "periodic", "bernoulli"),
    "speed": (0.83, 0.83, 3.0),
}
_PLAIN_SLOTS: dict[str, tuple[Any, ...]] = {
    "num_blocks": (2, 4, 4, 6),
    "deadline": (2, 3, 3, 6),
    "arrivals": ("bernoulli", "bernoulli", "periodic", "bursty"),
    "arrival_rate": (0.1, 0.2, 0.3, 0.35),
    "correlation": (0.7, 0.9, 0.99),
}
_IN_FRAME: dict[str, Any] = {"scenario": "nr-factory", "floor_size": None, "num_devices": None}
_FACTORY: dict[str, Any] = {
    "stations": 12,
    "spacing": 22.4,
    "extra_loss_db": 0.0,
    "weak_devices": 0,
}
_WEAK_GAINS_DB = (-114.0, -108.0)
_MOST_DEVICES_A_STATION = 120


@dataclass(frozen=True)
class _DimmedFloor:
    """A channel model. Its weak devices stand behind a wall, which dims all their links alike."""

    floor: Floor
    extra_loss_db: float
    weak_devices: int

    def __call__(self, rng: np.random.Generator, *size: int) -> NetworkDrop:
        drop = self.floor(rng, *size)
        assert drop.devices is not None
        gains = drop.path_gains * 10 ** (-self.extra_loss_db / 10)
        for place in np.flatnonzero((drop.devices >= 0) & (drop.devices < self.weak_devices)):
            gains[place] *= 10 ** (rng.uniform(*_WEAK_GAINS_DB) / 10) / gains[place].max()
        return drop._replace(path_gains=gains)


class Site(NamedTuple):
    share: float
    """Of the updates."""
    options: dict[str, Any]
    stations: int
    spacing: float
    extra_loss_db: float
    """On every link. Without it, a typical device has an SNR of about 43 dB per antenna."""
    weak_devices: int

    @property
    def has_frame(self) -> bool:
        return self.options.keys() >= _IN_FRAME.keys()

    @property
    def devices(self) -> tuple[int, int]:
        """The fewest and the most."""
        return 2 * self.stations, _MOST_DEVICES_A_STATION * self.stations

    def network(self, devices: int, **options: Any) -> NetworkSource:
        floor = Floor(self.spacing, carrier=4e9, num_devices=devices)
        mean = devices / self.stations
        return make_network(
            channel_model=_DimmedFloor(floor, self.extra_loss_db, self.weak_devices),
            num_stations=self.stations,
            num_users=min(math.ceil(1.2 * mean + 3 * mean**0.5), devices),
            **self.options | options,
        )


@cache
def sites() -> tuple[Site, ...]:
    """Floors like `nr-factory`'s have three fifths of the updates."""
    rng = np.random.default_rng(_SEED)

    def one_of_each(choices: dict[str, tuple[Any, ...]]) -> dict[str, Any]:
        return {name: values[rng.integers(len(values))] for name, values in choices.items()}

    found = [
        Site(0.25, _IN_FRAME, **_FACTORY),
        Site(0.13, _IN_FRAME | {"slot_symbols": 2}, **_FACTORY),
        Site(0.13, _IN_FRAME | {"slot_symbols": 7}, **_FACTORY),
        Site(0.1, _IN_FRAME | {"block_correlation": 0.95}, **_FACTORY),
    ]
    share = (1 - sum(site.share for site in found)) / _RANDOM_SITES
    for number in range(_RANDOM_SITES):
        floor, options = one_of_each(_FLOORS), one_of_each(_RADIOS)
        has_frame = number % 5 < 2
        options |= _IN_FRAME | one_of_each(_FRAMES) if has_frame else one_of_each(_PLAIN_SLOTS)
        if floor["stations"] == 1:
            options["cooperation"] = "none"
        if options["num_antennas"] > 4:  # or else no number of devices would load it
            options["bits"] *= 2
        found.append(Site(share, options, **floor))
    return tuple(found)


@dataclass(frozen=True)
class SiteCurriculum(ProblemSource):
    """`curriculum-sites`."""

    num_users: int = 40
    num_antennas: int = 4

    def validation_episodes(self) -> list[NetworkSource]:
        """Loaded so that `priced` loses about 1e-3, which counting can see in a few episodes."""
        frames = (
            {"num_devices": 540},
            {"num_devices": 430, "slot_symbols": 2},
            {"num_devices": 310, "slot_symbols": 7},
        )
        plain = ({"arrival_rate": 0.4}, {"arrival_rate": 0.36, "snr_db": 80})
        return [
            *(make_network("nr-factory", episode_length=50, **each) for each in frames),
            *(make_network("workshop", episode_length=150, **each) for each in plain),
        ]

    def samples(self) -> list[NetworkSource]:
        """Settings that show the mix's range."""
        return [site.network(count * site.stations) for site in sites() for count in (4, 45)]

    def draw(self, rng: np.random.Generator, count: int) -> ProblemBatch:
        raise ValueError("curriculum-sites has episodes of a network, and no single problems")

    def describe(self) -> dict[str, Any]:
        return {"name": "curriculum-sites"}
