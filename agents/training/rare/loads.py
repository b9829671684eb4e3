"""The setting of each update. On a curriculum, its load follows the agent as it improves."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from agents.training.site_curriculum import Site, sites
from urllc_env.network.source import NetworkSource

_FIRST_LOSS, _LAST_LOSS = 4e-4, 3e-5
"""Loads are held at the first for `_COUNTED_PART` of a run, and then lowered towards the last."""
_COUNTED_PART = 0.6
_MORE_WITHOUT_FRAME = 3.0
"""A factor on both. Such networks play far fewer packets in a slot."""
_RARE_LOSS = 1e-4
"""Below it, splitting gains over counting."""
_BISECTIONS = 6
_GAIN = 0.018
"""On the log load, for each unit by which a log loss missed its aim. Losses are that steep."""
_MOST_MISS = 2.0
_NEWEST_SHARE = 0.2
"""Of an update's loss, in the running mean."""


class Lesson(NamedTuple):
    number: int
    """Of the site."""
    source: NetworkSource
    usual_loss: float
    """The running mean of the share of packets lost there, or NaN before the first update."""
    is_rare: bool


class Loads(nn.Module):
    """Of a user's `own` network, or else of the curriculum. A checkpoint holds its state."""

    log_devices: torch.Tensor
    usual_losses: torch.Tensor

    def __init__(self, own: NetworkSource | None) -> None:
        super().__init__()
        self._own = own
        count = len(sites()) if own is None else 1
        # Both are 0 until they are known.
        self.register_buffer("log_devices", torch.zeros(count, dtype=torch.float64))
        self.register_buffer("usual_losses", torch.zeros(count, dtype=torch.float64))

    def next_lesson(
        self, rng: np.random.Generator, progress: float, loss_on: Callable[[NetworkSource], float]
    ) -> Lesson:
        """`progress` is the share of the run that is done. `loss_on` is a rough measure."""
        if self._own is not None:
            usual = self.usual_losses[0].item() or math.nan
            return Lesson(0, self._own, usual, usual < _RARE_LOSS)
        number = int(rng.choice(len(sites()), p=[site.share for site in sites()]))
        site = sites()[number]
        if not self.log_devices[number]:
            self.log_devices[number] = _first_log_devices(site, progress, loss_on)
        devices = int(math.exp(self.log_devices[number]) + rng.random())
        usual = self.usual_losses[number].item() or math.nan
        return Lesson(number, site.network(devices), usual, _aim(site, progress) < _RARE_LOSS)

    def hear(self, lesson: Lesson, loss: float, progress: float) -> None:
        """The share of its packets that the `lesson` lost."""
        usual = loss if math.isnan(lesson.usual_loss) else lesson.usual_loss
        self.usual_losses[lesson.number] = max(usual + _NEWEST_SHARE * (loss - usual), 1e-12)
        if self._own is None:
            site = sites()[lesson.number]
            miss = np.clip(math.log(_aim(site, progress) / (loss + 1e-12)), -_MOST_MISS, _MOST_MISS)
            moved = self.log_devices[lesson.number].item() + _GAIN * miss
            self.log_devices[lesson.number] = float(np.clip(moved, *np.log(site.devices)))


def _aim(site: Site, progress: float) -> float:
    lowered = min(max(progress - _COUNTED_PART, 0) / (1 - _COUNTED_PART) * 2, 1)
    loss = _FIRST_LOSS * (_LAST_LOSS / _FIRST_LOSS) ** lowered
    return float(loss if site.has_frame else loss * _MORE_WITHOUT_FRAME)


def _first_log_devices(
    site: Site, progress: float, loss_on: Callable[[NetworkSource], float]
) -> float:
    low, high = np.log(site.devices).tolist()
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if loss_on(site.network(round(math.exp(middle)))) < _aim(site, progress):
            low = middle
        else:
            high = middle
    return float(low)
