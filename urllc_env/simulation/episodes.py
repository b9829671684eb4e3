"""Episodes over time: packet arrivals and fading, drawn whole and independent of the actions."""

import warnings
import zlib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints, per_user
from urllc_env.instances.clusters import SampleClusters
from urllc_env.instances.report import warn_of_unscored
from urllc_env.instances.sources import ProblemSource, as_source
from urllc_env.physics.channels import Jakes, jakes_speed, rayleigh
from urllc_env.physics.problem import ProblemBatch
from urllc_env.simulation.ageing import Ageing
from urllc_env.simulation.fading import fading_of, rayleigh_fading
from urllc_env.simulation.motion import with_motion_of
from urllc_env.simulation.traffic import DEFAULT_LENGTH, Traffic


class Truth(NamedTuple):
    """What decides whether a transmission succeeds. The same for every scheduler."""

    channels: Complexes  # (..., K, Nt)
    uniforms: Floats  # (..., K) a packet is lost if its error probability is above this


class _Slots(NamedTuple):
    problem: ProblemBatch  # the first slot, as a batch of one
    channels: Complexes  # (T + 1, K, Nt)
    arrivals: Bools  # (T + 1, K)


class Episode(_Slots):
    """T slots, and one more that only the last observation shows. It unpacks into three."""

    error_variance: Floats | None = None  # (T + 1, K) if `channels` are estimates
    truth: Truth | None = None  # if decoding errors are drawn
    lots = property(lambda self: self.truth)  # its released name


class EpisodeSource:
    """Draws episodes of `traffic` on `source`. Stored channels are replayed as slots."""

    def __init__(self, source: ProblemSource, traffic: Traffic) -> None:
        self.scenario = source = as_source(source).with_blocks(False)
        self.traffic = traffic = with_motion_of(source, traffic)
        self.has_error = source.has_error or traffic.pilot_period > 1
        self.deadlines: Ints = per_user("deadline", traffic.deadline, source.num_users)
        self.arrivals = traffic.processes(source.num_users)
        self.length = traffic.episode_length or DEFAULT_LENGTH
        self._ageing, self._fading = Ageing(source.csi, traffic), None
        if source.stored is not None:
            self.length = _stored_length(source, traffic)
        elif source.factory_hall is None:
            self._fading = fading_of(source)
        if self._fading is not rayleigh_fading and (traffic.pilot_period > 1 or traffic.fading):
            name = "pilot_period" if traffic.pilot_period > 1 else "fading"
            raise ValueError(f"{name} needs the built-in cell's Rayleigh fading")

    @property
    def generates_warm_up(self) -> bool:
        """Whether a warm-up has channels of its own. If not, it goes round the episode's."""
        return self._fading is not None

    # Their released names.
    source = property(lambda self: self.scenario)
    has_past = generates_warm_up

    def draw(self, rng: np.random.Generator, index: int | None = None, warm_up: int = 0) -> Episode:
        """With `index`, stored channels give their `index`-th stretch and not a random one.

        `warm_up` slots go before the episode. They are drawn backwards in time from a stream of
        their own, so the episode itself is the same after any warm-up.
        """
        ageing = self._ageing
        problem, channels = self._slots(rng, index)
        gains = None if problem.path_gains is None else problem.path_gains[0]
        jakes = None
        if ageing.normalised_doppler is not None and gains is not None:
            jakes = Jakes(rng, channels[0], gains, ageing.normalised_doppler)
        uniforms = rng.random((self.length + 1, self.scenario.num_users))
        arrivals, slots = self.arrivals.draw(uniforms), np.arange(-warm_up, self.length + 1)
        pilots = ageing.last_pilots(slots)
        if warm_up:
            past = side_stream(uniforms, 1)
            earlier = np.concatenate([uniforms[:1], past.random((warm_up, uniforms.shape[1]))])
            arrivals = np.concatenate([self.arrivals.draw(earlier, -1)[:0:-1], arrivals])
            if jakes is None:
                channels = np.concatenate(
                    [self._past(past, problem, channels, -pilots[0]), channels]
                )
        if jakes is not None:
            measured, now = jakes.at(pilots), jakes.at(slots + ageing.pilot_lead)
        else:
            now = channels[-len(slots) :]
            measured = now if self.traffic.pilot_period == 1 else channels[pilots - pilots[0]]
        known, variances, centre, noise = ageing.estimates(slots, measured, now, gains)
        if variances is not None or warm_up:
            first = None if variances is None else variances[:1]
            problem = replace(problem, channels=known[:1], error_variance=first)
        episode = Episode(problem, known, arrivals)
        episode.error_variance = variances
        if self.traffic.draw_errors:
            episode.truth = Truth(centre.copy(), np.empty(arrivals.shape))
            for part, purpose in ((slice(warm_up, None), ()), (slice(warm_up), (2,))):
                own = side_stream(uniforms, *purpose)
                own.random(out=episode.truth.uniforms[part])
                if noise is not None:
                    episode.truth.channels[part] += rayleigh(own, noise[part], centre.shape[2])
        return episode

    def _slots(self, rng: np.random.Generator, index: int | None) -> tuple[ProblemBatch, Complexes]:
        """The first slot's problem, and the channels (T + 1, K, Nt) before estimation."""
        source, traffic, slots = self.scenario, self.traffic, self.length + 1
        if (hall := source.factory_hall) is not None:
            speed = traffic.speed
            if speed is None:
                speed = jakes_speed(traffic.fading_correlation, hall.carrier, traffic.slot_length)
            first, channels = hall.moving(
                rng, source.num_users, source.num_antennas, speed, traffic.slot_length, slots
            )
            return source.draw_known(rng, 1, first), channels
        problem = source.draw_known(rng, 1)
        if source.stored is not None:
            replayed = source.stored.replay(rng, self.length, source.num_users, index)
            problem = replace(problem, path_gains=None, positions=None)  # another sample's
            return problem, np.concatenate([replayed, replayed[-1:]])
        if self._fading is None or self._ageing.normalised_doppler is not None:
            return problem, problem.channels
        return problem, self._fading(rng, problem, traffic.fading_correlation, slots)

    def _past(
        self, rng: np.random.Generator, first: ProblemBatch, channels: Complexes, slots: int
    ) -> Complexes:
        if self._fading is None:
            return channels[np.arange(-slots, 0) % self.length]
        return self._fading(rng, first, self.traffic.fading_correlation, slots + 1)[:0:-1]

    def clusters(self, episodes: int, *, is_quiet: bool = False) -> Sequence[Hashable]:
        """A label for each `index` of `draw`, shared by episodes on the same stored drop.

        Unless `is_quiet`, warns of stored samples that are left out, or alike.
        """
        if (stored := self.scenario.stored) is None:
            return range(episodes)
        offered = len(stored.channels)
        scored = min(episodes, offered // self.length) * self.length
        if scored < offered and not is_quiet:
            has_room = offered - scored >= self.length
            advice = "raise episodes" if has_room else "choose an episode_length that divides them"
            warn_of_unscored(str(scored), offered, advice)
        runs = SampleClusters(stored)
        if runs.guess and not is_quiet:
            warnings.warn(runs.guess, stacklevel=3)
        stretches = (stored.stretch(self.length, index) for index in range(episodes))
        return [runs.label(stretch[self.length // 2]) for stretch in stretches]


def side_stream(key: Floats, *purpose: int) -> np.random.Generator:
    """A stream seeded by the draws `key`, so that using it leaves their own stream as it is."""
    return np.random.default_rng([zlib.crc32(key.data), *key.ravel()[:2].view(np.uint32), *purpose])


def _stored_length(source: ProblemSource, traffic: Traffic) -> int:
    assert source.stored is not None
    samples = len(source.stored.channels)
    if (traffic.episode_length or 0) > samples:
        raise ValueError(f"episode_length {traffic.episode_length} exceeds the {samples} samples")
    if source.stored.stream is not None:
        warnings.warn("drawn samples are independent, so users change in every slot", stacklevel=3)
    if traffic.correlation is not None or traffic.speed != source.csi.speed:
        raise ValueError("correlation and speed have no effect on your own channels")
    return min(traffic.episode_length or DEFAULT_LENGTH, samples)
