"""The two ways to measure a loss: counting the lost packets, and splitting."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.evaluation.jobs import EpisodeJob, Runner
from urllc_env.evaluation.loss_intervals import difference_estimate, loss_estimate
from urllc_env.evaluation.scoring import results_of
from urllc_env.evaluation.sites import DeviceLosses
from urllc_env.evaluation.statistics import Estimate, cluster_sums
from urllc_env.evaluation.tally import Tally
from urllc_env.evaluation.traffic_result import SPLITTING, TrafficResult
from urllc_env.evaluation.weighted_losses import Support
from urllc_env.physics.floor import NetworkDrop


class Counting:
    """Plays more and more of a job's episodes, and gives the results so far.

    Args:
        job: Its `rng` stands at the first episode that is still to be played.
        runner: Where to play.
        drops: Those whose devices get verdicts of their own, if any.
    """

    least_step = 500
    """A run that is not yet precise grows by so many episodes at least, for two workers' sake."""

    def __init__(self, job: EpisodeJob, runner: Runner, drops: list[NetworkDrop]) -> None:
        self.job = job
        self._runner = runner
        self._tallies: list[Tally] = []
        self.devices = {name: DeviceLosses(drops) for name in job.warm_ups if drops}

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
        for name, losses in self.devices.items():
            by_user = tally.played[name].by_user
            assert by_user is not None
            losses.add(tally.indices, by_user)
        played = {name: own._replace(by_user=None) for name, own in tally.played.items()}
        self._tallies.append(tally._replace(played=played))

    def results(self) -> list[TrafficResult]:
        return results_of(self.job, self.tally, self.labels)

    def loss(self, name: str, level: float) -> Estimate:
        """One scheduler's, with an interval of that confidence."""
        missed, due = self._by_cluster(self.tally.played[name].scores.missed)
        return loss_estimate(missed, due, level=level)

    def _by_cluster(self, missed: Floats) -> Floats:
        """(2, clusters) the totals of `missed` (episodes,), and of the packets due."""
        return cluster_sums(self.labels, np.column_stack([missed, self.tally.packets.due]))


class Splitting(Counting):
    """Its job is a `SplitJob`. Figures that are not rare come from the `counted` results."""

    least_step = 50

    def __init__(
        self,
        job: EpisodeJob,
        runner: Runner,
        drops: list[NetworkDrop],
        counted: Sequence[TrafficResult],
    ) -> None:
        super().__init__(job, runner, drops)
        self._counted = counted

    def results(self) -> list[TrafficResult]:
        return [self._with_rare_figures(result) for result in self._counted]

    def loss(self, name: str, level: float) -> Estimate:
        return self._estimate(name, self.tally.played[name].scores.missed, level)

    def _estimate(self, name: str, missed: Floats, level: float = 0.95) -> Estimate:
        unseen = self._unseen(name, missed)
        return loss_estimate(*self._by_cluster(missed), level=level, unseen=unseen)

    def _unseen(self, name: str, missed: Floats) -> float:
        due = self.tally.packets.due
        played = max(self.tally.played[name].record.counts.packets_played, 1)
        return Support.of(missed).unseen(float(due.mean()), min(played / due.sum(), 1.0))

    def _with_rare_figures(self, result: TrafficResult) -> TrafficResult:
        played = self.tally.played
        scores, calls = played[result.method].scores, played[result.method].record.calls
        loss = self._estimate(result.method, scores.missed)
        twice = self._estimate(result.method, scores.double_missed)
        support = Support.of(scores.missed)
        leads = {}
        for other in result.differences:
            theirs = played[other].scores.missed
            excess, due = self._by_cluster(scores.missed - theirs)
            unseen = max(self._unseen(result.method, scores.missed), self._unseen(other, theirs))
            leads[other] = difference_estimate(excess, due, unseen=unseen)
        return replace(
            result,
            estimator=SPLITTING,
            episodes=self.done,
            counted_episodes=result.episodes,
            clusters=len(set(self.labels)),
            packets=round(self.tally.packets.due.sum()),
            miss_rate=loss.value,
            ci95=loss.half_width,
            low95=loss.low,
            high95=loss.high,
            differences={other: (lead.value, lead.half_width) for other, lead in leads.items()},
            difference_limits={other: (lead.low, lead.high) for other, lead in leads.items()},
            double_miss_rate=twice.value,
            double_miss_low95=twice.low,
            # Double misses are among the losses, so the losses' limit holds for them too.
            double_miss_high95=None if twice.high is None else min(twice.high, loss.high or 1.0),
            effective_starts=support.effective_starts,
            largest_start_share=support.largest_share,
            doubtful=support.is_doubtful,
            calls=result.calls + calls.calls,
            failures=result.failures + calls.failures,
            first_error=result.first_error or calls.first_error,
        )
