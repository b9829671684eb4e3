"""What each ready packet asks of its station: link adaptation, before any block is chosen.

M counts the users with a packet ready. Powers are shares of one block's budget.
"""

from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.network.ready import ReadyUsers


class Demands(NamedTuple):
    """A beam of share p and gain g, beside others of share q in all, is predicted to give

    SINR = p·g / (backoff · (noise + leakage·q + what the other beams bring over the estimate)).
    """

    channels: Complexes
    """(B, M, Nt) the estimates."""
    noise: Floats
    """(B, M) noise and forecast interference with its margin, over a block's budget."""
    leakage: Floats
    """(B, M) the estimate's error variance, with the same margin."""
    backoff: Floats
    """(M,) linear: the coding gap, the outer loop's offset and a margin for the beam's own gain."""
    lacking: Floats
    """(M,) what the packet lacks, in nats per channel use of one block."""
    scores: Floats
    """(M,) Q⁻¹ of the try's target error."""
    packets: Floats
    """(M, 5) as in `packet_table`."""
    allowed: Bools
    """(B, M) the blocks that each may take."""


def full_interference(users: ReadyUsers) -> Floats:
    """(M,) over the noise power, if all other stations sent at full power, unfocused."""
    state = users.state
    others = users.pick_rows(state.path_gains).sum(axis=1) - state.own_gains.take(users.places)
    return np.asarray(state.problems.power * np.maximum(others, 0))
