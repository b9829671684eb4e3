"""The load, in packets per slot and user. An NR frame sets it by the period between packets."""

import numpy as np

from urllc_cli.experiments.base import Experiment
from urllc_cli.experiments.devices import sample_drop

_SHARES_OF_THE_PERIOD = (2, 1.5, 1, 0.75, 0.5)
"""A frame's default grid, from half its load to twice."""


def options_at_load(experiment: Experiment, load: float) -> dict[str, float]:
    """The setting that gives every user of `experiment` that load."""
    frame = experiment.scenario.frame
    if frame is None:
        return {"arrival_rate": load}
    return {"period": frame.slot_length / load}


def require_common_load(experiment: Experiment) -> None:
    """Refuse a survey whose devices would keep their own periods at every load."""
    drop = sample_drop(experiment)
    if drop is not None and drop.periods is not None and not np.isnan(drop.periods).all():
        raise ValueError(
            "this survey gives devices periods of their own, so their load cannot be varied; "
            "remove that column, or sweep with a --grid over another setting"
        )


def default_grid(experiment: Experiment) -> tuple[str, ...]:
    """What `urllc sweep` varies when no --grid is given, written as that flag's values."""
    if not experiment.is_over_time or (frame := experiment.scenario.frame) is None:
        return experiment.default_grid
    require_common_load(experiment)
    # Whole slots, since any other period makes packets wait, which shortens their deadline.
    usual = frame.period / frame.slot_length
    slots = dict.fromkeys(max(1, round(share * usual)) for share in _SHARES_OF_THE_PERIOD)
    return ("period=" + ",".join(f"{count * frame.slot_length:.12g}" for count in slots),)
