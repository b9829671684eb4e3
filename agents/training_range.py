"""The range of inputs that an agent has seen, so that it can warn far outside it."""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.sources import ProblemSource
from urllc_env.physics.sinr import gains_of

_SNR_MARGIN_DB, _TARGET_MARGIN_DB, _USERS_MARGIN = 6.0, 5.0, 4


class TrainingRange(NamedTuple):
    snr_db: tuple[float, float]
    """The least and most of a problem's mean SNR."""
    target_db: tuple[float, float]
    most_users: int

    @classmethod
    def of(cls, batches: Iterable[tuple[Floats, Floats]]) -> "TrainingRange":
        """From linear SNRs and targets, (N, K) each."""
        levels, targets, users = [], [], 1
        for snr, wanted in batches:
            levels += _mean_db(snr).tolist()
            targets += (10 * np.log10(wanted[snr > 0])).tolist()
            users = max(users, int((snr > 0).sum(axis=1).max()))
        return cls(_span(levels), _span(targets), users)

    @classmethod
    def from_source(cls, source: ProblemSource) -> "TrainingRange":
        rng = np.random.default_rng(0)
        # A mix of settings needs more draws to show its range.
        batches = [source.draw(rng, 8) for _ in range(40 if isinstance(source, Scenario) else 300)]
        return cls.of(
            (b.power * gains_of(b.by_block).mean(axis=1), b.sinr_targets) for b in batches
        )

    def warn_if_strange(self, snr: Floats, targets: Floats) -> None:
        """`snr` and `targets` are linear, (N, K) each. Fixed words are said only once."""
        ranges = {
            "SNRs": (_mean_db(snr), self.snr_db, _SNR_MARGIN_DB),
            "SINR targets": (10 * np.log10(targets), self.target_db, _TARGET_MARGIN_DB),
        }
        for name, (met, (low, high), margin) in ranges.items():
            if met.size and (met.min() < low - margin or met.max() > high + margin):
                warn_outside_range(f"{name} far outside the {low:.0f} to {high:.0f} dB")
        if snr.shape[1] > _USERS_MARGIN * self.most_users:
            warn_outside_range(f"far more users than the {self.most_users}")


def _mean_db(snr: Floats) -> Floats:
    """Over the users who have a channel, for the problems that have any."""
    totals, heard = snr.sum(axis=1), np.count_nonzero(snr, axis=1)
    levels: Floats = 10 * np.log10(totals[heard > 0] / heard[heard > 0])
    return levels


def _span(values: list[float]) -> tuple[float, float]:
    return round(min(values, default=0.0), 1), round(max(values, default=0.0), 1)


def warn_outside_range(what: str) -> None:
    warnings.warn(f"an agent meets {what} that it was trained on, and may do badly", stacklevel=1)
