"""A block's servable sets by weight, as the columns of the band's linear program."""

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.decoding import branch_and_bound
from urllc_env.decoding.band import heaviest_among
from urllc_env.feasibility import uplink
from urllc_env.feasibility.growth import largest_size


@compiled
def price(
    channels: Complexes, targets: Floats, budget: float, users: Ints, weights: Floats, nodes: int
) -> tuple[Ints, float]:
    """The heaviest set of `users` found in so many `nodes`, and a bound on any set's weight."""
    size = len(users)
    if not size:
        return users, 0.0
    geometry, own = uplink.empty_geometry(size, channels.shape[1]), weights[users]
    uplink.gather(geometry, channels, targets, budget, users, size)
    search = branch_and_bound.start(geometry, own, np.zeros(size, np.bool_))
    depth = branch_and_bound.advance(geometry, search, 0, nodes)
    chosen, bound = search.best, own[search.best].sum()
    for node in range(depth + 1):
        bound = max(bound, branch_and_bound.bound_at(geometry, search, node))
    if depth >= 0:
        other = heaviest_among(channels, targets, budget, users, weights, 0)
        chosen = other if own[other].sum() > own[chosen].sum() else chosen
    return users[chosen], bound


@compiled
def list_heavy_sets(
    channels: Complexes,
    targets: Floats,
    budget: float,
    users: Ints,
    weights: Floats,
    least: float,
    found: Bools,
    nodes: int,
) -> tuple[int, bool]:
    """Write to `found` (N, K) servable sets of `users` that weigh at least `least`.

    Returns how many, and whether every such set is contained in one of them.
    """
    users = users[np.argsort(-weights[users])]
    size, own = len(users), weights[users]
    geometry = uplink.empty_geometry(size, channels.shape[1])
    uplink.gather(geometry, channels, targets, budget, users, size)
    room = largest_size(geometry) if size else 0
    path, x, work = np.empty(room + 1, np.int64), np.empty(room + 1), uplink.workspace_for(room + 1)
    depth, candidate, count, is_leaf = 0, 0, 0, False
    for _ in range(nodes):
        weight = own[path[:depth]].sum()
        if (
            candidate < size
            and depth < room
            and weight + own[candidate : candidate + room - depth].sum() >= least
        ):
            path[depth], candidate = candidate, candidate + 1
            if uplink.cold_load(geometry, path, depth + 1, x, work) < np.inf:
                depth, is_leaf = depth + 1, True
            continue
        if is_leaf and weight >= least:
            if count == len(found):
                break
            for position in path[:depth]:
                found[count, users[position]] = True
            count += 1
        if depth == 0:
            return count, True
        depth, candidate, is_leaf = depth - 1, path[depth - 1] + 1, False
    return count, False
