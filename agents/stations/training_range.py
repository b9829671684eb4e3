"""The range of networks that an agent has seen, so that it can warn far outside it."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents.training_range import warn_outside_range
from urllc_env.arrays import Floats
from urllc_env.feasibility.checkers import Check
from urllc_env.names import require_known
from urllc_env.network.simulation import Network
from urllc_env.network.source import NetworkSource
from urllc_env.network.state import NetworkState
from urllc_env.physics.packets import BLOCKLENGTH
from urllc_env.physics.problem import require_packets
from urllc_env.simulation.traffic import Traffic

_NO_ERROR_DB = -40.0
"""A smaller estimation error counts as this one."""
_MOST_SLOTS_WATCHED = 64


class _Quantity(NamedTuple):
    words: str
    """What an agent meets outside the range, with its "{span}"."""
    measure: Callable[[NetworkState], Any]
    """One value, or one for each user."""
    below: float
    above: float
    """How far beyond the range a value may lie: as a factor, or else as a difference."""
    is_factor: bool = False

    def is_far_outside(self, values: Floats, low: float, high: float) -> bool:
        if self.is_factor:
            return bool((values < low / self.below).any() or (values > high * self.above).any())
        return bool((values < low - self.below).any() or (values > high + self.above).any())


def _snr_db(state: NetworkState) -> list[float]:
    """The mean in dB, over the users whom their station reaches."""
    gains = state.own_gains[state.own_gains > 0]
    return [10 * np.log10(state.problems.power * gains).mean()] if gains.size else []


def _target_db(state: NetworkState) -> Floats:
    return np.asarray(10 * np.log10(state.problems.sinr_targets[state.own_gains > 0]))


def _error_db(state: NetworkState) -> float:
    """The estimation error's variance over the path gain, as a mean over the users."""
    variances = state.problems.error_variance
    is_reached = state.own_gains > 0
    if variances is None or not is_reached.any():
        return _NO_ERROR_DB
    share = np.mean(variances.mean(axis=1)[is_reached] / state.own_gains[is_reached])
    return 10 * math.log10(max(share, 10 ** (_NO_ERROR_DB / 10)))


def _traffic(state: NetworkState) -> Traffic:
    return state.traffic or Traffic()


def _count(
    words: str, measure: Callable[[NetworkState], Any], below: float, above: float
) -> _Quantity:
    return _Quantity(words, measure, below, above, is_factor=True)


# The margins for SNRs, targets and users are those of the agents for one cell.
_QUANTITIES: dict[str, _Quantity] = {
    "snr_db": _Quantity("SNRs far outside the {span} dB", _snr_db, below=6, above=6),
    "target_db": _Quantity("SINR targets far outside the {span} dB", _target_db, below=5, above=5),
    "csi_error_db": _Quantity(
        "estimation errors far above the {span} dB", _error_db, below=math.inf, above=5
    ),
    "feedback_delay": _Quantity(
        "a feedback delay (in slots) other than the {span}",
        lambda state: _traffic(state).feedback_delay,
        below=0,
        above=0,
    ),
    # An NR frame sets these two, even where its feedback is made instant.
    "pilot_period": _count(
        "a pilot period (in slots) far above the {span}",
        lambda state: _traffic(state).pilot_period,
        below=math.inf,
        above=2,
    ),
    "blocklength": _count(
        "a blocklength far outside the {span} channel uses",
        lambda state: require_packets(state.problems.packets)[..., BLOCKLENGTH],
        below=2,
        above=2,
    ),
    "num_stations": _count(
        "far more stations than the {span}",
        lambda state: state.num_stations,
        below=math.inf,
        above=4,
    ),
    "num_users": _count(
        "far more users a station than the {span}",
        lambda state: np.count_nonzero(state.own_gains, axis=1) / state.num_stations,
        below=math.inf,
        above=4,
    ),
    "num_blocks": _count(
        "a number of blocks far outside the {span}",
        lambda state: state.interference.shape[1],
        below=2,
        above=2,
    ),
    "num_antennas": _count(
        "a number of antennas far outside the {span}",
        lambda state: state.problems.channels.shape[3],
        below=2,
        above=2,
    ),
    # Trained up to 6 slots, the shipped agent is behind a tuned rule at 8.
    "deadline": _count(
        "deadlines (in slots) far outside the {span}",
        lambda state: state.deadlines,
        below=1.5,
        above=1.25,
    ),
}


@dataclass(frozen=True)
class NetworkRange:
    spans: dict[str, list[float]]
    """The least and the most of each quantity."""
    cooperations: list[str]

    def __post_init__(self) -> None:
        for name, (low, high) in self.spans.items():
            require_known("quantity", name, _QUANTITIES)
            if not low <= high:
                raise ValueError(f"the span of {name} must rise, got {low} to {high}")

    @classmethod
    def of(cls, sources: Iterable[NetworkSource], drops: int) -> "NetworkRange":
        """From the first slots on so many `drops` of each source."""
        rng = np.random.default_rng(0)
        states = [
            state for source in sources for _ in range(drops) for state in _states(source, rng)
        ]
        spans = {}
        for name, quantity in _QUANTITIES.items():
            values = np.concatenate([np.ravel(quantity.measure(state)) for state in states])
            if values.size:
                spans[name] = [round(float(values.min()), 1), round(float(values.max()), 1)]
        return cls(spans, sorted({state.cooperation for state in states}))

    def departures(self, state: NetworkState) -> Iterator[str]:
        """In words, each way in which `state` lies far outside."""
        for name, (low, high) in self.spans.items():
            quantity = _QUANTITIES[name]
            if quantity.is_far_outside(np.ravel(quantity.measure(state)), low, high):
                span = f"{round(low)}" if round(low) == round(high) else f"{low:.0f} to {high:.0f}"
                yield quantity.words.format(span=span)
        if state.cooperation not in self.cooperations:
            yield f"another cooperation than the {' and '.join(map(repr, self.cooperations))}"


class RangeWatch:
    """Warns of states outside a range. It looks only when the drops or the setting change."""

    def __init__(self, trained: NetworkRange | None) -> None:
        self._trained = trained
        self._last_seen: tuple[Any, ...] = ()

    def warn_if_strange(self, state: NetworkState) -> None:
        if self._trained is None:
            return
        problems = state.problems
        seen = (
            problems.channels.shape,
            problems.power,
            problems.sinr_targets.tobytes(),
            None if problems.error_variance is None else problems.error_variance.flat[0],
            state.own_gains.tobytes(),
            state.deadlines.tobytes(),
            state.cooperation,
            _traffic(state).feedback_delay,
            _traffic(state).pilot_period,
        )
        if seen != self._last_seen:
            self._last_seen = seen
            for words in self._trained.departures(state):
                warn_outside_range(words)


def _states(source: NetworkSource, rng: np.random.Generator) -> Iterator[NetworkState]:
    """Of one drop, with the freshest estimates and with the oldest."""
    network = Network(source, 1, Check("duality"))
    network.start([source.draw(rng)])
    yield network.state()
    later_slots = min(source.traffic.pilot_period, source.length, _MOST_SLOTS_WATCHED) - 1
    for _ in range(later_slots):
        network.send(np.zeros(network.shape))
    if later_slots:
        yield network.state()
