"""Depth-first search for the servable set of most weight. Compiled, and resumable.

Uplink powers only grow as users join. So any superset of S needs at least the power of S plus,
for each added user, the power that it would need beside S as S stands: its cost. A node keeps its
candidates in order of cost, and is cut when the cheapest that fit cannot beat the best set.
"""

from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.feasibility import uplink
from urllc_env.feasibility.growth import largest_size, load_with
from urllc_env.feasibility.uplink import EXACT, FULL_LOAD, Geometry, Workspace

NODES_PER_CALL = 2000
"""Compiled code cannot be interrupted. Returning this often lets Ctrl-C through."""
# Lower bounds on power are enough to cut with. Only a new best set is settled exactly.
_ROUGH = 0.3
_TIE = 1e-9


class Search(NamedTuple):
    """The whole state of a search. Row d of each array belongs to the node with d users."""

    weights: Floats  # (K,) users of weight 0 are left out
    best: Bools  # (K,) the best set so far
    users: Ints  # (M,) the current path
    x: Floats  # (M, M)
    loads: Floats  # (M,)
    candidates: Ints  # (M, K) in order of cost
    costs: Floats  # (M, K)
    counts: Ints  # (M,) candidates at each node
    cursors: Ints  # (M,) the next candidate to branch on
    work: Workspace


@compiled
def start(geometry: Geometry, weights: Floats, incumbent: Bools) -> Search:
    """A search at its root, which has to beat the servable set `incumbent`."""
    num_users, room = len(weights), largest_size(geometry) + 2
    search = Search(
        weights,
        incumbent.copy(),
        np.zeros(room, np.int64),
        np.zeros((room, room)),
        np.zeros(room),
        np.zeros((room, num_users), np.int64),
        np.zeros((room, num_users)),
        np.zeros(room, np.int64),
        np.zeros(room, np.int64),
        uplink.workspace_for(room),
    )
    _open_node(geometry, search, 0, np.flatnonzero(weights))
    return search


@compiled
def advance(geometry: Geometry, search: Search, depth: int, most_nodes: int) -> int:
    """Go on from `depth` for up to `most_nodes` nodes. Returns the depth reached, -1 when done."""
    users, weights, cursors, x = search.users, search.weights, search.cursors, search.x
    best = 0.0
    for user in range(len(weights)):
        best += weights[user] * search.best[user]
    for _ in range(most_nodes):
        while depth >= 0 and bound_at(geometry, search, depth) <= best * (1 + _TIE):
            depth -= 1
        if depth < 0:
            break
        cursor = cursors[depth]
        if cursor == search.counts[depth]:
            depth -= 1
            continue
        cursors[depth] += 1
        user = search.candidates[depth, cursor]
        value = weights[user]
        for row in range(depth):
            value += weights[users[row]]
        record = value > best * (1 + _TIE)
        residue = geometry.targets[user] * geometry.inverse_snr[user] / search.costs[depth, cursor]
        load = load_with(
            geometry,
            users,
            depth,
            x[depth],
            user,
            residue,
            x[depth + 1],
            search.work,
            EXACT if record else _ROUGH,
        )
        if load == np.inf:
            continue
        later = search.candidates[depth, cursor + 1 : search.counts[depth]]
        depth += 1
        search.loads[depth] = load
        if record:
            best = value
            search.best[:] = False
            for row in range(depth):
                search.best[users[row]] = True
        _open_node(geometry, search, depth, later)
    return depth


@compiled
def bound_at(geometry: Geometry, search: Search, depth: int) -> float:
    """The most weight that the unexplored branches of the node at `depth` can reach."""
    weights, targets = search.weights, geometry.targets
    first, count = search.cursors[depth], search.counts[depth]
    value, dimensions = 0.0, float(geometry.units.shape[1])
    for row in range(depth):
        value += weights[search.users[row]]
        dimensions -= targets[search.users[row]] / (1 + targets[search.users[row]])
    least_target, heaviest, total = np.inf, 0.0, 0.0
    load, fitting = search.loads[depth], 0
    for position in range(first, count):
        user = search.candidates[depth, position]
        least_target = min(least_target, targets[user])
        heaviest = max(heaviest, weights[user])
        total += weights[user]
        load += search.costs[depth, position]
        fitting += load <= FULL_LOAD
    room = np.floor(dimensions * (1 + 1 / least_target) + _TIE)
    return float(value + min(total, heaviest * min(fitting, room)))


@compiled
def _open_node(geometry: Geometry, search: Search, depth: int, offered: Ints) -> None:
    """Keep those of `offered` who may still fit, sorted by cost."""
    gram, targets, inverse_snr = geometry.gram, geometry.targets, geometry.inverse_snr
    candidates, costs, factor = search.candidates, search.costs, search.work.factor
    spare, count = FULL_LOAD - search.loads[depth], 0
    for user in offered:
        residue = uplink.residue_of(gram, search.users, depth, factor, user)
        cost = targets[user] * inverse_snr[user] / residue
        if cost <= spare:
            position = count
            while position > 0 and costs[depth, position - 1] > cost:
                costs[depth, position] = costs[depth, position - 1]
                candidates[depth, position] = candidates[depth, position - 1]
                position -= 1
            costs[depth, position], candidates[depth, position] = cost, user
            count += 1
    search.counts[depth], search.cursors[depth] = count, 0
