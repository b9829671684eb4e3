"""Keeping the failed tries of counted episodes until it is known which packets were lost."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.evaluation.explain.counterfactuals import CAUSES, disturbance
from urllc_env.evaluation.explain.drop_counts import Roster
from urllc_env.evaluation.explain.trace import Trace
from urllc_env.physics.sinr import squared

# The columns of a failed try, which a lost packet's begin with too. A try's go on with _BY_BLOCK.
_EPISODE, _LAST_SLOT, _USER = _KEY = (0, 1, 2)
_SLOT, _GATHERED, _FIRST_BY_BLOCK = 3, 4, 5
_FIRST_SLOT, _CAUSE, _LOST_COLUMNS = 3, 4, 5
_BY_BLOCK = ("power", "predicted_sinr", "sinr", "interference", "leakage")
_SLOTS_BETWEEN_SIFTS = 256


class Tracer:
    """For one scheduler on E episodes, numbered from 0. It keeps the first `limit` lost packets."""

    def __init__(self, limit: int, blocks: int) -> None:
        self._limit = limit
        self._tries = [np.empty((0, _FIRST_BY_BLOCK + len(_BY_BLOCK) * blocks))]
        self._lost = [np.empty((0, _LOST_COLUMNS))]

    def note_tries(self, tries: Floats, episodes: Ints, slot: int) -> None:
        """The `failed_tries` of a `slot` of `episodes`, before its lost packets."""
        if len(self._tries) > _SLOTS_BETWEEN_SIFTS:
            self._sift(episodes, slot)
        self._tries.append(tries)

    def note_lost(
        self, episodes: Ints, users: Ints, slot: int, arrivals: Floats, causes: Ints
    ) -> None:
        """(n,) each. `causes` are places in `CAUSES`, or −1."""
        last_slots = np.full(len(users), slot)
        self._lost.append(np.column_stack([episodes, last_slots, users, np.ceil(arrivals), causes]))

    def trace(self, numbers: Sequence[int], drops: Sequence[int], rosters: list[Roster]) -> Trace:
        """The arguments hold each episode's number, its drop's number and its devices."""
        self._sift(np.empty(0, np.int64), 0)
        (tries,), (lost,) = self._tries, self._lost
        packets = _places_in(lost, tries)
        unsent = np.setdiff1d(np.arange(len(lost)), packets)
        blanks = np.zeros((len(unsent), tries.shape[1]))
        blanks[:, _SLOT] = -1
        packets, tries = np.concatenate([packets, unsent]), np.concatenate([tries, blanks])
        order = np.lexsort([tries[:, _SLOT], packets])
        packets, tries = packets[order], tries[order]
        episode, last_slot, user, first_slot, cause = lost[packets].astype(np.int64).T

        try_number = np.arange(len(packets)) - np.searchsorted(packets, packets) + 1
        pairs = list(zip(episode.tolist(), user.tolist(), strict=True))
        names = {row: rosters[row].names_by_user() for row in set(episode.tolist())}
        by_block = np.split(tries[:, _FIRST_BY_BLOCK:], len(_BY_BLOCK), axis=1)
        return Trace(
            episode=np.array(numbers)[episode],
            drop=np.array(drops)[episode],
            device=np.array([names[row][place][0] for row, place in pairs], np.str_),
            station=np.array([names[row][place][1] for row, place in pairs], np.str_),
            user=user,
            cause=np.array([*CAUSES, ""])[cause],
            first_slot=first_slot,
            last_slot=last_slot,
            try_number=np.where(tries[:, _SLOT] < 0, 0, try_number),
            slot=tries[:, _SLOT].astype(np.int64),
            gathered=tries[:, _GATHERED],
            **dict(zip(_BY_BLOCK, by_block, strict=True)),
        )

    def _sift(self, playing: Ints, slot: int) -> None:
        """Keep the first lost packets with their tries, and the tries that are still open."""
        tries, lost = np.concatenate(self._tries), np.concatenate(self._lost)
        lost = lost[np.argsort(_keys(lost))[: self._limit]]
        is_open = np.isin(tries[:, _EPISODE], playing) & (tries[:, _LAST_SLOT] >= slot)
        self._tries = [tries[is_open | np.isin(_keys(tries), _keys(lost))]]
        self._lost = [lost]


def _keys(rows: Floats) -> Any:
    """(n,) one value for each packet. They sort by episode, last slot and user."""
    # NumPy sorts complex numbers by their real part first.
    return rows[:, _EPISODE] * 2**32 + rows[:, _LAST_SLOT] + 1j * rows[:, _USER]


def _places_in(lost: Floats, tries: Floats) -> Ints:
    return np.asarray(np.searchsorted(_keys(lost), _keys(tries)))


@compiled
def failed_tries(
    tries: Any,
    served: Bools,
    episodes: Ints,
    slot: int,
    longest_deadline: int,
    links: Any,
    shares: Floats,
    reported: Floats,
) -> Floats:
    """A row for each of a `slot`'s `Tries` that failed.

    `shares` (N, B, U) are the beams' powers over the budget. `reported` is the interference that
    the stations reckoned with.
    """
    blocks = tries.sinr.shape[1]
    table = np.zeros((len(tries.rows), _FIRST_BY_BLOCK + len(_BY_BLOCK) * blocks))
    count = 0
    for entry in range(len(tries.rows)):
        row = tries.rows[entry]
        user = tries.users[entry]
        if served[row, user]:
            continue
        table[count, _EPISODE] = episodes[row]
        table[count, _LAST_SLOT] = slot + (tries.processes[entry] - slot) % longest_deadline
        table[count, _USER] = user
        table[count, _SLOT] = slot
        table[count, _GATHERED] = tries.information[entry] / tries.size[entry]
        for block in range(blocks):
            if shares[row, block, user] > 0:
                leakage, heard = disturbance(links, row, block, user)
                piece = (
                    shares[row, block, user],
                    _predicted_sinr(links, row, block, user, reported[row, block, user]),
                    tries.sinr[entry, block],
                    max(heard - leakage, 0.0),
                    leakage,
                )
                for figure, value in enumerate(piece):
                    table[count, _FIRST_BY_BLOCK + figure * blocks + block] = value
        count += 1
    return table[:count].copy()


@compiled
def _predicted_sinr(links: Any, row: int, block: int, user: int, reported: float) -> float:
    """The beams on the estimates, whose error lets every beam leak its power times σ²."""
    estimate = links.estimates[row, block, user]
    variances = links.error_variance[row, block, user]
    beams = links.beams[row, block]
    first = user - user % links.beams_together
    signal = 0.0
    noise = 1 + reported
    for owner in range(first, first + links.beams_together):
        amplitude = 0j
        for station in range(len(estimate)):
            for antenna in range(estimate.shape[1]):
                amplitude += estimate[station, antenna] * beams[station, antenna, owner]
                noise += variances[station] * squared(beams[station, antenna, owner])
        if owner == user:
            signal = squared(amplitude)
        else:
            noise += squared(amplitude)
    return signal / noise
