"""The packets of a cell's episode that count, and those that no scheduler could deliver."""

import numpy as np

from urllc_env.arrays import Ints
from urllc_env.evaluation.tally import due_packets
from urllc_env.feasibility.checkers import check_batch
from urllc_env.physics.problem import ProblemBatch
from urllc_env.physics.sinr import gains_of
from urllc_env.simulation.episodes import Episode, Truth


def counted_part(episode: Episode, deadlines: Ints, warm_up: int) -> Episode:
    """Only the packets that fall due after the warm-up, and the slots in which they wait."""
    first = max(warm_up - int(deadlines.max()) + 1, 0)
    is_counted = np.arange(first, len(episode.arrivals))[:, None] + deadlines > warm_up
    part = Episode(episode.problem, episode.channels[first:], episode.arrivals[first:] & is_counted)
    part.error_variance = None if episode.error_variance is None else episode.error_variance[first:]
    part.truth = episode.truth and Truth._make(array[first:] for array in episode.truth)
    return part


def unservable_packets(episode: Episode, deadlines: Ints) -> int:
    """The packets whose user does not fit even alone, with the margin that its error needs."""
    first = episode.problem
    variances = episode.error_variance
    (slots, users) = np.nonzero(due_packets(episode, deadlines))
    hopeless = 0
    for wait in range(deadlines.max() if len(slots) else 0):
        rows = episode.channels[slots + wait, users]
        targets = first.sinr_targets[0, users]
        fits = first.power * gains_of(rows) >= targets
        if variances is not None and first.packets is not None:
            alone = ProblemBatch(
                rows[:, None],
                targets[:, None],
                first.power,
                packets=first.packets[0, users, None],
                error_variance=variances[slots + wait, users, None],
            )
            fits &= check_batch(alone, fits[:, None].copy(), "duality").feasible
        waits = ~fits & (wait + 1 < deadlines[users])
        hopeless += int(np.count_nonzero(~fits & ~waits))
        if not waits.any():
            break
        slots, users = slots[waits], users[waits]
    return hopeless
