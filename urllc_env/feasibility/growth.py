"""Growing a servable set one user at a time, under the exact check. Compiled."""

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.feasibility import uplink
from urllc_env.feasibility.uplink import EXACT, FULL_LOAD, Geometry, Workspace

MOST_LISTED_USERS = 12
"""Up to here, all servable sets of a slot can be listed."""


def most_users(targets: Floats, num_antennas: int) -> int:
    """No servable set is larger, since Σ γ/(1+γ) stays below Nt."""
    return int(np.sum(np.cumsum(np.sort(targets / (1 + targets))) < num_antennas))


@compiled
def largest_size(geometry: Geometry) -> int:
    """At least `most_users`, without sorting."""
    targets = geometry.targets
    least = np.inf
    for target in targets:
        least = min(least, target / (1 + target))
    return int(min(len(targets), geometry.units.shape[1] / least))


@compiled
def load_with(
    geometry: Geometry,
    users: Ints,
    size: int,
    x: Floats,
    newcomer: int,
    residue: float,
    trial: Floats,
    work: Workspace,
    tolerance: float,
) -> float:
    """Put `newcomer` at `users[size]` and settle into `trial`, from the set's solution `x`."""
    users[size] = newcomer
    for row in range(size):
        trial[row] = x[row]
    trial[size] = residue / geometry.targets[newcomer]
    return uplink.settle(geometry, users, size + 1, trial, work, tolerance)


@compiled
def extension_loads(geometry: Geometry, mask: Bools, allowed: Bools, loads: Floats) -> float:
    """Write to `loads` (K,) the load of `mask` plus each `allowed` user; else infinity.

    Returns the load of `mask` itself.
    """
    users = np.empty(len(mask) + 1, np.int64)
    size = uplink.list_users(mask, users)
    work, x, trial = uplink.workspace_for(size + 1), np.empty(size + 1), np.empty(size + 1)
    load = uplink.cold_load(geometry, users, size, x, work)
    factor = work.factor.copy()
    for user in range(len(mask)):
        loads[user] = np.inf
        if load < np.inf and allowed[user] and not mask[user]:
            residue = uplink.residue_of(geometry.gram, users, size, factor, user)
            if load + geometry.targets[user] * geometry.inverse_snr[user] / residue <= FULL_LOAD:
                loads[user] = load_with(geometry, users, size, x, user, residue, trial, work, EXACT)
    return load


@compiled
def batch_extension_loads(
    channels: Complexes, targets: Floats, budget: float, masks: Bools, allowed: Bools
) -> tuple[Floats, Floats]:
    """`extension_loads` for N problems: the sets' loads (N,) and the extensions' (N, K)."""
    own, extended = np.empty(len(masks)), np.empty(masks.shape)
    for row in range(len(masks)):
        geometry = uplink.geometry_of(channels[row], targets[row], budget)
        own[row] = extension_loads(geometry, masks[row], allowed[row], extended[row])
    return own, extended


@compiled
def fill_in_order(channels: Complexes, targets: Floats, budget: float, order: Ints) -> Bools:
    """(K,) mask from going through `order` and adding each user who still fits."""
    geometry = uplink.geometry_of(channels, targets, budget)
    room = largest_size(geometry) + 1
    users, work = np.empty(room, np.int64), uplink.workspace_for(room)
    x, trial = np.empty(room), np.empty(room)
    mask = np.zeros(len(targets), np.bool_)
    size = 0
    for user in order:
        if load_with(geometry, users, size, x, user, 1.0, trial, work, EXACT) < np.inf:
            mask[user] = True
            size += 1
            x, trial = trial, x
    return mask


@compiled
def servable_table(channels: Complexes, targets: Floats, budget: float, allowed: Bools) -> Bools:
    """(2^K,) whether each subset of `allowed` fits. Bit k of the index stands for user k."""
    num_users = len(targets)
    geometry = uplink.geometry_of(channels, targets, budget)
    users, work = np.empty(num_users, np.int64), uplink.workspace_for(num_users)
    x = np.empty(num_users)
    table = np.zeros(1 << num_users, np.bool_)
    for subset in range(len(table)):
        size, possible = 0, True
        for user in range(num_users):
            if subset >> user & 1:
                # Servable sets are closed under removal, so most need no check.
                possible = allowed[user] and table[subset ^ (1 << user)]
                if not possible:
                    break
                users[size] = user
                size += 1
        table[subset] = possible and uplink.cold_load(geometry, users, size, x, work) < np.inf
    return table


@compiled
def maximal_sets(channels: Complexes, targets: Floats, budget: float, allowed: Bools) -> Bools:
    """(N, 2^K) for N problems, the sets of a `servable_table` to which nobody can be added."""
    count, num_users = targets.shape
    maximal = np.empty((count, 1 << num_users), np.bool_)
    for row in range(count):
        table = servable_table(channels[row], targets[row], budget, allowed[row])
        maximal[row] = table
        for subset in np.flatnonzero(table):
            for user in range(num_users):
                if subset >> user & 1:
                    maximal[row, subset ^ (1 << user)] = False
    return maximal


def subset_members(subsets: Ints, num_users: int) -> Bools:
    """(..., K) masks of indices into a `servable_table`."""
    return (subsets[..., None] >> np.arange(num_users) & 1).astype(np.bool_)
