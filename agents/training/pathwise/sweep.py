"""Back through a ledger's slots, from the losses to the powers that led to them.

With all later powers held, a packet costs

    Q(its final score) + Σ Q(a try's score) · (the harm of the retry that its failure brings).

So a nat in one try is worth the slopes of its own terms and of all later ones. The harm is the
critic's. What it learns from is found here too, as the slots before a retry come after it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from agents.training.pathwise.air import effects_of_powers
from agents.training.pathwise.ledger import NONE, Ledger
from urllc_env.arrays import Floats
from urllc_env.physics.packets import BLOCKLENGTH, DISPERSION_LIMIT, GAP

_LOG_ROOT_OF_TWO_PI = 0.5 * np.log(2 * np.pi)


class Swept(NamedTuple):
    """All are in lost packets, and weighted."""

    slopes: list[Floats]
    """For each slot, (P,) the expected loss's derivative in the log powers of its decision."""
    retry_harms: Floats
    """For each try, the harm of the tries that its failure brought."""


def sweep(ledger: Ledger, expected_harms: Floats, first_slot: int) -> Swept:
    """`expected_harms` has the critic's answer for each try. Slopes begin at `first_slot`."""
    tries = ledger.tries
    of_information, of_variance = _own_values(tries, expected_harms)
    loss_behind = tries["loss_behind"].copy()
    retry_harms = np.zeros(len(tries))
    slopes = []
    for record in reversed(ledger.records):
        if record.slot < first_slot:
            continue
        own = tries[record.tries]
        numbers = record.tries.start + record.try_of_beam
        dispersion_slopes = 2 * (1 - record.dispersions / record.codes[:, DISPERSION_LIMIT])
        values = of_information[numbers] + dispersion_slopes * of_variance[numbers]
        values *= record.codes[:, BLOCKLENGTH]
        effects = effects_of_powers(record.air, values, record.codes[:, GAP].copy())
        slopes.append(np.empty(len(values)))
        slopes[-1][record.order] = -effects.slopes

        harms = np.bincount(record.try_of_beam, effects.harms, len(own))
        np.add.at(retry_harms, own["heard"], harms + loss_behind[record.tries])
        np.add.at(loss_behind, own["blocker"], loss_behind[record.tries])
        for flow in (of_information, of_variance):
            np.add.at(flow, own["previous"], flow[record.tries])
    retry_harms[NONE] = 0
    return Swept(slopes[::-1], retry_harms)


def _own_values(tries: np.ndarray, expected_harms: Floats) -> tuple[Floats, Floats]:
    """By how much one more nat of information, and of variance, lowers each try's own terms."""
    of_information, of_variance = np.zeros((2, len(tries)))
    log_chances = log_ndtr(-tries["score"])
    real = slice(NONE + 1, None)
    scores, variances = tries["score"][real], tries["variance"][real]
    chances = np.exp((log_chances - log_chances[tries["heard"]]).clip(max=0))
    costs = tries["loss"] + tries["weight"] * tries["may_be_retried"] * chances * expected_harms
    hazards = np.exp(-(scores**2) / 2 - _LOG_ROOT_OF_TWO_PI - log_chances[real])
    of_information[real] = costs[real] * hazards / np.sqrt(variances)
    of_variance[real] = -costs[real] * hazards * scores / (2 * variances)
    return of_information, of_variance
