"""What a search may size, and the network at each of its values."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from urllc_cli.experiments.limits import MOST_POINTS
from urllc_cli.experiments.network import OnNetwork
from urllc_cli.sweeps.grid import Point, point_at
from urllc_env.arrays import Floats
from urllc_env.names import counted

Limits = tuple[float, float]


class Ladder(ABC):
    """The values of one setting that a search may try, with all else as in `base`.

    Args:
        base: Its own value of the setting is where the search starts.
        limits: The least and the greatest value, from --between.
    """

    name: ClassVar[str]
    """The setting, and its column in points.csv."""
    goal: ClassVar[str]
    """The answer, in words."""
    heading: ClassVar[str]
    """Of its column in a table."""
    more_is_harder: ClassVar[bool] = False
    is_monotone: ClassVar[bool] = False
    """Whether the loss is taken to rise all along the ladder."""

    def __init__(self, base: OnNetwork, limits: Limits | None) -> None:
        self.base = base
        self.limits = limits
        self.left_out: dict[float, str] = {}
        """The values at which there is no such network, each with the reason."""
        self._require_variable()

    @classmethod
    def starting_options(cls, settings: dict[str, Any]) -> dict[str, Any]:
        """Those that make a valid start of the unchecked `settings`."""
        return {}

    @cached_property
    def values(self) -> Sequence[float]:
        """From the easiest to the hardest."""
        least, most = self.limits or (0, math.inf)
        offered = [value for value in self._offered() if least <= value <= most]
        if not offered:
            raise ValueError(f"--between {least:g},{most:g} holds no possible {self.name}")
        if not (possible := self._possible(offered)):
            raise ValueError(self.left_out[min(self.left_out)])
        return possible if self.more_is_harder else possible[::-1]

    @cached_property
    def hardness(self) -> Floats:
        return np.log(self.values) * (1 if self.more_is_harder else -1)

    @property
    def start(self) -> int:
        """The position nearest to the setting's own value."""
        return int(np.abs(np.log(np.divide(self.values, self._own_value))).argmin())

    def point(self, value: float) -> Point:
        """A value at which there is no such network is refused here."""
        return point_at(self.base, {self.name: value})

    def cell(self, value: float) -> str:
        """As the column `heading` shows it."""
        return f"{value:g}"

    @abstractmethod
    def written(self, value: float) -> str:
        """With its unit."""

    def notes(self) -> list[str]:
        """What changes along with the setting, and what the search takes for granted."""
        return [self._left_out_in_words()] if self.left_out else []

    @property
    def _own_value(self) -> float:
        return float(getattr(self.base.scenario, self.name))

    @abstractmethod
    def _require_variable(self) -> None:
        """Refuse a network in which the setting cannot be varied."""

    @abstractmethod
    def _offered(self) -> Sequence[float]:
        """Rising."""

    def _possible(self, values: list[float]) -> list[float]:
        return [value for value in values if self._is_possible(value)]

    def _is_possible(self, value: float) -> bool:
        try:
            self.point(value)
        except ValueError as error:
            self.left_out[value] = str(error)
        return value not in self.left_out

    def _left_out_in_words(self) -> str:
        first, last = min(self.left_out), max(self.left_out)
        more = f" and {len(self.left_out) - 1} more up to {self.written(last)}"
        return (
            f"Not possible, and so not tried: {self.written(first)}{more * (last > first)}. "
            f"{self.left_out[first].split(';')[0]}."
        )

    def _cap_in_words(self) -> list[str]:
        scenario = self.point(self.values[0]).experiment.scenario
        if scenario.num_devices is None or "num_users" in scenario.derived_fields:
            return []
        return [
            f"num_users holds each station to {counted(scenario.num_users, 'device')}. As the "
            "stations fill up, more devices must join a weaker one."
        ]


class Devices(Ladder):
    name = "num_devices"
    goal = "The most devices"
    heading = "devices"
    more_is_harder = True
    is_monotone = True

    @classmethod
    def starting_options(cls, settings: dict[str, Any]) -> dict[str, Any]:
        with suppress(KeyError, TypeError):  # a bad value is refused with the scenario
            places = settings["num_stations"] * settings["num_users"]
            if 0 < places < settings["num_devices"]:
                return {"num_devices": places}
        return {}

    def written(self, value: float) -> str:
        return counted(round(value), "device")

    def notes(self) -> list[str]:
        assumed = "Counts that were not tried are taken to lose more the more devices there are."
        return [assumed, *self._cap_in_words(), *super().notes()]

    @property
    def _own_value(self) -> float:
        return self.base.scenario.total_devices

    def _require_variable(self) -> None:
        scenario = self.base.scenario
        if scenario.channel_model is not None or scenario.device_positions is not None:
            fixed_by = "device_positions" if scenario.channel_model is None else "--channels"
            raise ValueError(
                f"--over num_devices places devices at random, but {fixed_by} fixes them; search "
                "over num_stations, bandwidth or arrival_rate"
            )

    def _offered(self) -> Sequence[float]:
        return range(1, MOST_POINTS + 1)

    def _possible(self, values: list[float]) -> list[float]:
        """Up to the first count that the stations' places or the memory do not hold."""
        count = bisect_left(values, True, key=lambda value: not self._is_possible(value))
        self.left_out = {value: self.left_out[value] for value in values[count : count + 1]}
        return values[:count]

    def _left_out_in_words(self) -> str:
        ((first, reason),) = self.left_out.items()
        return f"The search ends below {self.written(first)}: {reason.split(';')[0]}."


class Bandwidth(Ladder):
    name = "bandwidth"
    goal = "The least bandwidth"
    heading = "MHz"

    def cell(self, value: float) -> str:
        return f"{value / 1e6:g}"

    def written(self, value: float) -> str:
        return f"{self.cell(value)} MHz"

    def notes(self) -> list[str]:
        power = (
            f"A station keeps its {self.base.scenario.total_power_dbm:g} dBm, so each block of a "
            "wider band gets less power. More bandwidth need not lose less."
        )
        return [power, *super().notes()]

    def _require_variable(self) -> None:
        if self.base.scenario.frame is None:
            raise ValueError("--over bandwidth needs an NR frame, such as --scenario nr-factory")

    def _offered(self) -> Sequence[float]:
        frame = self.base.scenario.frame
        assert frame is not None
        return frame.bandwidths
