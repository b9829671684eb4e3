"""Playing consecutive episodes, in this process or in others."""

import copy
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from urllc_env.evaluation.explain.collector import Collector
from urllc_env.evaluation.explain.details import Asked
from urllc_env.evaluation.kinds import Kind, MissBound
from urllc_env.evaluation.parallel import run_jobs
from urllc_env.evaluation.tally import Played, Scores, Tally
from urllc_env.network.source import NetworkSource

Schedulers = Callable[[], AbstractContextManager[Mapping[str, Any]]]
"""Gives the schedulers in whichever process plays."""
Job = TypeVar("Job", bound="EpisodeJob")
Answer = TypeVar("Answer")
_JOBS_FOR_A_CLUSTER = 4
"""Only the first round has so few. Later ones are sized by how fast that went."""


@dataclass(frozen=True, kw_only=True)
class EpisodeJob:
    """Consecutive episodes of a stream, and who plays them."""

    schedulers: Schedulers
    warm_ups: Mapping[str, int]
    """The schedulers to play, each with its warm-up in slots."""
    kind: Kind
    rng: np.random.Generator
    """It stands at the first of `indices`."""
    indices: range
    strict: Collection[str]
    """The schedulers whose errors are raised."""
    bound: MissBound | None
    user_target: float
    asked: Asked = field(default_factory=Asked)
    """What a network's tally has beyond the scores."""

    @property
    def group_size(self) -> int:
        """The episodes that are played side by side."""
        return self.kind.episodes_at_once(max(self.warm_ups.values(), default=0))

    def play(self) -> Tally:
        """All episodes side by side. Leaves `rng` after the last."""
        source = self.kind.source
        start = self.rng.bit_generator.state
        played = {}
        due = None
        with self.schedulers() as schedulers:
            for warm_up in sorted(set(self.warm_ups.values())) or [0]:
                self.rng.bit_generator.state = start
                episodes = [source.draw(self.rng, index, warm_up) for index in self.indices]
                for name in (name for name, own in self.warm_ups.items() if own == warm_up):
                    player = self.kind.player(
                        schedulers[name], source, warm_up, tolerant=name not in self.strict
                    )
                    player.collector = collector = self._collector(episodes, warm_up)
                    missed, due, double_missed, backlogs = player.play(episodes)
                    scores = Scores.of(missed, due, double_missed, self.user_target)
                    details = None if collector is None else collector.details(missed, due)
                    played[name] = Played(scores, backlogs, player.record, details)
        packets = self.kind.count_packets(episodes, warm_up, due, self.bound)
        return Tally(self.indices, packets, played)

    def _collector(
        self, episodes: Sequence[Any], warm_up: int, *, knows_luck: bool = True
    ) -> Collector | None:
        source = self.kind.source
        if not self.asked or not isinstance(source, NetworkSource):
            return None
        return Collector(self.asked, source, episodes, self.indices, warm_up, knows_luck=knows_luck)


@dataclass(frozen=True)
class Runner:
    """Where jobs are played. The fields are `evaluate_traffic`'s arguments of the same names."""

    workers: int | None = 1
    dask: str | None = None
    in_worker: Schedulers | None = None

    def play(self, job: EpisodeJob, advance: Callable[[int], None] | None = None) -> Tally:
        """In parts whose size no worker changes. Leaves `job.rng` after the last episode.

        `advance` is told the number of episodes in each part that ends.
        """
        size = job.group_size
        parts = [job.indices[first : first + size] for first in range(0, len(job.indices), size)]
        if self.dask is not None or (self.workers != 1 and len(parts) > 1):
            running = self._in_workers(job, parts)
        else:
            running = (replace(job, indices=part).play() for part in parts)
        tallies = []
        for tally in running:
            tallies.append(tally)
            if advance is not None:
                advance(len(tally.indices))
        return Tally.join(tallies)

    def each(self, work: Callable[[Job], Answer], jobs: Sequence[Job]) -> Iterator[Answer]:
        """`work(job)` for each of `jobs`, in any order."""
        if self.dask is None and (self.workers == 1 or len(jobs) == 1):
            return map(work, jobs)
        jobs = [replace(job, schedulers=self.in_worker or job.schedulers) for job in jobs]
        # One worker is the default, and so no request that a cluster would have to turn down.
        workers = None if self.dask and self.workers == 1 else self.workers
        return run_jobs(work, jobs, workers, self.dask)

    @property
    def parallel_jobs(self) -> int:
        """How many jobs are to be kept going at once."""
        if self.dask is not None:
            return _JOBS_FOR_A_CLUSTER
        import joblib

        return int(self.workers or joblib.cpu_count())

    def _in_workers(self, job: EpisodeJob, parts: list[range]) -> Iterator[Tally]:
        jobs = []
        for part in parts:
            jobs.append(replace(job, rng=copy.deepcopy(job.rng), indices=part))
            job.kind.skip(job.rng, part)
        return self.each(type(job).play, jobs)
