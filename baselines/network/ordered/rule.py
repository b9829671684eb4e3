"""`PriorityRule`: an order of users, and the shared step from it to blocks and powers."""

from abc import abstractmethod
from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from baselines.network import joint
from baselines.network.forecasts import has_a_chance, tries_in, with_earlier_periods
from baselines.network.ordered.blocks import Limits, assign_blocks
from baselines.network.ordered.demands import Demands, full_interference
from baselines.network.ordered.powers import Beams, corrected_shares
from baselines.network.rule import NATS_PER_DB, NetworkRule
from baselines.tuning.parameters import Parameter
from urllc_env.arrays import Bools, Floats, Ints, as_floats
from urllc_env.network.ready import ReadyUsers
from urllc_env.network.state import NetworkState
from urllc_env.physics.packets import GAP, NATS

# A packet can lack nothing by its mean and still not be decoded.
_LEAST_LACKING = 0.05
_OFFSETS_DB = (-3.0, 10.0)
"""The range of the outer loop's offset."""


@dataclass(frozen=True, kw_only=True)
class PriorityRule(NetworkRule):
    """Subclass it with `priorities`. The step `serve` does the rest, station by station.

    In order, each packet gets blocks and power until its predicted error meets a target, and
    several users share a block. A packet's last try, after which no feedback can come in time, has
    a stricter target than earlier ones. The prediction has a margin for the interference, and an
    offset for each user that ACKs lower and NACKs raise (outer-loop link adaptation).
    """

    target: float = 0.22
    """The error that a try aims at, if another can follow it."""
    last_target: float = 0.008
    """The same for a packet's last try."""
    uncertainty_db: float = 1.3
    """The standard deviation of the interference about its forecast. Q⁻¹(target) of them are
    the margin."""
    outer_step_db: float = 0.1
    """What a NACK adds to the user's offset. ACKs take off as much where the target is met."""
    last_period: float = 0.23
    """For periodic users, the forecast's share of the reports from this slot of earlier periods."""
    activity: float = 0.013
    """The share of their power that the other stations are expected to send, before any report."""
    trust: float = 0.56
    """The reports' weight against that expectation, in a geometric mean. Below 1, it keeps the
    stations from driving up each other's power without end."""
    free_rise: float = 1.0
    """Spare power is spent while, sent by all stations, it would bring this many noise powers."""
    layers: float = 1.0
    """The most users in a block, as a share of the antennas. Rounded, and at least one."""
    beam_share: float = 0.8
    """A packet takes another block rather than count on more of one block's budget than this."""
    spread: float = 1.2
    """Spare layers go to a packet if this many times the power that it saves exceeds their cost."""
    regulariser: float = 0.12
    """About 1/SINR, for the gains by which blocks are chosen. At 0 they would be zero-forcing's."""
    joint_layers: float = 0.75
    """The users that a block is planned to hold under joint transmission, as a share of all
    stations' antennas."""
    joint_margin_db: float = 0.9
    """Under joint transmission, added to every try's SINR target."""
    joint_least_margin_db: float = 1.8
    """In overload, a last try makes do with this margin rather than be turned away."""
    joint_uncertainty_db: float = 1.7
    """Under joint transmission, the standard deviation of a true SINR about its prediction."""

    joint_parameters: ClassVar[tuple[str, ...]] = (
        "target",
        "last_target",
        "outer_step_db",
        "joint_layers",
        "joint_margin_db",
        "joint_least_margin_db",
        "joint_uncertainty_db",
    )
    tunable: ClassVar[dict[str, Parameter]] = {
        "target": Parameter(0.5, 1e-12, 0.5, log=True),
        "last_target": Parameter(1.0, 1e-12, 0.5, log=True),
        "uncertainty_db": Parameter(0.5, 0, 12),
        "outer_step_db": Parameter(0.15, 0, 5),
        "last_period": Parameter(0.15, 0, 1),
        "activity": Parameter(0.7, high=1, log=True),
        "trust": Parameter(0.12, 0, 1),
        "free_rise": Parameter(0.7, log=True),
        "layers": Parameter(0.15, 0, 1),
        "beam_share": Parameter(0.5, high=1, log=True),
        "spread": Parameter(0.25, log=True),
        "regulariser": Parameter(0.5, 1e-4, 100, log=True),
        **NetworkRule.tunable,
        "joint_layers": Parameter(0.15, 0.01, 2, log=True),
        "joint_margin_db": Parameter(0.3, -10, 20),
        "joint_least_margin_db": Parameter(0.3, -10, 20),
        "joint_uncertainty_db": Parameter(0.25, 0, 12),
    }

    @abstractmethod
    def priorities(self, state: NetworkState) -> ArrayLike:
        """(N, U) each station serves its highest first. Users with no packet ready are ignored."""

    def decide(self, state: NetworkState) -> Floats:
        return self.serve(state, self.priorities(state))

    def serve(self, state: NetworkState, priorities: ArrayLike) -> Floats:
        """The shared step: (N, B, U) shares of the budget, for any `priorities` (N, U).

        Equal priorities go in the order of the users.
        """
        users = ReadyUsers(state)
        if state.cooperation == "joint":
            return self._serve_jointly(users, of_ready_users(priorities, users))
        return users.among_all(self.shares(users, order_by(priorities, users)))

    def shares(self, users: ReadyUsers, order: Ints, allowed: Bools | None = None) -> Floats:
        """(B, M) for the users in `order`, as from `order_by`, on their `allowed` (B, M) blocks."""
        loudest = full_interference(users)
        demands = self.demands(users, loudest, allowed)
        layers = max(round(self.layers * demands.channels.shape[2]), 1)
        limits = Limits(layers, float(self.beam_share), float(self.spread), float(self.regulariser))
        shares, sinr = assign_blocks(demands, order, users.station_starts, limits)
        free_shares = self.free_rise / np.maximum(loudest, self.free_rise)
        beams = beams_of(users)
        return corrected_shares(demands, beams, shares, sinr, users.station_starts, free_shares)

    def demands(self, users: ReadyUsers, loudest: Floats, allowed: Bools | None = None) -> Demands:
        """Link adaptation. `loudest` (M,) is each user's `full_interference`."""
        state = users.state
        scores = self.scores(users)
        margins = np.exp(scores * self.uncertainty_db * NATS_PER_DB)

        reported = with_earlier_periods(users, self.forecast(users), self.last_period)
        expected = 1 + self.activity * loudest
        interference = expected * ((1 + reported) / expected) ** self.trust - 1

        channels, errors = users.channels, users.error_variance
        parts = channels.view(np.float64)
        by_block = np.einsum("bma,bma->bm", parts, parts)
        gains = by_block.sum(axis=0)
        if allowed is None:
            allowed = np.ones(errors.shape, np.bool_)
        # An error of variance e gives a beam's gain g a relative deviation of √(2e/g).
        deviations = np.sqrt(np.minimum(2 * errors.sum(axis=0) / np.maximum(gains, 1e-300), 1))
        log_backoff = scores * deviations + self.offsets_db(users) * NATS_PER_DB
        return Demands(
            channels=channels,
            noise=(1 + margins * interference) / state.problems.power,
            leakage=margins * errors,
            backoff=users.packets[:, GAP] * np.exp(log_backoff),
            lacking=lacking_nats(users),
            scores=scores,
            packets=users.packets,
            allowed=allowed & has_a_chance(users, state.problems.power * by_block),
        )

    def scores(self, users: ReadyUsers) -> Floats:
        """(M,) Q⁻¹ of each try's target error."""
        early, last = (-NormalDist().inv_cdf(error) for error in (self.target, self.last_target))
        return np.where(_is_last_try(users), last, early)

    def _serve_jointly(self, users: ReadyUsers, priorities: Floats) -> Floats:
        """One order over all stations. Only equal priorities let the channels decide."""
        _, ranks = np.unique(priorities, return_inverse=True)
        scores = self.scores(users)
        needs = lacking_nats(users) + np.maximum(scores, 1) * joint.deviations(users)
        margins_db = self.joint_margin_db + scores * self.joint_uncertainty_db
        margins = np.exp(NATS_PER_DB * (margins_db + self.offsets_db(users)))
        spare_db = np.maximum(margins_db - self.joint_least_margin_db, 0)
        least_levels = np.exp(-NATS_PER_DB * spare_db * _is_last_try(users))
        log_worth = joint.STRICT_ORDER * ranks.astype(np.float64)
        requests = joint.Requests(log_worth, needs, margins, least_levels)
        return joint.admitted_shares(users, requests, self.joint_layers)

    def offsets_db(self, users: ReadyUsers) -> Floats:
        """(M,) the outer loop's steps so far, summed from the counts of reported outcomes."""
        state = users.state
        if state.failed_tries is None:
            return np.zeros(len(users.places))
        deadlines = state.deadlines[users.places % len(state.deadlines)]
        targets = np.where(tries_in(deadlines, state) > 1, self.target, self.last_target)
        down = state.delivered.take(users.places) * targets / (1 - targets)
        offsets = self.outer_step_db * (state.failed_tries.take(users.places) - down)
        return np.asarray(offsets.clip(*_OFFSETS_DB))


def _is_last_try(users: ReadyUsers) -> Bools:
    return np.asarray(tries_in(users.slots_left, users.state) == 1)


def lacking_nats(users: ReadyUsers) -> Floats:
    """(M,) per channel use of one block."""
    return np.asarray(np.maximum(1 - users.gathered, _LEAST_LACKING) * users.packets[:, NATS])


def of_ready_users(priorities: ArrayLike, users: ReadyUsers) -> Floats:
    """(M,) from `priorities` (N, U), which are checked."""
    values = as_floats("priorities", priorities)
    shape = users.state.gathered.shape
    if values.shape != shape:
        raise ValueError(
            f"priorities must have shape {shape}, by episode and user; got {values.shape}"
        )
    values = values.take(users.places)
    if np.isnan(values).any():
        raise ValueError("the priority of a user with a packet ready is NaN")
    return values


def order_by(priorities: ArrayLike, users: ReadyUsers) -> Ints:
    """(M,) the ready users station by station, each station's by falling `priorities` (N, U)."""
    places_per_station = users.state.gathered.shape[1] // users.state.num_stations
    return np.lexsort((-of_ready_users(priorities, users), users.places // places_per_station))


def beams_of(users: ReadyUsers) -> Beams:
    noise = (1 + users.interference) / users.state.problems.power
    return Beams(users.channels, users.error_variance, noise)
