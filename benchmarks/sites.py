"""A seeded suite of 24 sites, on which untuned network rules are compared.

There is one site for each of eight numbers of stations and three levels of noise. Half of them
have an NR frame with late feedback. `suite(TEST)` is for reported figures alone: develop and tune
on the suites of other seeds.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from urllc_env import NetworkDrop, make_network
from urllc_env.network.source import NetworkSource
from urllc_env.physics.floor import Floor, join_strongest, seated

TEST = 0
_STATIONS = (1, 2, 3, 4, 6, 9, 12, 18)
_EXTRA_LOSS_DB = {"noise-limited": 32.0, "mixed": 20.0, "crowded": 0.0}
"""On every link. Without it, a typical device has an SNR of about 43 dB per antenna."""
_SPACINGS = (14.0, 26.0)  # m
_WEAK_GAINS_DB = (-114.0, -109.0)
"""Of a weak device to its own station, which leaves it 2 to 8 dB per antenna at full power."""
_MOST_WEAK_DEVICES = 2
_MOST_DEVICES_A_STATION = 120


@dataclass(frozen=True)
class _OneDrop:
    """A channel model that gives the same floor in every episode."""

    drop: NetworkDrop

    def __call__(self, rng: np.random.Generator, *size: int) -> NetworkDrop:
        return self.drop


@dataclass(frozen=True)
class Site:
    """A floor and its radio settings. Its load is the number of its devices that are in use."""

    name: str
    settings: dict[str, Any]
    everyone: NetworkDrop
    """All the devices that it can have, in the order in which they come into use."""
    weak_devices: int

    @property
    def num_stations(self) -> int:
        return int(self.everyone.path_gains.shape[1])

    @property
    def most_devices(self) -> int:
        return len(self.everyone.path_gains)

    def network(self, num_devices: int, **changes: Any) -> NetworkSource:
        gains, positions, stations = self.everyone[:3]
        assert positions is not None
        assert stations is not None
        gains = gains[:num_devices]
        places = int(np.bincount(gains.argmax(axis=1)).max())
        drop = seated(gains, positions, stations, join_strongest(gains, places))
        return make_network(
            channel_model=_OneDrop(drop),
            num_stations=self.num_stations,
            num_users=places,
            **self.settings | changes,
        )


def suite(seed: int = TEST) -> list[Site]:
    sites = []
    for number, (stations, noise) in enumerate(product(_STATIONS, _EXTRA_LOSS_DB)):
        rng = np.random.default_rng([seed, number])
        has_frame = (number + seed) % 2 == 1
        settings = _radio(rng, stations) | (_frame(rng) if has_frame else _plain_slots(rng))
        weak_devices = int(rng.integers(_MOST_WEAK_DEVICES + 1))
        everyone = _devices(rng, stations, _EXTRA_LOSS_DB[noise], weak_devices)
        name = f"{stations}-{noise}-{'frame' if has_frame else 'plain'}"
        sites.append(Site(name, settings, everyone, weak_devices))
    return sites


def _one_of(rng: np.random.Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def _radio(rng: np.random.Generator, stations: int) -> dict[str, Any]:
    return {
        "num_antennas": _one_of(rng, 2, 4, 4, 8),
        "bits": _one_of(rng, 160, 256, 256, 400),
        "csi_error_db": _one_of(rng, -20.0, -15.0, -15.0, -10.0),
        "cooperation": _one_of(rng, "none", "none", "none", "beams" if stations > 1 else "none"),
    }


def _frame(rng: np.random.Generator) -> dict[str, Any]:
    return {
        "scenario": "nr-factory",
        "floor_size": None,
        "num_devices": None,
        "slot_symbols": _one_of(rng, 2, 4, 4, 7),
        "block_prbs": _one_of(rng, 4, 4, 6),
        "period": _one_of(rng, 1e-3, 1e-3, 0.8e-3, 2e-3),
        "latency": _one_of(rng, 1e-3, 1e-3, 2e-3),
        "arrivals": _one_of(rng, "periodic", "periodic", "periodic", "bernoulli"),
        "speed": _one_of(rng, 0.83, 0.83, 3.0),
    }


def _plain_slots(rng: np.random.Generator) -> dict[str, Any]:
    return {
        "scenario": "workshop",
        "num_blocks": _one_of(rng, 2, 4, 4, 6),
        "deadline": _one_of(rng, 2, 3, 3, 6),
        "arrivals": _one_of(rng, "bernoulli", "bernoulli", "periodic", "bursty"),
        "arrival_rate": _one_of(rng, 0.1, 0.2, 0.3),
        "correlation": _one_of(rng, 0.7, 0.9, 0.99),
    }


def _devices(
    rng: np.random.Generator, stations: int, extra_loss_db: float, weak_devices: int
) -> NetworkDrop:
    """The weak devices come first. They stand behind a wall, which dims all their links alike."""
    count = _MOST_DEVICES_A_STATION * stations
    floor = Floor(spacing=rng.uniform(*_SPACINGS), carrier=4e9, num_devices=count)
    drop = floor(rng, stations, count, 1, 1)
    assert drop.devices is not None
    assert drop.positions is not None
    in_order = np.argsort(drop.devices)[-count:]  # the empty places have −1, and sort first
    gains = drop.path_gains[in_order] * 10 ** (-extra_loss_db / 10)
    for device in range(weak_devices):
        gains[device] *= 10 ** (rng.uniform(*_WEAK_GAINS_DB) / 10) / gains[device].max()
    return NetworkDrop(gains, drop.positions[in_order], drop.station_positions)
