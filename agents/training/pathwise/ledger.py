"""Every try of some episodes and of their copies, each linked to the tries that led to it.

A try's score is (information − size)/√variance over its packet's pieces so far, so the packet is
still undecoded after it with the chance Q(score). Chances are taken given what the station has
heard, and not given the luck itself. So a blind repeat counts even if it proves needless.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from agents.priced.policy import Decision, Policy, decide
from agents.training.pathwise.air import Air
from agents.training.pathwise.critic import critic_features
from agents.training.rare.rollouts import Tally
from urllc_env.arrays import Floats, Ints
from urllc_env.network.normals import Singles
from urllc_env.network.simulation import Network, NetworkReport
from urllc_env.physics.packets import BLOCKLENGTH, DISPERSION_LIMIT, GAP, NATS
from urllc_env.physics.problem import require_packets
from urllc_env.splitting.population import Copies

NONE = 0
"""In place of a try. Entry 0 of the tries has gathered nothing, and surely fails."""
_LEAST_VARIANCE = 1e-6  # so that a try with no signal has a finite score
TRY = np.dtype(
    [
        ("slot", np.int64),
        ("weight", np.float64),  # of its copy
        ("information", np.float64),  # of all its packet's pieces so far, in nats
        ("variance", np.float64),
        ("score", np.float64),
        ("is_decoded", np.bool_),
        ("may_be_retried", np.bool_),  # its feedback comes before the deadline
        ("previous", np.int64),  # its packet's try before it
        ("heard", np.int64),  # the last of those whose feedback had come
        ("blocker", np.int64),  # its user's last try for which another packet had to wait
        ("blocks_queue", np.bool_),
        ("loss", np.float64),  # the weighted chance of a loss, if this was the packet's final try
        ("loss_behind", np.float64),  # likewise of the packets that waited for it
    ]
)


class SlotRecord(NamedTuple):
    """One slot of n copies, with t tries on P beams. Beams are in the order of `air`."""

    slot: int
    tries: slice
    try_of_beam: Ints  # (P,) from 0 to t
    codes: Floats  # (P, 5) as in `packet_table`
    dispersions: Floats  # (P,) V(γ)
    air: Air
    decision: Decision  # without its shares
    order: Ints  # (P,) each beam's place among the decision's
    critic_features: Singles  # (t, F)


class _Trail(NamedTuple):
    last_tries: NDArray[np.int32]  # (n, U, D) by HARQ process
    blockers: NDArray[np.int32]  # (n, U)

    def copy_rows(self, rows: Ints) -> "_Trail":
        return _Trail(self.last_tries[rows], self.blockers[rows])


class Ledger(Tally):
    """A population's `Decider` and `Observer` in one, for starts with these `weights`."""

    first_slot: int
    deadline: int
    """The longest. Packets that were queued in the `first_slot` have tries that are not noted."""

    def __init__(self, policy: Policy, weights: Floats) -> None:
        super().__init__(weights)
        self._policy = policy
        self.records: list[SlotRecord] = []
        self._count = 1
        self._tries = np.zeros(1024, TRY)
        self._tries["score"][NONE] = -np.inf
        self._tries["slot"][NONE] = np.iinfo(np.int64).min

    @property
    def tries(self) -> NDArray[Any]:
        """A try stands after all that led to it."""
        return self._tries[: self._count]

    def decide(self, network: Network) -> Floats:
        state = network.shared_state()
        self._decision = decide(self._policy, state)
        self._air = Air.of(network, self._decision.shares)
        self._spare_slots = network.knowledge.next_places.copy()
        self._ready = state.ready.copy()
        return self._decision.shares

    def copy_rows(self, rows: Ints) -> Self:
        return self

    def restarted(self, count: int) -> Self:
        return self

    def warm(self, copies: Copies, report: NetworkReport) -> None:
        """Of any slot, whether or not its losses count."""
        super().warm(copies, report)
        network = copies.network
        slot = int(network.slot[0]) - 1
        if copies.trail is None:
            shape = network.processes.shape
            copies.trail = _Trail(np.zeros(shape, np.int32), np.zeros(shape[:2], np.int32))
            self.first_slot = slot
            self.deadline = shape[2]
        trip = network.source.traffic.feedback_delay + 1
        self._note_tries(copies, report, slot, trip)
        self._note_deadlines(copies, report, slot, trip)

    def _note_tries(self, copies: Copies, report: NetworkReport, slot: int, trip: int) -> None:
        network, air, decision = copies.network, self._air, self._decision
        last_tries, blockers = copies.trail
        _, num_users, depth = last_tries.shape
        places, try_of_beam = np.unique(air.rows * num_users + air.users, return_inverse=True)
        rows, users = np.divmod(places, num_users)
        codes = require_packets(network.problems.packets)[rows, users]
        beam_codes = codes[try_of_beam]
        capacities = np.log1p(report.sinr[air.rows, air.blocks, air.users] / beam_codes[:, GAP])
        limits = beam_codes[:, DISPERSION_LIMIT]
        dispersions = -limits * np.expm1(-2 * capacities / limits)
        spare_slots = self._spare_slots[rows, users]
        packet = (rows, users, (slot + spare_slots) % depth)

        span = self._extend(len(places))
        new, previous = self._tries[span], last_tries[packet]
        for name, pieces in (("information", capacities), ("variance", dispersions)):
            gained = codes[:, BLOCKLENGTH] * np.bincount(try_of_beam, pieces, len(places))
            new[name] = self._tries[name][previous] + gained
        sizes = codes[:, BLOCKLENGTH] * codes[:, NATS]
        new["variance"] += _LEAST_VARIANCE
        new["score"] = (new["information"] - sizes) / np.sqrt(new["variance"])
        new["slot"] = slot
        new["weight"] = self.weights_of(copies)[rows]
        new["is_decoded"] = report.packets.acknowledged[rows, users]
        new["may_be_retried"] = spare_slots >= trip
        new["previous"] = previous
        new["heard"] = self._heard(previous, slot - trip)
        new["blocker"] = blockers[rows, users]
        new["blocks_queue"] = self._ready[rows, users] > 1
        numbers = np.arange(span.start, span.stop)
        last_tries[packet] = numbers
        blockers[rows, users] = np.where(new["blocks_queue"], numbers, new["blocker"])

        beam_places = decision.user_places[decision.beams.users.of_row]
        order = np.lexsort((beam_places, decision.beam_blocks, beam_places // num_users))
        listed = np.searchsorted(decision.user_places, places)
        powers = np.bincount(try_of_beam, air.shares.take(air.places), len(places)).astype(float)
        features = critic_features(
            decision.users.features[listed], new["score"], new["information"] / sizes, powers, rows
        )
        kept = decision._replace(shares=np.empty(0))
        self.records.append(
            SlotRecord(slot, span, try_of_beam, beam_codes, dispersions, air, kept, order, features)
        )

    def _note_deadlines(self, copies: Copies, report: NetworkReport, slot: int, trip: int) -> None:
        last_tries, blockers = copies.trail
        tries = self._tries
        rows, users = np.nonzero(report.packets.due)
        packet = (rows, users, slot % last_tries.shape[2])
        final = last_tries[packet]
        last_tries[packet] = NONE
        heard = self._heard(final, slot - trip)
        log_chances = log_ndtr(-tries["score"][final]) - log_ndtr(-tries["score"][heard])
        losses = np.exp(log_chances.clip(max=0)) * ~tries["is_decoded"][heard]
        losses *= self.weights_of(copies)[rows]
        np.add.at(tries["loss"], final, losses)
        # A packet that was never sent may have waited for its user's other packets, too.
        ahead = np.where(final == NONE, blockers[rows, users], self._first_blocker(final))
        np.add.at(tries["loss_behind"], ahead, losses)
        has_emptied = (self._ready <= 1) & (report.packets.sent | (self._ready == 0))
        blockers[has_emptied] = NONE

    def _heard(self, tries: Ints, newest_slot: int) -> Ints:
        """For each of `tries`, it or the last try before it that was sent by `newest_slot`."""
        tries = tries.astype(np.int64)
        while (is_later := self._tries["slot"][tries] > newest_slot).any():
            tries[is_later] = self._tries["previous"][tries[is_later]]
        return tries

    def _first_blocker(self, tries: Ints) -> Ints:
        """The `blocker` of each packet's first try."""
        tries = tries.astype(np.int64)
        while (has_earlier := self._tries["previous"][tries] != NONE).any():
            tries[has_earlier] = self._tries["previous"][tries[has_earlier]]
        return np.asarray(self._tries["blocker"][tries])

    def _extend(self, count: int) -> slice:
        span = slice(self._count, self._count + count)
        if span.stop > len(self._tries):
            self._tries = np.concatenate([self._tries, np.zeros(span.stop, TRY)])
        self._count = span.stop
        return span
