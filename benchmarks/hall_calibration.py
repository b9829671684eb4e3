"""The large-scale statistics of `factory-network`, beside those of Sionna's own calibration."""

import numpy as np

from urllc_env import make_network
from urllc_env.arrays import Floats
from urllc_env.instances.scenario import SCENARIOS
from urllc_env.instances.streams import held_out_rng

COUPLING_LOSS_DB = {10: 60.0, 50: 65.3, 90: 69.4}
GEOMETRY_DB = {5: -5.2, 50: -0.9, 95: 6.6}
"""By percentile, for InF-DH at 3.5 GHz."""


def percentiles(gains: Floats) -> tuple[Floats, Floats]:
    """In dB, from (U, S): the loss to each device's own station, and its SINR if all send."""
    own = gains.max(axis=1)
    geometry = own / (gains.sum(axis=1) - own + 1 / SCENARIOS["factory-network"].power)
    return (
        np.percentile(-10 * np.log10(own), list(COUPLING_LOSS_DB)),
        np.percentile(10 * np.log10(geometry), list(GEOMETRY_DB)),
    )


if __name__ == "__main__":
    # Neither antennas nor blocks change the path gains.
    hall = make_network("factory-network", carrier=3.5e9, num_antennas=1, num_blocks=1)
    source, rng = hall.held_out("test"), held_out_rng("test", 0)
    drops = [source.draw(rng, index).drop for index in range(10)]
    found = percentiles(np.concatenate([drop.path_gains for drop in drops]))
    for ours, theirs in zip(found, (COUPLING_LOSS_DB, GEOMETRY_DB), strict=True):
        print(dict(zip(theirs, ours.round(1).tolist(), strict=True)), "against", theirs)
