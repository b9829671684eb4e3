"""A packet's luck in decoding, taken try by try."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from urllc_env.arrays import Floats
from urllc_env.network.simulation import Network, NetworkReport


def loss_chances(network: Network, report: NetworkReport) -> Floats:
    """(N, U) each user's chance of having lost a packet in the slot just played.

    It is the mean of `report.missed` over the luck z, given that the earlier tries failed. Under a
    link stage of the user's own, it is `report.missed` itself.
    """
    chances = report.missed.astype(np.float64)
    if "link" in network.source.own_stages:
        return chances
    tries = report.tries
    last = np.flatnonzero(tries.is_last & (tries.variance > 0))
    scores = (tries.information[last] - tries.size[last]) / np.sqrt(tries.variance[last])
    log_chances = log_ndtr(-scores) - log_ndtr(-tries.failed_score[last])
    chances[tries.rows[last], tries.users[last]] = np.exp(np.minimum(log_chances, 0))
    return chances


def redraw_luck(network: Network, rng: np.random.Generator) -> None:
    """Give each undelivered packet a new z, among those with which its tries would have failed."""
    processes = network.processes.reshape(-1)
    is_undecided = processes["is_open"] & ~processes["is_decoded"]
    if "link" in network.source.own_stages:
        is_undecided &= ~processes["was_sent"]  # nothing is known of how that link reads the luck
    packets = np.flatnonzero(is_undecided)
    log_tails = log_ndtr(-processes["failed_score"][packets]) - rng.exponential(size=len(packets))
    processes["luck"][packets] = -ndtri_exp(log_tails)
