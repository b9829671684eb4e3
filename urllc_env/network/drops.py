"""A drop from a network's channel model, taken on no trust, and its users' packets."""

from typing import Any

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.instances.scenario import Scenario
from urllc_env.physics.channels import Drop
from urllc_env.physics.floor import NetworkDrop
from urllc_env.physics.packets import BLOCKLENGTH, ERROR_PROB, GAP, NATS
from urllc_env.physics.problem import ProblemBatch, as_channels, require_packets
from urllc_env.physics.rate import min_sinr
from urllc_env.physics.track import PLACES


def checked_drop(drawn: Any, size: tuple[int, int, int, int]) -> NetworkDrop:
    """What a channel model returned for `size`, which is S, K, B and Nt."""
    stations, users_per_station, blocks, antennas = size
    users = stations * users_per_station
    drop = drawn if isinstance(drawn, NetworkDrop) else NetworkDrop(drawn)
    given: dict[str, Any] = drop._asdict()
    links = (blocks, users, stations, antennas)
    shapes = {
        "path_gains": (users, stations),
        "station_positions": (stations,),
        "station_names": (stations,),
        "channels": (*np.shape(given["channels"])[:1], *links),
        "track": (PLACES, *links),
    }
    for name, array in given.items():
        shape = shapes.get(name, (users,))
        if (array is not None or name == "path_gains") and np.shape(array) != shape:
            raise ValueError(
                f"the channel model's {name} must have shape {shape}, got {np.shape(array)}"
            )
    gains: Floats = np.asarray(drop.path_gains)
    if gains.dtype.kind not in "iuf" or not np.all((gains >= 0) & (gains < np.inf)):
        raise ValueError("the channel model's path_gains must be linear, at least 0 and finite")
    axes = ("slot", "block", "user", "station", "antenna")
    channels = None if drop.channels is None else as_channels(drop.channels, axes)
    if channels is not None and channels[:, :, gains == 0].any():
        raise ValueError("the channel model has channels on a link whose path gain is 0")
    return drop._replace(path_gains=gains.astype(np.float64), channels=channels)


def packets_of(scenario: Scenario, drop: NetworkDrop, rng: np.random.Generator) -> ProblemBatch:
    """One row of U users, with no channels. A device's own `bits` replace the scenario's."""
    users, stations = drop.path_gains.shape
    no_channels = Drop(np.empty((stations, 1, users // stations, 0), complex))
    cells = scenario.draw_known(rng, stations, no_channels)
    assert cells.rates is not None
    targets = cells.sinr_targets.flatten()
    rates = cells.rates.flatten()
    packets = require_packets(cells.packets).reshape(users, -1).copy()
    if drop.bits is not None:
        own = ~np.isnan(drop.bits)
        targets[own] = min_sinr(
            drop.bits[own],
            packets[own, BLOCKLENGTH],
            packets[own, ERROR_PROB],
            dispersion=scenario.dispersion,
        )
        targets[own] *= packets[own, GAP]
        rates[own] = drop.bits[own] / packets[own, BLOCKLENGTH]
        packets[own, NATS] = rates[own] * np.log(2)
    return ProblemBatch(
        np.empty((1, 0), complex), targets[None], cells.power, rates[None], packets=packets[None]
    )
