"""What a search has shown by verdicts, and what it only estimates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from urllc_cli.output.tables import Row
from urllc_cli.sweeps.capacity.folder import CapacityFolder
from urllc_cli.sweeps.capacity.sizing.criterion import Criterion
from urllc_cli.sweeps.capacity.sizing.ladders import Ladder
from urllc_cli.sweeps.capacity.sizing.search import Sizing
from urllc_cli.sweeps.capacity.sizing.trials import hardest_met, open_positions
from urllc_cli.sweeps.plan import Version
from urllc_env.evaluation.verdicts import MISSES


@dataclass(frozen=True, kw_only=True)
class Answer:
    """One method's, for one target. Its values are those of the quantity that was searched."""

    method: str
    loss: float
    meets: float | None
    """The best value that was shown to meet the target."""
    misses: float | None
    """The nearest beyond it that was shown to miss it."""
    unsettled: list[float]
    """Better values that may meet it too: undecided, or not tried and not ruled out."""
    estimate: float | None
    """The best value that meets it by the fit. None where verdicts leave nothing open."""
    low95: float | None
    high95: float | None
    """The estimate's limits. None where the points do not enclose them."""
    easier_misses: list[float]
    """Values that miss the target although a harder one meets it."""
    is_out_of_time: bool
    points: list[Row]
    """From the least value to the greatest."""
    best_point: Row
    """That of `meets`, or else the one that comes nearest."""
    preventing_devices: list[Row]
    """If even that point misses the target: the devices that lose most there, at most ten."""

    @property
    def is_impossible(self) -> bool:
        """Whether no value in the search's range can meet the target."""
        return self.meets is None and not self.unsettled


def answers_for(
    ladder: Ladder, losses: Sequence[float], folder: CapacityFolder, number: int, version: Version
) -> list[Answer]:
    """Run one method's search for each of the `losses`. `number` is its place in --methods."""
    answers = []
    for loss in losses:
        search = Sizing(ladder, Criterion.on(ladder.base, loss), folder, number, version)
        search.run()
        answers.append(_answer_of(search))
    return answers


def _answer_of(search: Sizing) -> Answer:
    steering, values = search.steering(), search.ladder.values
    trials = steering.trials
    best = hardest_met(trials)
    missing = sorted(at for at, trial in trials.items() if trial.verdict == MISSES)
    beyond = [at for at in missing if at > best]
    if search.ladder.is_monotone:
        unsettled = list(open_positions(trials, len(values), is_monotone=True))
    else:
        unsettled = [at for at in range(best + 1, len(values)) if at not in missing]
    nearest = min(trials, key=lambda at: (trials[at].verdict == MISSES, trials[at].high))
    estimate, low, high = _estimated(search)
    is_prevented = best < 0 and trials[nearest].verdict == MISSES
    return Answer(
        method=search.version.method.label,
        loss=search.criterion.target,
        meets=values[best] if best >= 0 else None,
        misses=values[beyond[0]] if beyond else None,
        unsettled=sorted(values[at] for at in unsettled),
        estimate=estimate,
        low95=low,
        high95=high,
        easier_misses=sorted(values[at] for at in missing if at < best),
        is_out_of_time=steering.is_short_of_time(),
        points=[search.rows[at] for at in sorted(search.rows, key=values.__getitem__)],
        best_point=search.rows[best if best >= 0 else nearest],
        preventing_devices=search.preventing_devices(nearest) if is_prevented else [],
    )


def _estimated(search: Sizing) -> tuple[float | None, float | None, float | None]:
    """The value, and its lower and upper limit."""
    steering, ladder = search.steering(), search.ladder
    found = steering.estimate()
    if found is None:
        return None, None, None
    still_open = open_positions(steering.trials, len(ladder.values), is_monotone=ladder.is_monotone)
    has_met = hardest_met(steering.trials) == still_open.start - 1 >= 0
    # Verdicts bound the answer, whatever the fit says.
    easiest = still_open.start - 1 if has_met else -math.inf
    hardest = still_open.stop - 1 if still_open.stop < len(ladder.values) else math.inf

    def value_at(hardness: float) -> float | None:
        position = np.searchsorted(ladder.hardness, hardness, side="right") - 1
        bounded = np.clip(hardness if math.isinf(hardness) else position, easiest, hardest)
        return ladder.values[int(bounded)] if 0 <= bounded < len(ladder.values) else None

    value, easier, harder = map(value_at, found)
    if value is None:
        return None, None, None
    return (value, easier, harder) if ladder.more_is_harder else (value, harder, easier)
