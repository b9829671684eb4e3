"""The heaviest set that keeps its promise on estimated channels, among those that a beam offers."""

from collections.abc import Iterator

import numpy as np

from urllc_env.arrays import Bools, Floats
from urllc_env.decoding import beam_search
from urllc_env.decoding.known import WEIGHT_POWER, heaviest_set
from urllc_env.feasibility.checkers import serve
from urllc_env.feasibility.margins import hopeful_view
from urllc_env.feasibility.uplink import geometry_of
from urllc_env.physics.problem import Problem
from urllc_env.physics.schedule import Schedule

_SETS_PER_TRY = 4


def heaviest_verified(problem: Problem, weights: Floats, tries: int = 3) -> Schedule:
    """The first candidate that passes, in order of total `weights` (K,). Users of 0 stay out.

    With no error, as in a slot with pilots or an all-zero block, it is the exact search's set.
    """
    if problem.error_variance is None:
        geometry = geometry_of(problem.channels, problem.sinr_targets, problem.power)
        return serve(problem, heaviest_set(geometry, weights))
    # Sets of heavy users often fail where a larger set of cheap ones would pass and weigh more.
    tastes = [weights] if len(np.unique(weights[weights > 0])) < 2 else [weights, np.sign(weights)]
    found = (
        mask for taste in tastes for size in candidates(problem, taste, tries) for mask in size
    )
    masks = {mask.tobytes(): mask for mask in found}.values()
    for mask in sorted(masks, key=lambda mask: -float(weights @ mask)):
        if (schedule := serve(problem, mask)).count:
            return schedule
    return serve(problem, np.zeros(problem.num_users, np.bool_))


def candidates(problem: Problem, weights: Floats, tries: int) -> Iterator[Bools]:
    """For each size from 1, up to `tries` masks (N, K) that need little power for their weight."""
    users = np.arange(problem.num_users)
    lone = np.flatnonzero((weights > 0) & (problem.snr >= problem.sinr_targets))
    # A lone user is judged quickly, and its error level can matter more than its gain.
    merits = weights * (problem.snr / problem.sinr_targets) ** 1e-6
    yield lone[np.argsort(-merits[lone], kind="stable"), None] == users

    view = hopeful_view(problem.batch())
    geometry = geometry_of(view.channels[0], view.sinr_targets[0], view.power)
    with np.errstate(divide="ignore"):
        bonuses = WEIGHT_POWER * np.log(weights)
    level = beam_search.next_level(geometry, beam_search.root(), bonuses, _SETS_PER_TRY * tries)
    while len(
        (level := beam_search.next_level(geometry, level, bonuses, _SETS_PER_TRY * tries)).ranks
    ):
        yield (level.users[np.argsort(level.ranks)[:tries], :, None] == users).any(axis=1)
