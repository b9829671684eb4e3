"""What a point must do to meet the target, and how far from it a result is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from urllc_cli.experiments.network import OnNetwork
from urllc_cli.output.tables import Row
from urllc_env.evaluation.statistics import Estimate
from urllc_env.evaluation.verdicts import MISSES, UNDECIDED


@dataclass(frozen=True)
class Criterion:
    """The loss over all packets is within `target`, and each device's within `device_target`."""

    target: float
    device_target: float | None = None

    @classmethod
    def on(cls, base: OnNetwork, target: float) -> Self:
        """--user-target binds where each device is played many times."""
        options, drops = base.run_options, base.episodes.stored_drops
        repeats = options.fixed_drops is not None or (drops is not None and drops.is_one_site)
        return cls(target, options.user_target if repeats else None)

    def verdict(self, row: Row) -> str:
        if self.device_target is None:
            return str(row["verdict"])
        if row["verdict"] == MISSES or row["devices_missing"]:
            return MISSES
        return UNDECIDED if row["devices_undecided"] else str(row["verdict"])

    def is_decided(self, results: Sequence[Any]) -> bool:
        """An `until` for `evaluate_traffic`."""
        return all(self.verdict(vars(result)) != UNDECIDED for result in results)

    def over_target(self, row: Row) -> tuple[float, float, float]:
        """The loss that is worst against its target, and its limits, each over that target."""
        found = [_over(Estimate(row["miss_rate"], row["low95"], row["high95"]), self.target)]
        if self.device_target is not None and (weakest := row.get("weakest_devices")):
            loss = Estimate(*(weakest[0][key] for key in ("miss_rate", "low95", "high95")))
            found.append(_over(loss, self.device_target))
        return max(found, key=lambda figures: (figures[0], figures[2]))

    def effort_of_an_episode(self, experiment: OnNetwork) -> float:
        """The packets that it would lose at the target: of all, or of the sparsest device."""
        source = experiment.episodes
        rates = source.arrivals.rates
        packets = source.length * float(rates.mean()) * source.scenario.total_devices
        if not packets:
            raise ValueError("no packet arrives in this network; raise the arrival_rate")
        if self.device_target is None:
            return self.target * packets
        drops = experiment.run_options.fixed_drops or len(source.stored_drops or [None])
        own = source.length * float(np.min(rates[rates > 0])) / drops
        return min(self.target * packets, self.device_target * own)


def _over(loss: Estimate, target: float) -> tuple[float, float, float]:
    high = math.inf if loss.high is None else loss.high
    return loss.value / target, (loss.low or 0) / target, high / target
