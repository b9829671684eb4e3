"""The two ways to measure a loss: counting the lost packets, and splitting."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.evaluation.explain.devices import DeviceResults, Look, device_results
from urllc_env.evaluation.jobs import EpisodeJob, Runner
from urllc_env.evaluation.loss_intervals import loss_estimate
from urllc_env.evaluation.scoring import loss_figures, results_of, with_double_misses
from urllc_env.evaluation.statistics import Estimate, cluster_sums
from urllc_env.evaluation.tally import Tally
from urllc_env.evaluation.traffic_result import SPLITTING, TrafficResult
from urllc_env.evaluation.weighted_losses import Support


class Counting:
    """Plays more and more of a job's episodes, and gives the results so far.

    Args:
        job: Its `rng` stands at the first episode that is still to be played.
        runner: Where to play.
    """

    least_step = 500
    """A run that is not yet precise grows by so many episodes at least, for two workers' sake."""

    def __init__(self, job: EpisodeJob, runner: Runner) -> None:
        self.job = job
        self._runner = runner
        self._tallies: list[Tally] = []
        self._results: list[TrafficResult] | None = None

    @property
    def parallel_jobs(self) -> int:
        return self._runner.parallel_jobs

    @property
    def done(self) -> int:
        """The episodes so far."""
        return self._tallies[-1].indices.stop if self._tallies else 0

    @property
    def tally(self) -> Tally:
        if len(self._tallies) > 1:
            self._tallies = [Tally.join(self._tallies)]
        return self._tallies[0]

    @property
    def labels(self) -> Sequence[Hashable]:
        """Each episode's cluster."""
        return self.job.kind.source.clusters(self.done, is_quiet=True)

    def play(self, stop: int, advance: Callable[[int], None]) -> None:
        """Up to the episode `stop`."""
        self.add(self._runner.play(replace(self.job, indices=range(self.done, stop)), advance))

    def add(self, tally: Tally) -> None:
        """Take in the next episodes."""
        self._tallies.append(tally)
        self._results = None

    def results(self) -> list[TrafficResult]:
        """Without the details."""
        if self._results is None:
            self._results = self._new_results()
        return list(self._results)

    def loss(self, name: str, level: float) -> Estimate:
        """One scheduler's, with an interval of that confidence."""
        missed = self.tally.played[name].scores.missed
        unseen = self._unseen(name, missed)
        return loss_estimate(*self._by_cluster(missed), level=level, unseen=unseen)

    def devices(self, result: TrafficResult, level: float) -> DeviceResults:
        """Of a scheduler whose devices were counted. `level` is the verdicts' confidence."""
        details = self.tally.played[result.method].details
        assert details is not None
        look = Look(
            target=self.job.user_target,
            level=level,
            is_weighted=result.estimator == SPLITTING and not result.doubtful,
            share_played=self._share_played(result.method),
        )
        return device_results(details.by_drop, look, self.job.kind.frame)

    def _new_results(self) -> list[TrafficResult]:
        return results_of(self.job, self.tally, self.labels)

    def _unseen(self, name: str, missed: Floats) -> float | None:
        """As `loss_limits` takes it, for the losses `missed` (episodes,) of one scheduler."""
        return None

    def _share_played(self, name: str) -> float:
        """Of the packets due, those in episodes that were played to their end."""
        return 1.0

    def _by_cluster(self, missed: Floats) -> Floats:
        """(2, clusters) the totals of `missed` (episodes,), and of the packets due."""
        return cluster_sums(self.labels, np.column_stack([missed, self.tally.packets.due]))


class Splitting(Counting):
    """Its job is a `SplitJob`. Figures that are not rare come from the `counted` results."""

    least_step = 50

    def __init__(self, job: EpisodeJob, runner: Runner, counted: Sequence[TrafficResult]) -> None:
        super().__init__(job, runner)
        self._counted = counted

    def _new_results(self) -> list[TrafficResult]:
        misses, unseen = {}, {}
        for name, played in self.tally.played.items():
            misses[name], due = self._by_cluster(played.scores.missed)
            unseen[name] = self._unseen(name, played.scores.missed)
        return [
            self._with_rare_figures(replace(own, **loss_figures(own.method, misses, due, unseen)))
            for own in self._counted
        ]

    def _unseen(self, name: str, missed: Floats) -> float:
        packets_per_start = float(self.tally.packets.due.mean())
        return Support.of(missed).unseen(packets_per_start, self._share_played(name))

    def _share_played(self, name: str) -> float:
        played = max(self.tally.played[name].record.counts.packets_played, 1)
        return min(played / float(self.tally.packets.due.sum()), 1.0)

    def _with_rare_figures(self, result: TrafficResult) -> TrafficResult:
        """Beyond the loss, which `result` has."""
        played = self.tally.played[result.method]
        twice, calls = played.scores.double_missed, played.record.calls
        by_cluster, due = self._by_cluster(twice)
        support = Support.of(played.scores.missed)
        return replace(
            with_double_misses(result, by_cluster, due, self._unseen(result.method, twice)),
            estimator=SPLITTING,
            episodes=self.done,
            counted_episodes=result.episodes,
            effective_starts=support.effective_starts,
            largest_start_share=support.largest_share,
            doubtful=support.is_doubtful,
            calls=result.calls + calls.calls,
            failures=result.failures + calls.failures,
            first_error=result.first_error or calls.first_error,
        )
