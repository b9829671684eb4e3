"""What a network's devices are like, beyond what its scenario says."""

import numpy as np

from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.network import OnNetwork
from urllc_env.physics.floor import NetworkDrop


def sample_drop(experiment: Experiment) -> NetworkDrop | None:
    """One drop of a network. None for a hall, whose drops take long and hold nothing special."""
    if not isinstance(experiment, OnNetwork) or experiment.scenario.hall is not None:
        return None
    return experiment.episodes.draw(np.random.default_rng(0), 0).drop


def count_devices(experiment: Experiment) -> int | None:
    """Over all stations, without the empty places that make unequal stations one size.

    None where every place holds a device.
    """
    if experiment.scenario.num_devices is not None:
        return experiment.scenario.num_devices
    drop = sample_drop(experiment)
    if drop is None or drop.devices is None or np.all(drop.devices >= 0):
        return None
    return int(np.count_nonzero(drop.devices >= 0))
