"""Episodes over time: packet arrivals and fading, drawn whole so that no action can sway them."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import (
    Bools,
    Complexes,
    Floats,
    Ints,
    per_user,
)
from urllc_env.instances.ageing import Lots, aged, draw_lots
from urllc_env.instances.blocks import as_one_block
from urllc_env.instances.clusters import SampleClusters
from urllc_env.instances.fading import fading_of, rayleigh_fading
from urllc_env.instances.report import warn_of_unscored
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.streams import ProblemSource, stored_channels
from urllc_env.instances.traffic import ARRIVALS, Traffic
from urllc_env.physics.channels import jakes_speed
from urllc_env.physics.problem import ProblemBatch

_DEFAULT_LENGTH = 200


class _Slots(NamedTuple):
    problem: ProblemBatch  # the first slot, as a batch of one
    channels: Complexes  # (T + 1, K, Nt)
    arrivals: Bools  # (T + 1, K)


class Episode(_Slots):
    """T slots, and one more that only the last observation shows. It unpacks into three."""

    error_variance: Floats | None = None  # (T + 1, K) if `channels` are estimates
    lots: Lots | None = None  # if decoding errors are drawn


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
        kinds = per_user("arrivals", traffic.arrivals, num_users)
        self._users_by_kind = {kind: kinds == kind for kind in set(kinds)}
        self._rates: Floats = per_user("arrival_rate", traffic.arrival_rate, num_users)
        busiest = traffic.burst_length / (1 + traffic.burst_length)
        if np.any(self._rates[kinds == "bursty"] > busiest):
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
        for kind, users in self._users_by_kind.items():
            arrivals[:, users] = ARRIVALS[kind](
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
