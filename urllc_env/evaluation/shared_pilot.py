"""Splitting for many like schedulers at the price of one pilot, as tuning needs it."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Self

from urllc_env.evaluation.jobs import EpisodeJob, Runner
from urllc_env.evaluation.kinds import kind_of
from urllc_env.evaluation.split_jobs import SplitJob
from urllc_env.evaluation.traffic_result import SPLITTING, USER_TARGET
from urllc_env.instances.streams import held_out_rng
from urllc_env.network.source import NetworkSource
from urllc_env.simulation.episodes import EpisodeSource
from urllc_env.splitting.population import Steering

_SPLIT = "validation"
_PILOT_EPISODES = 500
"""At most. With so few, no start is screened out, so all schedulers meet the same drops."""


@dataclass(frozen=True)
class SharedPilot:
    """One scheduler's importance. It only steers the sampling, so it serves any other unbiased."""

    steering: Steering
    warm_up: int | None
    fixed_drops: int | None

    @classmethod
    def of(
        cls,
        scheduler: Any,
        source: EpisodeSource | NetworkSource,
        seed: int,
        *,
        warm_up: int | None = None,
        fixed_drops: int | None = None,
    ) -> Self:
        """The keywords are as in `evaluate_traffic`."""
        unsteered = cls(Steering(None), warm_up, fixed_drops)
        job = unsteered._job({"start": scheduler}, source, 1, seed)
        job.require_copyable()
        return replace(unsteered, steering=job.steered(Runner(), None).steerings["start"])

    def losses(
        self,
        schedulers: Mapping[str, Any],
        source: EpisodeSource | NetworkSource,
        episodes: int,
        seed: int,
    ) -> list[float]:
        """Each one's, on the validation episodes of `seed`."""
        tally = Runner().play(self._job(schedulers, source, episodes, seed))
        due = max(float(tally.packets.due.sum()), 1.0)
        return [float(tally.played[name].scores.missed.sum()) / due for name in schedulers]

    def _job(
        self,
        schedulers: Mapping[str, Any],
        source: EpisodeSource | NetworkSource,
        episodes: int,
        seed: int,
    ) -> SplitJob:
        kind = kind_of(source, _SPLIT)
        kind = kind.prepared(SPLITTING, self.fixed_drops, held_out_rng(_SPLIT, seed))
        warm_up = kind.first_warm_up() if self.warm_up is None else self.warm_up
        job = EpisodeJob(
            schedulers=lambda: nullcontext(schedulers),
            warm_ups=dict.fromkeys(schedulers, warm_up),
            kind=kind,
            rng=held_out_rng(_SPLIT, seed),
            indices=range(episodes),
            strict=schedulers,
            bound=None,
            user_target=USER_TARGET,
        )
        steerings = dict.fromkeys(schedulers, self.steering)
        return replace(SplitJob.of(job, seed, _PILOT_EPISODES), steerings=steerings)
