"""The states and reports of separate networks, as those of one batch."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from urllc_env.network.mac.harq import Settled, Tries
from urllc_env.network.mac.history import History
from urllc_env.network.simulation import NetworkReport
from urllc_env.network.state import NetworkState
from urllc_env.physics.problem import ProblemBatch


def join_histories(histories: Sequence[History]) -> History:
    """With arrays of its own, which hold no other episodes."""
    lengths = np.concatenate([history.lengths for history in histories])
    joined = History((len(lengths), *histories[0].shape[1:]), lengths)
    for age in reversed(range(joined.shape[1])):
        joined = joined.after(np.concatenate([history.at(age) for history in histories]), lengths)
    return joined


_JOINS: dict[type, Any] = {
    np.ndarray: np.concatenate,
    ProblemBatch: ProblemBatch.join,
    History: join_histories,
}
"""A state's fields of other types are settings."""


def join_states(states: Sequence[NetworkState]) -> NetworkState:
    """Of networks with the same setting. Its arrays are copies."""
    first = states[0]
    joined = {"deadlines": first.deadlines.copy()}  # the one array that does not go by episode
    for field in fields(first):
        join = _JOINS.get(type(getattr(first, field.name)))
        if join is not None and field.name not in joined:
            joined[field.name] = join([getattr(state, field.name) for state in states])
    return replace(first, **joined)  # type: ignore[arg-type]


def join_reports(reports: Sequence[NetworkReport]) -> NetworkReport:
    """Of networks with one episode each."""
    *arrays, packets, tries = zip(*reports, strict=True)
    tries_by_row = [own._replace(rows=own.rows + row) for row, own in enumerate(tries)]
    return NetworkReport._make(
        [
            *map(np.concatenate, arrays),
            Settled._make(map(np.concatenate, zip(*packets, strict=True))),
            Tries._make(map(np.concatenate, zip(*tries_by_row, strict=True))),
        ]
    )
