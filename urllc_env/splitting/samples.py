"""What a pilot run yields: each device's features at some moment, and the losses that followed."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.network.normals import Singles
from urllc_env.network.simulation import NetworkReport
from urllc_env.splitting.importance import Samples
from urllc_env.splitting.population import Copies

_NOTABLE_CHANCE = 0.02
"""A sample is always kept if it had, or was expected to have, so many losses."""
_NEGLIGIBLE_CHANCE = 1e-9


class Moment(NamedTuple):
    """n copies of D devices after one slot."""

    features: Singles  # (n, D, COUNT)
    importances: Singles  # (n, D)
    places: Ints  # (n, D)
    weights: Floats  # (n,) 1/R
    losses: Floats  # (n, U) of their descendants within the horizon, each over its own R

    @property
    def has_device(self) -> Bools:
        return self.places >= 0


class Trail(NamedTuple):
    """The last moments of n copies, each with the rows (n,) that their ancestors had in it."""

    moments: tuple[tuple[Moment, Ints], ...] = ()

    def copy_rows(self, rows: Ints) -> "Trail":
        return Trail(tuple((moment, ancestors[rows]) for moment, ancestors in self.moments))


class Collector:
    """An observer of a population whose counted slots begin at `warm_up`."""

    def __init__(self, warm_up: int, horizon: int) -> None:
        self._warm_up = warm_up
        self._horizon = horizon
        self.moments: list[Moment] = []
        self._events = defaultdict[tuple[int, int], float](float)
        """The weighted losses of each start's users."""
        self.due = 0.0

    @property
    def lost(self) -> float:
        return sum(self._events.values())

    def warm(self, copies: Copies, report: NetworkReport) -> None:
        pass

    def count(self, copies: Copies, report: NetworkReport, lost: Floats, twice: Floats) -> None:
        self.due += float(report.packets.due.sum(axis=1) @ (1 / copies.levels))
        rows, users = np.nonzero(lost > _NEGLIGIBLE_CHANCE)
        if not len(rows):
            return
        weighted = lost[rows, users] / copies.levels[rows]
        devices = zip(copies.starts[rows].tolist(), users.tolist(), strict=True)
        for device, loss in zip(devices, weighted.tolist(), strict=True):
            self._events[device] += loss
        for moment, ancestors in copies.trail.moments:
            np.add.at(moment.losses, (ancestors[rows], users), weighted)

    def see(self, copies: Copies, features: Singles, importances: Singles) -> None:
        network = copies.network
        count, _, users = network.shape
        losses = np.zeros((count, users))
        moment = Moment(features, importances, copies.watch.places, 1 / copies.levels, losses)
        # Only these moments see their whole horizon counted.
        if self._warm_up <= network.slot[0] <= network.length - self._horizon:
            self.moments.append(moment)
        trail = (*copies.trail.moments, (moment, np.arange(count)))
        copies.trail = Trail(trail[-self._horizon :])

    def samples(self, ordinary: int, rng: np.random.Generator) -> Samples:
        """All notable samples, and about `ordinary` of the others, weighted to stand for all."""
        everyone = sum(int(moment.has_device.sum()) for moment in self.moments)
        parts = []
        for moment in self.moments:
            losses = np.take_along_axis(moment.losses, moment.places, axis=1)
            exposures = np.broadcast_to(moment.weights[:, None], losses.shape)
            notable = np.maximum(losses / exposures, moment.importances) / _NOTABLE_CHANCE
            chances = np.minimum(np.maximum(notable, ordinary / everyone), 1)
            kept = (rng.random(chances.shape) < chances) & moment.has_device
            shares = chances[kept]
            parts.append((moment.features[kept], exposures[kept] / shares, losses[kept] / shares))
        features, exposures, losses = map(np.concatenate, zip(*parts, strict=True))
        return Samples(
            features, exposures, losses, np.array(list(self._events.values()), np.float64)
        )
