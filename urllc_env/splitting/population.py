"""Playing episodes with copies of those that head for a loss.

A state of importance I should have R copies, and R grows with I. Each copy has a tag, and among
the copies of a state the tags are spread evenly over (0, R]. When R falls, the copies with a tag
above it end. When it rises, new copies fill the new range. So on average R copies stand for each
episode that would have reached the state, and a loss counts 1/R.

R is at least 1, so that each episode is played to its end, unless the starts are screened. Then
an episode whose first slots look safe gets a lower floor for R, and most such episodes end early.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Floats, Ints
from urllc_env.network.normals import Singles
from urllc_env.network.simulation import Network, NetworkReport
from urllc_env.splitting.decoding import loss_chances, redraw_luck
from urllc_env.splitting.importance import Importance
from urllc_env.splitting.plan import Plan
from urllc_env.splitting.watch import Watch

_MOST_LASTING_COPIES, _LASTING_HORIZONS = 12, 4
"""An importance that lasts for so many horizons, such as a weak device's, gets at most the first
for R. That risk belongs to the start, and more copies would not make it better known."""
_LEAST_FLOOR, _FLOOR_EXPONENT = 0.1, 0.75
"""The first slots foretell the rest only in part, so the floor falls more slowly than they do."""
_SLOTS_BETWEEN_PROBES = 3
_LEAST_IMPORTANCE = 1e-100


class Decider(Protocol):
    """A scheduler with whatever it remembers of N episodes."""

    def decide(self, network: Network) -> NDArray[Any]: ...

    def copy_rows(self, rows: Ints) -> Self: ...

    def restarted(self, count: int) -> "Decider":
        """With no memory of its `count` episodes so far."""


class Steering(NamedTuple):
    """How many copies a state should have: R = I/`threshold`, from its start's floor up."""

    importance: Importance | None
    """None for no copies."""
    threshold: float = 1.0


def floor_of(early_copies: Floats) -> Floats:
    """The least R of starts whose first slots would have had `early_copies`, on average."""
    return np.asarray(np.clip(early_copies**_FLOOR_EXPONENT, _LEAST_FLOOR, 1))


@dataclass
class Copies:
    """The n copies that are played side by side."""

    network: Network
    decider: Decider
    watch: Watch
    starts: Ints
    """(n,) the episode that each comes from."""
    tags: Floats
    levels: Floats
    """(n,) R."""
    floors: Floats
    """(n,) the least R of each one's start."""
    usual: Floats
    """(n,) the running mean of ln I along each copy's past, or NaN before the first."""
    trail: Any = None
    """An observer's own record of each copy's past. It has a method `copy_rows`."""

    @classmethod
    def first(
        cls,
        network: Network,
        decider: Decider,
        plan: Plan,
        rng: np.random.Generator,
        handicap_db: float = 0.0,
    ) -> "Copies":
        """One of each episode that `network` has started."""
        count = network.shape[0]
        watch = Watch(network, plan.horizon, handicap_db)
        return cls(
            network,
            decider,
            watch,
            starts=np.arange(count),
            tags=rng.random(count),
            levels=np.ones(count),
            floors=np.ones(count),
            usual=np.full(count, np.nan),
        )

    def of_rows(self, rows: Ints, tags: Floats, rng: np.random.Generator) -> "Copies":
        network = self.network.copy_rows(rows, rng)
        redraw_luck(network, rng)
        return Copies(
            network,
            self.decider.copy_rows(rows),
            self.watch.copy_rows(rows),
            self.starts[rows],
            tags,
            self.levels[rows],
            self.floors[rows],
            self.usual[rows],
            None if self.trail is None else self.trail.copy_rows(rows),
        )


class Observer(Protocol):
    def warm(self, copies: Copies, report: NetworkReport) -> None:
        """Of a slot of the warm-up."""

    def count(
        self, copies: Copies, report: NetworkReport, lost: Floats, lost_twice: Floats
    ) -> None:
        """Of a counted slot. The last two are (n, U) chances, not yet divided by R."""

    def see(self, copies: Copies, features: Singles, importances: Singles) -> None:
        """(n, D, COUNT) and (n, D) of the devices after a slot, before R changes."""


class Population:
    """Plays started episodes to their end.

    Args:
        steering: Sets R.
        observer: Is told what happens.
        plan: The warm-up, the horizon and the most copies at once.
        rng: For the copies' draws.
        most_slots: After so many, R stops rising. That could bias a result, so it is for pilots.
    """

    def __init__(
        self,
        steering: Steering,
        observer: Observer,
        plan: Plan,
        rng: np.random.Generator,
        most_slots: float = np.inf,
    ) -> None:
        self._steering = steering
        self._observer = observer
        self._plan = plan
        self._rng = rng
        self._most_slots = most_slots
        self.slots_played = 0
        """By all copies together."""

    def play(self, copies: Copies) -> None:
        """From their first slot on."""
        if self._plan.screening_slots and self._steering.importance is not None:
            survivors = self._screened(copies)
            if survivors is None:
                return
            copies = survivors
        self._play_on(copies)

    def play_plainly(self, copies: Copies) -> None:
        """From an open slot to the end, with no further copies."""
        while True:
            self._play_slot(copies)
            if copies.network.slot[0] == copies.network.length:
                return
            copies.network.open_slot()

    def warm_up(self, copies: Copies, slots: int) -> Floats:
        """Play so many `slots` with no further copies, and leave the next one unopened.

        Returns (n,) the mean importance over the last horizon of them, which is 0 if there is none.
        """
        probes = [np.full(len(copies.starts), _LEAST_IMPORTANCE)]
        for left in reversed(range(slots)):
            report = self._play_slot(copies)
            is_probed = left % _SLOTS_BETWEEN_PROBES == 0 and left < self._plan.horizon
            if is_probed and self._steering.importance is not None:
                probes.append(self._importances(copies, report)[1].sum(axis=1, dtype=np.float64))
            if left:
                copies.network.open_slot()
        return np.asarray(np.sum(probes, axis=0) / max(len(probes) - 1, 1))

    def _screened(self, copies: Copies) -> Copies | None:
        """Play the first slots, and keep each start with a chance that follows its importance."""
        probes = []
        for left in reversed(range(self._plan.screening_slots)):
            report = self._play_slot(copies)
            # The first slots say little, as no report has come yet.
            if left % _SLOTS_BETWEEN_PROBES == 0 and 2 * left <= self._plan.screening_slots:
                probes.append(self._importances(copies, report)[1].sum(axis=1, dtype=np.float64))
            if left:
                copies.network.open_slot()
        copies.floors = floor_of(np.mean(probes, axis=0) / self._steering.threshold)
        survivors = self._resample(copies, copies.floors)
        if survivors is not None:
            survivors.network.open_slot()
        return survivors

    def _play_on(self, copies: Copies) -> None:
        """From an open slot to the end."""
        while True:
            report = self._play_slot(copies)
            slot = int(copies.network.slot[0])
            if slot == copies.network.length:
                return
            if slot > self._plan.warm_up - self._plan.horizon:
                survivors = self._resample(copies, self._wanted_levels(copies, report))
                if survivors is None:
                    return
                copies = survivors
            copies.network.open_slot()

    def _play_slot(self, copies: Copies) -> NetworkReport:
        network = copies.network
        is_counted = network.slot[0] >= self._plan.warm_up
        if (
            self._plan.warm_up
            and network.slot[0] == self._plan.warm_up
            and not network.source.generates_warm_up
        ):
            # The warm-up went round what is still to come.
            network.forget()
            copies.decider = copies.decider.restarted(len(copies.starts))
        lost_last = network.lost_last.copy()
        report = network.play_slot(copies.decider.decide(network))
        copies.watch.note(network, report)
        self.slots_played += len(copies.starts)
        if is_counted:
            lost = loss_chances(network, report)
            self._observer.count(copies, report, lost, lost * lost_last)
        else:
            self._observer.warm(copies, report)
        return report

    def _importances(self, copies: Copies, report: NetworkReport) -> tuple[Singles, Singles]:
        """The devices' features (n, D, COUNT), and their expected losses (n, D)."""
        features = copies.watch.features(copies.network, report)
        importances = np.zeros(features.shape[:2], np.float32)
        if self._steering.importance is not None:
            importances = self._steering.importance.of_devices(features)
            importances *= copies.watch.places >= 0
        return features, importances

    def _wanted_levels(self, copies: Copies, report: NetworkReport) -> Floats:
        features, importances = self._importances(copies, report)
        self._observer.see(copies, features, importances)
        totals = importances.sum(axis=1, dtype=np.float64) + _LEAST_IMPORTANCE
        usual = np.where(np.isnan(copies.usual), np.log(totals), copies.usual)
        copies.usual = usual + (np.log(totals) - usual) / (_LASTING_HORIZONS * self._plan.horizon)
        thresholds = np.maximum(self._steering.threshold, np.exp(usual) / _MOST_LASTING_COPIES)
        levels = np.minimum(totals / thresholds, self._plan.most_copies)
        if self.slots_played > self._most_slots:
            levels = np.minimum(levels, copies.levels / 2)
        return np.asarray(np.maximum(levels, copies.floors))

    def _resample(self, copies: Copies, levels: Floats) -> Copies | None:
        """The copies at their new `levels`. Those that do not fit are played to their end first."""
        before, rng = copies.levels, self._rng
        copies.levels = levels
        living = np.flatnonzero(copies.tags <= levels)
        wanted = np.maximum(levels / before - 1, 0)
        parents = np.arange(len(levels)).repeat((wanted + rng.random(len(levels))).astype(np.int64))
        if len(living) == len(levels) and not len(parents):
            return copies
        rows = np.concatenate([living, parents])
        tags = np.concatenate([copies.tags[living], rng.uniform(before[parents], levels[parents])])
        if not len(rows):
            return None
        # Low tags live longest, so they stay together.
        order = np.argsort(tags, kind="stable")
        kept, *waiting = np.split(
            order, range(self._plan.most_at_once, len(rows), self._plan.most_at_once)
        )
        for group in waiting:
            others = copies.of_rows(rows[group], tags[group], rng)
            others.network.open_slot()
            self._play_on(others)
        return copies.of_rows(rows[kept], tags[kept], rng)
