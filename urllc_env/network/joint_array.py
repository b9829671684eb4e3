"""The letter's problem on all S·Nt antennas of a network, block after block."""

from collections.abc import Callable
from typing import Any

import numpy as np

from urllc_env.arrays import Bools, Ints, as_mask
from urllc_env.network.phy.admission import admit_mask, coherence_of
from urllc_env.network.phy.clusters import joint_links, ranked_stations
from urllc_env.network.state import NetworkState
from urllc_env.physics.problem import Problem, require_packets


def on_joint_array(state: NetworkState, method: Callable[[Problem], Any], *, trusts: bool) -> Bools:
    """(N, B, U) the users to serve, of those who have a packet ready and no block yet.

    `method` chooses under the sum of the stations' budgets, which allows more than the network can
    do. So users then leave the set until a mask's beams, with their clusters and each station's own
    budget, are predicted to meet all targets. With `trusts`, both steps take the estimates as true.
    """
    masks = np.zeros(state.interference.shape, np.bool_)
    waiting = state.ready > 0
    for row, block in np.ndindex(masks.shape[:2]):
        if not len(users := np.flatnonzero(waiting[row])):
            continue
        if len(users) > (most := getattr(method, "most_joint_users", len(users))):
            raise ValueError(
                f"the optimum on the joint array takes at most {most} waiting users, and "
                f"{len(users)} wait here; use beam, or a smaller network"
            )
        answer = method(_problem(state, row, block, users, trusts))
        if getattr(answer, "upper_bound", None) is not None and not answer.proven:
            raise ValueError("the optimum on the joint array was not proven within its time_limit")
        users = _within_budgets(state, row, block, users[chosen_by(answer, len(users))], trusts)
        masks[row, block, users] = True
        waiting[row, users] = False
    return masks


def chosen_by(answer: Any, num_users: int) -> Bools:
    """(num_users,) whom a one-block method meant to serve, from its `Schedule` or its mask."""
    chosen = answer if getattr(answer, "believed", None) is None else answer.believed
    return as_mask(getattr(chosen, "mask", chosen), (num_users,))


def _problem(state: NetworkState, row: int, block: int, users: Ints, trusts: bool) -> Problem:
    """A `Problem` has one error variance for a user, so it gets the mean over the stations."""
    assert state.joint_channels is not None
    assert state.joint_error_variance is not None
    known = state.problems
    variances = None
    if not trusts and known.error_variance is not None:
        variances = state.joint_error_variance[row, block, users].mean(axis=1)
    return Problem(
        state.joint_channels[row, block, users].reshape(len(users), -1),
        known.sinr_targets[row, users],
        state.beam_budget,
        None if known.rates is None else known.rates[row, users],
        packets=require_packets(known.packets)[row, users],
        error_variance=variances,
    )


def _within_budgets(state: NetworkState, row: int, block: int, users: Ints, trusts: bool) -> Ints:
    assert state.joint_channels is not None
    assert state.joint_error_variance is not None
    users = users[state.joint_channels[row, block, users].any(axis=(1, 2))]
    links = joint_links(
        state.joint_channels[row, block, users],
        state.joint_error_variance[row, block, users] * (not trusts),
        ranked_stations(state.path_gains[row, users]),
        state.cluster_size,
        state.problems.power,
    )
    coherence = 1.0 if trusts else coherence_of(state.phase_error_deg)
    targets = state.problems.sinr_targets[row, users]
    kept: Ints = users[admit_mask(links, np.arange(len(users)), targets, coherence)]
    return kept
