"""Losses by splitting that are kept drop by drop, so that their ratios get paired intervals."""

import json
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from urllc_cli.output.figures import rate
from urllc_env.arrays import Floats
from urllc_env.evaluation.estimators import Splitting
from urllc_env.evaluation.jobs import EpisodeJob, Runner
from urllc_env.evaluation.kinds import kind_of
from urllc_env.evaluation.split_jobs import SplitJob
from urllc_env.evaluation.statistics import cluster_sums
from urllc_env.evaluation.traffic_result import USER_TARGET
from urllc_env.evaluation.weighted_losses import Support
from urllc_env.instances.streams import held_out_rng
from urllc_env.network.source import NetworkSource
from urllc_env.storage import write_text

_NAME = "the method"
_RESAMPLES = 4000


class Measured(NamedTuple):
    """One method in one setting."""

    loss: float
    low: float
    high: float
    """The 95 % interval that `urllc evaluate` would print."""
    is_doubtful: bool
    lost: list[float]
    """Weighted, in each independent drop. All methods of a setting have the same drops."""
    due: list[float]

    def __str__(self) -> str:
        doubt = " ?" if self.is_doubtful else ""
        return f"{rate(self.loss)} [{rate(self.low)}, {rate(self.high)}]{doubt}"

    def resampled(self, seed: int) -> Floats:
        """The loss in bootstrap samples of the drops. With one `seed`, all methods get the same."""
        weights = np.random.default_rng(seed).exponential(size=(len(self.lost), _RESAMPLES))
        return np.asarray((self.lost @ weights) / (self.due @ weights))


def measured(
    file: Path,
    scheduler: Callable[[], Any],
    source: NetworkSource,
    starts: int,
    pilot_minutes: float | None = None,
) -> Measured:
    """On test drops. It is read from `file` if that exists, and otherwise kept there."""
    if not file.exists():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* was tuned for another setting")
            found = _split(scheduler(), source, starts, pilot_minutes)
        write_text(file, json.dumps(found._asdict()))
    return Measured(**json.loads(file.read_text()))


def with_interval(value: float, resampled: Floats, form: str = "#.2g") -> str:
    """`value`, with the middle 95 % of its bootstrap samples."""
    figures = (value, *np.quantile(resampled, [0.025, 0.975]))
    return "{} [{}, {}]".format(*(format(figure, form).rstrip(".") for figure in figures))


def ratio(pairs: list[tuple[Measured, Measured]]) -> str:
    """The geometric mean over settings of the first one's loss over the second's."""
    if not all(ours.loss and theirs.loss for ours, theirs in pairs):
        return "-"
    logs = [np.log(ours.loss / theirs.loss) for ours, theirs in pairs]
    resampled = [
        np.log(ours.resampled(seed) / theirs.resampled(seed))
        for seed, (ours, theirs) in enumerate(pairs)
    ]
    return with_interval(np.exp(np.mean(logs)), np.exp(np.mean(resampled, axis=0)))


def _split(
    scheduler: Any, source: NetworkSource, starts: int, pilot_minutes: float | None
) -> Measured:
    kind = kind_of(source, "test")
    job = EpisodeJob(
        schedulers=lambda: nullcontext({_NAME: scheduler}),
        warm_ups={_NAME: kind.first_warm_up()},
        kind=kind,
        rng=held_out_rng("test", 0),
        indices=range(starts),
        strict=[_NAME],
        bound=None,
        user_target=USER_TARGET,
    )
    runner = Runner()
    estimator = Splitting(SplitJob.of(job, 0, starts).steered(runner, pilot_minutes), runner, [])
    estimator.play(starts, lambda episodes: None)
    missed = estimator.tally.played[_NAME].scores.missed
    by_start = np.column_stack([missed, estimator.tally.packets.due])
    lost, due = cluster_sums(estimator.labels, by_start).tolist()
    loss, low, high = estimator.loss(_NAME, 0.95)
    assert low is not None
    assert high is not None
    return Measured(loss, low, high, Support.of(missed).is_doubtful, lost, due)
