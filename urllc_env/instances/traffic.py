"""Episodes over time: packet arrivals and fading, drawn whole so that no action can sway them."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from urllc_env.arrays import (
    Bools,
    Complexes,
    Floats,
    Ints,
    as_floats,
    as_positive,
    per_user,
    require_count,
)
from urllc_env.instances.ageing import Lots, aged, draw_lots
from urllc_env.instances.blocks import as_one_block
from urllc_env.instances.clusters import SampleClusters
from urllc_env.instances.fading import fading_of, rayleigh_fading
from urllc_env.instances.knowledge import PerUser
from urllc_env.instances.report import warn_of_unscored
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.streams import ProblemSource, stored_channels
from urllc_env.names import require_known
from urllc_env.physics.channels import jakes_correlation, jakes_speed
from urllc_env.physics.problem import ProblemBatch

_DEFAULT_CORRELATION = 0.9
_DEFAULT_LENGTH = 200


class _Slots(NamedTuple):
    problem: ProblemBatch  # the first slot, as a batch of one
    channels: Complexes  # (T + 1, K, Nt)
    arrivals: Bools  # (T + 1, K)


class Episode(_Slots):
    """T slots, and one more that only the last observation shows. It unpacks into three."""

    error_variance: Floats | None = None  # (T + 1, K) if `channels` are estimates
    lots: Lots | None = None  # if decoding errors are drawn


@dataclass(frozen=True)
class Traffic:
    """Arrivals, deadlines and fading over slots. The first three fields may be given per user."""

    arrivals: str | tuple[str, ...] = "bernoulli"
    """One of "bernoulli", "periodic" (random phase) and "bursty" (on and off)."""
    arrival_rate: PerUser = 0.35
    """Mean packets per slot, in [0, 1]."""
    deadline: int | tuple[int, ...] = 4
    """Slots in which a packet may be sent, counting the one it arrives in."""
    burst_length: float = 4.0
    """Mean slots in a burst, with one packet in each."""
    correlation: float | None = None
    """Of the fading between neighbouring slots. 0.9 unless given, or set by `speed`."""
    speed: float | None = None
    """In m/s."""
    carrier: float = 3.5e9
    """In Hz."""
    slot_length: float = 1e-3
    """In seconds."""
    episode_length: int | None = None
    """In slots. 200 unless given, or fewer if stored channels run out."""
    _: KW_ONLY
    pilot_period: int = 1
    """Slots from one channel estimate to the next. In between, the estimate ages."""
    draw_errors: bool = False
    """Each transmission fails with its error probability on the true channel, and is kept."""

    def __post_init__(self) -> None:
        for name in ("burst_length", "correlation", "speed", "carrier", "slot_length"):
            if np.ndim(getattr(self, name)):
                raise ValueError(f"{name} must be one value, got {getattr(self, name)!r}")
        for kind in np.ravel(self.arrivals).tolist():
            require_known("arrivals", kind, _PROCESSES)
        for deadline in np.ravel(self.deadline).tolist():
            require_count("deadline", deadline)
        require_count("pilot_period", self.pilot_period)
        if not isinstance(self.draw_errors, bool):
            raise ValueError(f"draw_errors must be True or False, got {self.draw_errors!r}")
        if self.episode_length is not None:
            require_count("episode_length", self.episode_length)
        rates = as_floats("arrival_rate", self.arrival_rate)
        if not np.all((rates >= 0) & (rates <= 1)):
            raise ValueError(f"arrival_rate must lie in [0, 1], got {self.arrival_rate}")
        if not 1 <= as_floats("burst_length", self.burst_length) < np.inf:
            raise ValueError(f"burst_length must be at least 1, got {self.burst_length}")
        if self.correlation is not None and self.speed is not None:
            raise ValueError("give correlation or speed, not both")
        if not abs(as_floats("correlation", self.fading_correlation)) <= 1:
            raise ValueError(f"correlation must lie in [-1, 1], got {self.correlation}")
        needs = {} if self.speed is not None else {"carrier": "a speed", "slot_length": "a speed"}
        if "bursty" not in np.ravel(self.arrivals):
            needs["burst_length"] = "bursty arrivals"
        for name, need in needs.items():
            if as_positive(name, getattr(self, name)) != getattr(Traffic, name):
                warnings.warn(f"{name} has no effect without {need}", stacklevel=1)

    @property
    def fading_correlation(self) -> float:
        if self.speed is not None:
            return jakes_correlation(self.speed, self.carrier, self.slot_length)
        return _DEFAULT_CORRELATION if self.correlation is None else self.correlation

    def describe(self) -> dict[str, Any]:
        # Keyword fields are left out at their defaults, so that stored descriptions still match.
        usual = [f.name for f in fields(self) if f.kw_only and getattr(self, f.name) == f.default]
        return {k: np.asarray(v).tolist() for k, v in asdict(self).items() if k not in usual}


TRAFFIC_FIELDS = tuple(field.name for field in fields(Traffic))


def part_traffic(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that are fields of `Traffic`, and the scenario's. Some may be both."""
    traffic = {name: value for name, value in options.items() if name in TRAFFIC_FIELDS}
    shared = ("speed", "carrier") if "estimate_age" in options else ()
    return traffic, {k: v for k, v in options.items() if k not in traffic or k in shared}


class EpisodeSource:
    """Draws episodes of `traffic` on `source`. Stored channels are replayed as slots."""

    def __init__(self, source: ProblemSource, traffic: Traffic) -> None:
        source = as_one_block(source)
        self._stored = stored_channels(source)
        self._knowledge = source.knowledge if isinstance(source, Scenario) else None
        if getattr(source, "hall", None) and self._knowledge and traffic.speed is not None:
            if traffic.carrier not in (Traffic.carrier, self._knowledge.carrier):
                raise ValueError("set a hall's carrier in its scenario, not in the traffic")
            traffic = replace(traffic, carrier=self._knowledge.carrier)
        traffic = self._at_the_scenarios_speed(traffic)
        self.source, self.traffic = source, traffic
        self.has_error = getattr(source, "has_error", False) or traffic.pilot_period > 1
        # The fading acts on the channels, and the estimation then on every slot.
        self._unestimated = source.without_error() if isinstance(source, Scenario) else source
        self._hall = source.factory_hall if isinstance(source, Scenario) else None
        num_users = source.num_users
        self.deadlines: Ints = per_user("deadline", traffic.deadline, num_users)
        self._kinds = per_user("arrivals", traffic.arrivals, num_users)
        self._rates: Floats = per_user("arrival_rate", traffic.arrival_rate, num_users)
        busiest = traffic.burst_length / (1 + traffic.burst_length)
        if np.any(self._rates[self._kinds == "bursty"] > busiest):
            raise ValueError(
                f"bursts of {traffic.burst_length:g} slots allow an arrival_rate of at most "
                f"{busiest:.3g}"
            )
        self.length = traffic.episode_length or _DEFAULT_LENGTH
        if self._stored is None:
            self._fading = fading_of(self._unestimated)
        else:
            samples = len(self._stored.channels)
            if (traffic.episode_length or 0) > samples:
                raise ValueError(f"episode_length {self.length} exceeds the {samples} samples")
            if self._stored.stream is not None:
                warnings.warn(
                    "drawn samples are independent, so users change in every slot", stacklevel=2
                )
            ages = self._knowledge is not None and self._knowledge.speed is not None
            if traffic.correlation is not None or (traffic.speed is not None and not ages):
                raise ValueError("correlation and speed have no effect on your own channels")
            self.length = min(self.length, samples)
        if traffic.pilot_period > 1 and (
            self._stored or self._hall or self._fading is not rayleigh_fading
        ):
            raise ValueError("pilot_period needs the built-in cell's Gauss-Markov fading")

    def _at_the_scenarios_speed(self, traffic: Traffic) -> Traffic:
        """Users move at one speed, for their estimates' age and for the fading alike."""
        known = self._knowledge
        if known is None or known.speed is None or traffic.correlation is not None:
            return traffic
        if traffic.speed is None:
            return replace(traffic, speed=known.speed, carrier=known.carrier)
        if (traffic.speed, traffic.carrier) != (known.speed, known.carrier):
            raise ValueError("the traffic's speed and carrier differ from the scenario's")
        return traffic

    def draw(self, rng: np.random.Generator, index: int | None = None) -> Episode:
        """With `index`, stored channels give their `index`-th stretch and not a random one."""
        problem, channels = self._slots(rng, index)
        slots = len(channels)
        # One draw serves every process and rate, so that loads are compared on the same channels.
        uniforms = rng.random((slots, self.source.num_users))
        arrivals = np.empty(uniforms.shape, np.bool_)
        for kind in set(self._kinds):
            users = self._kinds == kind
            arrivals[:, users] = _PROCESSES[kind](
                uniforms[:, users], self._rates[users], self.traffic.burst_length
            )
        return self._estimated(Episode(problem, channels, arrivals), uniforms)

    def _slots(self, rng: np.random.Generator, index: int | None) -> tuple[ProblemBatch, Complexes]:
        """The first slot's problem, and the channels (T + 1, K, Nt) before estimation."""
        source, traffic, slots = self._unestimated, self.traffic, self.length + 1
        if self._hall is not None and isinstance(source, Scenario):
            speed = traffic.speed
            if speed is None:
                speed = jakes_speed(
                    traffic.fading_correlation, self._hall.carrier, traffic.slot_length
                )
            first, channels = self._hall.moving(
                rng, source.num_users, source.num_antennas, speed, traffic.slot_length, slots
            )
            return source.pose(rng, first), channels
        problem = source.draw(rng, 1)
        if self._stored is None:
            return problem, self._fading(rng, problem, traffic.fading_correlation, slots)
        replayed = self._stored.replay(rng, self.length, source.num_users, index)
        # The path gains are those of another sample.
        return replace(problem, path_gains=None, positions=None), np.concatenate(
            [replayed, replayed[-1:]]
        )

    def _estimated(self, episode: Episode, key: Floats) -> Episode:
        problem, fresh, traffic = episode.problem, episode.channels, self.traffic
        gains, variances = None if problem.path_gains is None else problem.path_gains[0], None
        if self._knowledge is not None and self._unestimated is not self.source:
            fresh, variances = self._knowledge.estimates(fresh, gains)
        known, spread = fresh, variances
        if traffic.pilot_period > 1:
            assert gains is not None
            if self._knowledge is not None:
                gains = gains * self._knowledge.share(gains)
            period = traffic.pilot_period
            known, spread = aged(fresh, variances, gains, traffic.fading_correlation, period)
            if variances is not None:
                variances = variances[np.arange(len(fresh)) // period * period]
        lots = draw_lots(fresh, variances, key) if traffic.draw_errors else None
        if spread is not None:
            problem = replace(problem, channels=known[:1], error_variance=spread[:1])
        episode = Episode(problem, known, episode.arrivals)
        episode.error_variance, episode.lots = spread, lots
        return episode

    def clusters(self, episodes: int, *, is_quiet: bool = False) -> Sequence[Hashable]:
        """A label for each `index` of `draw`, shared by episodes on the same stored drop.

        Unless `is_quiet`, warns of stored samples that are left out, or alike.
        """
        if self._stored is None:
            return range(episodes)
        offered = len(self._stored.channels)
        scored = min(episodes, offered // self.length) * self.length
        if scored < offered and not is_quiet:
            has_room = offered - scored >= self.length
            advice = "raise episodes" if has_room else "choose an episode_length that divides them"
            warn_of_unscored(str(scored), offered, advice)
        runs = SampleClusters(self._stored)
        if runs.guess and not is_quiet:
            warnings.warn(runs.guess, stacklevel=3)
        stretches = (self._stored.stretch(self.length, index) for index in range(episodes))
        return [runs.label(stretch[self.length // 2]) for stretch in stretches]


def _bernoulli(uniforms: Floats, rates: Floats, burst_length: float) -> Bools:
    return uniforms < rates


def _periodic(uniforms: Floats, rates: Floats, burst_length: float) -> Bools:
    due = np.floor(uniforms[0] + rates * np.arange(len(uniforms) + 1)[:, None])
    arrivals: Bools = np.diff(due, axis=0) > 0
    return arrivals


def _bursty(uniforms: Floats, rates: Floats, burst_length: float) -> Bools:
    stays_on, turns_on = 1 - 1 / burst_length, rates / (1 - rates) / burst_length
    on = uniforms < rates
    for slot in range(1, len(on)):
        on[slot] = uniforms[slot] < np.where(on[slot - 1], stays_on, turns_on)
    return on


_PROCESSES = {"bernoulli": _bernoulli, "periodic": _periodic, "bursty": _bursty}
