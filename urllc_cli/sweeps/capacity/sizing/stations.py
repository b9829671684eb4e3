"""The number of stations: spread evenly over a floor or a hall, or picked among candidates."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from urllc_cli.experiments.limits import MOST_POINTS
from urllc_cli.experiments.network import OnNetwork
from urllc_cli.sweeps.capacity.sizing.ladders import Ladder, Limits
from urllc_cli.sweeps.capacity.sizing.placement import GreedyPick
from urllc_cli.sweeps.grid import Point, point_at
from urllc_env.instances.file_drops import FileDrops
from urllc_env.names import counted
from urllc_env.network.source import NetworkSource
from urllc_env.physics.floor import NetworkDrop

_USUAL_MOST = 32
_SAMPLED_DEVICES = 1000
"""Where devices stand at random, about so many judge the candidates."""


class Stations(Ladder):
    """In even rows, for the same devices on the same area."""

    name = "num_stations"
    goal = "The fewest stations"
    heading = "stations"

    @classmethod
    def starting_options(cls, settings: dict[str, Any]) -> dict[str, Any]:
        with suppress(KeyError, TypeError, ZeroDivisionError):  # refused with the scenario
            needed = math.ceil(settings["num_devices"] / settings["num_users"])
            if needed > settings["num_stations"] and settings["station_positions"] is None:
                return {"num_stations": needed}
        return {}

    def point(self, value: float) -> Point:
        point = point_at(self.base, {self.name: value, **self._held})
        return point._replace(values={self.name: value})

    def written(self, value: float) -> str:
        return counted(round(value), "station")

    def notes(self) -> list[str]:
        scenario = self.point(self.values[0]).experiment.scenario
        area = "the hall"
        if scenario.floor_size is not None:
            area = "{:g} by {:g} m".format(*scenario.floor_size)
        layout = (
            f"The stations stand in even rows on {area}, for "
            f"{counted(scenario.total_devices, 'device')}. Each count has its own layout, so "
            "more stations need not lose less."
        )
        return [layout, *self._cap_in_words(), *super().notes()]

    @cached_property
    def _held(self) -> dict[str, Any]:
        """The devices and the floor, where they would otherwise grow with the stations."""
        scenario, held = self.base.scenario, {}
        if scenario.num_devices is None:
            held["num_devices"] = scenario.total_devices
        floor = scenario.floor
        if floor is not None and floor.size is None and floor.stations is None:
            places = floor.station_places(round(self._own_value))
            corner = (places.real.max(), places.imag.max())
            return held | {"floor_size": [float(side + floor.spacing / 2) for side in corner]}
        return held

    def _require_variable(self) -> None:
        if self.base.scenario.num_devices is None and "num_users" in self.base.options:
            raise ValueError(
                "--num-users counts each station's devices, so more stations would bring more of "
                "them; give --num-devices for all"
            )
        if "floor_size" in self._held and "station_spacing" in self.base.options:
            raise ValueError(
                "with --station-spacing, more stations would make a larger floor; give --floor-size"
            )

    def _offered(self) -> Sequence[float]:
        most = max(_USUAL_MOST, 2 * self._own_value) if self.limits is None else self.limits[1]
        return range(1, int(min(most, MOST_POINTS)) + 1)


class Candidates(Stations):
    """So many of the places that the user offers."""

    def point(self, value: float) -> Point:
        kept = self._pick.of(round(value))
        point = point_at(self._with_only(kept), {})
        return point._replace(values={self.name: value, "stations": [self._names[s] for s in kept]})

    def notes(self) -> list[str]:
        pick = (
            f"The pick among the {counted(len(self._names), 'candidate')} is greedy: it adds the "
            "station that helps most by the path gains, and then tries single exchanges. Another "
            "pick may meet the target with fewer, and a count misses only with the pick shown."
        )
        return [pick, *self._cap_in_words(), *Ladder.notes(self)]

    @cached_property
    def _pick(self) -> GreedyPick:
        source = self.base.episodes
        gains, traffic = [], []
        for drop in self._sample_drops():
            is_there = slice(None) if drop.devices is None else drop.devices >= 0
            bits = np.full(len(drop.path_gains), np.mean(source.scenario.bits))
            if drop.bits is not None:
                bits = np.where(np.isnan(drop.bits), bits, drop.bits)
            gains.append(drop.path_gains[is_there])
            traffic.append((bits * source.arrivals.rates)[is_there])
        return GreedyPick(source.scenario.power * np.concatenate(gains), np.concatenate(traffic))

    def _sample_drops(self) -> list[NetworkDrop]:
        """Of a stream of their own, so that the pick has seen no test drop."""
        source, rng = self.base.episodes, np.random.default_rng(0)
        count = math.ceil(_SAMPLED_DEVICES / source.scenario.total_devices)
        return [source.draw(rng, 0).drop for _ in range(1 if self.base.has_file else count)]

    def _offered(self) -> Sequence[float]:
        return range(1, len(self._names) + 1)

    @property
    @abstractmethod
    def _names(self) -> Sequence[str]: ...

    @abstractmethod
    def _with_only(self, kept: tuple[int, ...]) -> OnNetwork: ...


class Places(Candidates):
    """Among the `station_positions` of a floor."""

    @cached_property
    def _names(self) -> Sequence[str]:
        return [f"({x:g}, {y:g})" for x, y in self.base.scenario.station_positions or ()]

    def _with_only(self, kept: tuple[int, ...]) -> OnNetwork:
        places = self.base.scenario.station_positions or ()
        options = {"station_positions": [places[s] for s in kept], self.name: len(kept)}
        return replace(self.base, options=self.base.options | self._held | options)


class SurveyColumns(Candidates):
    """Among the stations of a site survey."""

    def _require_variable(self) -> None:
        drops = self.base.scenario.channel_model
        if not isinstance(drops, FileDrops) or drops.has_own_fading or drops.keeps_order:
            raise ValueError(
                "--over num_stations picks among the stations of a site survey, and these "
                "--channels are none"
            )

    def _possible(self, values: list[float]) -> list[float]:
        """From the first count whose fullest station is not too large. Picks cost time."""
        first = next((at for at, value in enumerate(values) if self._is_possible(value)), None)
        return [] if first is None else values[first:]

    @cached_property
    def _names(self) -> Sequence[str]:
        (drop,) = self.base.scenario.channel_model.drops
        return drop.station_names or [str(s + 1) for s in range(drop.path_gains.shape[1])]

    def _with_only(self, kept: tuple[int, ...]) -> OnNetwork:
        same = {own.name: getattr(self.base, own.name) for own in fields(self.base)}
        return _OnSomeStations(**same, kept=kept)


@dataclass(frozen=True, kw_only=True)
class _OnSomeStations(OnNetwork):
    """The survey is read whole, so that no guess of its reader depends on the pick."""

    kept: tuple[int, ...]

    @cached_property
    def episodes(self) -> NetworkSource:  # type: ignore[override]
        whole = super().episodes
        drops = whole.scenario.channel_model.with_stations(self.kept)
        places = whole.scenario.station_positions
        scenario = replace(
            whole.scenario,
            channel_model=drops,
            station_positions=places and tuple(places[s] for s in self.kept),
            **drops.sizes,
        )
        return NetworkSource(scenario, whole.traffic, whole.own_stages)


def stations_of(base: OnNetwork, limits: Limits | None) -> Stations:
    if base.scenario.channel_model is not None:
        return SurveyColumns(base, limits)
    return (Stations if base.scenario.station_positions is None else Places)(base, limits)
