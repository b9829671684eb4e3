"""A lower bound on missed packets, with all arrivals and channels known in advance."""

import numpy as np

from urllc_env.arrays import Ints
from urllc_env.evaluation.tally import due_packets
from urllc_env.feasibility.growth import MOST_LISTED_USERS, maximal_sets, subset_members
from urllc_env.simulation.episodes import Episode


def miss_bound(episode: Episode, deadlines: Ints) -> float:
    """The fewest misses of a linear program in which each slot may mix its servable sets.

    Variables: the share of slot t given to each maximal set, and the share of each packet sent
    in each slot of its life. Solved by HiGHS.
    """
    from scipy import optimize, sparse

    if episode.error_variance is not None or episode.lots is not None:
        raise ValueError("the bound needs known channels, and decoding errors that are not drawn")
    due = due_packets(episode, deadlines)
    slots, num_users = due.shape
    if num_users > MOST_LISTED_USERS:
        raise ValueError(
            f"the bound lists all servable sets, so it takes up to {MOST_LISTED_USERS} users"
        )
    arrival, owner = np.nonzero(due)
    if not len(owner):
        return 0.0
    packet, wait = np.nonzero(np.arange(deadlines.max()) < deadlines[owner, None])
    send_cell = (arrival[packet] + wait) * num_users + owner[packet]
    wanted = np.zeros(slots * num_users, np.bool_)
    wanted[send_cell] = True
    targets, budget = episode.problem.sinr_targets[0], episode.problem.power
    set_slot, subsets = np.nonzero(
        maximal_sets(
            episode.channels[:-1], np.tile(targets, (slots, 1)), budget, wanted.reshape(due.shape)
        )
    )
    member_set, member = np.nonzero(subset_members(subsets, num_users))

    def ones(rows: Ints, columns: Ints, height: int, width: int) -> sparse.coo_array:
        return sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(height, width))

    sends, sets = np.arange(len(packet)), np.arange(len(subsets))
    offered = ones(set_slot[member_set] * num_users + member, member_set, due.size, len(sets))
    matrix = sparse.block_array(
        [
            [ones(packet, sends, len(owner), len(sends)), None],  # a packet is sent once
            [None, ones(set_slot, sets, slots, len(sets))],  # a slot is spent once
            [ones(send_cell, sends, due.size, len(sends)), -offered],  # only members send
        ]
    )
    limits = np.concatenate([np.ones(len(owner) + slots), np.zeros(due.size)])
    costs = np.concatenate([-np.ones(len(sends)), np.zeros(len(sets))])
    result = optimize.linprog(costs, A_ub=matrix, b_ub=limits, method="highs")
    if not result.success:
        raise RuntimeError(f"HiGHS could not solve the bound: {result.message}")
    # Misses are whole, so rounding up keeps it a bound.
    return float(max(0, np.ceil(len(owner) + result.fun - 1e-4)))
