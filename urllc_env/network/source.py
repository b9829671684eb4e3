"""A network's setting, and the drops that its episodes are played on."""

import copy
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from urllc_env.arrays import Floats, Ints, per_user
from urllc_env.instances.file_drops import FileDrops
from urllc_env.instances.kept_drops import KeptDrops
from urllc_env.instances.make_scenario import FIELDS, make_scenario
from urllc_env.instances.scenario import Scenario
from urllc_env.names import counted, require_known
from urllc_env.physics.channels import JAKES_BYTES_PER_GAIN, Drop, jakes_speed
from urllc_env.physics.floor import Floor, NetworkDrop, network_bytes, require_network_memory
from urllc_env.physics.problem import ProblemBatch, as_channels
from urllc_env.physics.track import PLACES
from urllc_env.simulation.ageing import Ageing
from urllc_env.simulation.arrivals import Arrivals
from urllc_env.simulation.motion import part_traffic, with_motion_of
from urllc_env.simulation.traffic import DEFAULT_LENGTH, TRAFFIC_FIELDS, Traffic

DEFAULT_SCENARIO, DEFAULT_TRAFFIC = "workshop", {"arrival_rate": 0.325, "deadline": 3}
_DEFAULT_CORRELATION = 0.99


class NetworkEpisode(NamedTuple):
    """Its fading, arrivals and decoding draws follow from `seed`, slot by slot."""

    drop: NetworkDrop
    packets: ProblemBatch  # one row of U users, with no channels
    seed: int


class NetworkSource:
    """Draws episodes of `traffic` on `scenario`. Settings per user hold in every station."""

    def __init__(self, scenario: Scenario, traffic: Traffic) -> None:
        if not isinstance(scenario, Scenario) or scenario.num_stations is None:
            raise ValueError(
                "a network needs a scenario with num_stations, such as workshop or plant"
            )
        if traffic.draw_errors:
            raise ValueError("draw_errors has no effect on a network, which always draws them")
        self.source, stations, users = scenario, scenario.num_stations, scenario.num_users
        self.size = (stations, users, scenario.num_blocks or 1, scenario.num_antennas)
        """S, K, B and Nt."""
        self.station_of: Ints = np.arange(stations).repeat(users)
        self.kept = scenario.kept_drops
        self._model = scenario.channel_model or Floor(scenario.station_spacing, scenario.carrier)
        is_own = scenario.channel_model is not None
        first = self._drop(np.random.default_rng(0), 0) if is_own else NetworkDrop(np.empty(0))
        trace, has_track = first.channels, first.track is not None or scenario.hall is not None
        _require_one_value_each(scenario, traffic, self.kept)
        traffic = with_motion_of(scenario, _moving(scenario, traffic) if has_track else traffic)
        self.has_past = trace is None
        """Whether a warm-up has channels of its own. If not, it goes round the episode's."""
        slots = DEFAULT_LENGTH if trace is None or len(trace) == 1 else len(trace)
        self.length = traffic.episode_length or min(DEFAULT_LENGTH, slots)
        self.traffic = traffic = (
            _with_fading(traffic) if trace is None else _replaying(scenario, traffic)
        )
        self.has_error = scenario.has_error or traffic.pilot_period > 1
        self.ageing = Ageing(scenario.knowledge, traffic)
        self.deadlines: Ints = np.tile(per_user("deadline", traffic.deadline, users), stations)
        own = traffic.processes(users)
        kinds, rates = np.tile(own.kinds, stations), np.tile(own.rates, stations)
        self.arrivals = Arrivals(kinds, rates, traffic.burst_length, stations * users)
        self.bytes_each = (
            network_bytes(*self.size) + 16 * int(self.deadlines.max()) * stations * users
        )
        if traffic.fading == "jakes":
            each = 8 * PLACES if has_track else JAKES_BYTES_PER_GAIN
            self.bytes_each += each * stations * int(np.prod(self.size))
        self.bytes_each += 0 if trace is None else trace.nbytes
        require_network_memory("this network", self.bytes_each)

    def draw(
        self, rng: np.random.Generator, index: int | None = None, warm_up: int = 0
    ) -> NetworkEpisode:
        """As `EpisodeSource.draw`, from one number of `rng`. `index` picks among kept drops."""
        seed, (stations, users, _, _) = int(rng.integers(2**63)), self.size
        drop = self._drop(np.random.default_rng([seed, 2]), index)
        if (drop.channels is None) != self.has_past:
            raise ValueError("the channel model must give channels with every drop, or with none")
        if drop.channels is not None and 1 < len(drop.channels) < self.length:
            raise ValueError(
                f"episode_length {self.length} exceeds the model's {len(drop.channels)} slots"
            )
        cells = self.source.draw_known(
            np.random.default_rng([seed, 3]),
            stations,
            Drop(np.empty((stations, 1, users, 0), complex)),
        )
        assert cells.rates is not None
        assert cells.packets is not None
        packets = ProblemBatch(
            np.empty((1, 0), complex), cells.sinr_targets.reshape(1, -1), cells.power,
            cells.rates.reshape(1, -1), packets=cells.packets.reshape(1, -1, 5),
        )  # fmt: skip
        return NetworkEpisode(drop, packets, seed)

    def skip(self, rng: np.random.Generator, episodes: int) -> None:
        rng.integers(2**63, size=episodes)

    def clusters(self, episodes: int, *, is_quiet: bool = False) -> Sequence[Hashable]:
        """Episodes on one kept drop count once, unless the results are about one site."""
        if self.kept is None or self.kept.is_one_site or episodes <= len(self.kept):
            return range(episodes)
        if not is_quiet:
            drops = counted(len(self.kept), "drop")
            warnings.warn(
                f"the episodes go round {drops}, and intervals count each once", stacklevel=3
            )
        return [index % len(self.kept) for index in range(episodes)]

    def held_out(self, split: str | None) -> "NetworkSource":
        """On the drops of `split`. By default those of the test, unless a split was chosen."""
        if self.kept is None:
            require_known("held-out split", split or "test", ("validation", "test"))
            return self
        if self.kept.split not in (None, "all", split) and split is not None:
            raise ValueError(f"this network holds only its {self.kept.split} split, not {split!r}")
        part = copy.copy(self)
        part.kept = self.kept.in_split(split or self.kept.split or "test")
        return part

    def _drop(self, rng: np.random.Generator, index: int | None) -> NetworkDrop:
        if (kept := self.kept) is not None:
            return (
                kept(rng, *self.size) if index is None else kept.drop(index % len(kept), *self.size)
            )
        stations, users, blocks, antennas = self.size
        drawn = self._model(rng, stations, users, blocks, antennas)
        drop = drawn if isinstance(drawn, NetworkDrop) else NetworkDrop(drawn)
        given: dict[str, Any] = drop._asdict()
        shapes = [(stations * users, stations), (stations * users,), (stations,)]
        slots = np.shape(given["channels"])[:1]
        links = (blocks, stations * users, stations, antennas)
        shapes += [(*slots, *links), (stations * users,), (PLACES, *links)]
        for (name, array), shape in zip(given.items(), shapes, strict=True):
            if (array is not None or name == "path_gains") and np.shape(array) != shape:
                raise ValueError(
                    f"the channel model's {name} must have shape {shape}, got {np.shape(array)}"
                )
        gains: Floats = np.asarray(drop.path_gains)
        if gains.dtype.kind not in "iuf" or not np.all((gains >= 0) & (gains < np.inf)):
            raise ValueError("the channel model's path_gains must be linear, at least 0 and finite")
        axes = ("slot", "block", "user", "station", "antenna")
        channels = None if drop.channels is None else as_channels(drop.channels, axes)
        if channels is not None and channels[:, :, gains == 0].any():
            raise ValueError("the channel model has channels on a link whose path gain is 0")
        return drop._replace(path_gains=gains.astype(np.float64), channels=channels)


def make_network(scenario: Any = None, **options: Any) -> NetworkSource:
    """From flat settings, as `gym.make` takes them: those of `make_scenario` and of `Traffic`."""
    scenario = DEFAULT_SCENARIO if scenario is None else scenario
    traffic, rest = part_traffic({"scenario": scenario, **DEFAULT_TRAFFIC, **options})
    for name in ("split", "split_rule"):
        if rest.get(name) not in (None, "all") and rest.get("channels") is None:
            raise ValueError(f"{name} only applies with channels; seeds part drawn ones")
    return NetworkSource(make_scenario(**rest), Traffic(**traffic))


def _require_one_value_each(scenario: Scenario, traffic: Traffic, kept: KeptDrops | None) -> None:
    if isinstance(kept, FileDrops) and kept.drops[0].positions is None:
        for name, value in (vars(scenario) | vars(traffic)).items():
            if name in {*FIELDS, *TRAFFIC_FIELDS} and np.ndim(value) and "choices" not in name:
                raise ValueError(f"{name} must be one value, as this file's users change order")


def _moving(scenario: Scenario, traffic: Traffic) -> Traffic:
    """In a hall, devices move at their speed, or at the one that gives the correlation."""
    if traffic.fading == "gauss-markov":
        raise ValueError("fading 'gauss-markov' has no effect in a hall, whose devices move")
    if traffic.speed is None and (scenario.speed is None or traffic.correlation is not None):
        correlation = _DEFAULT_CORRELATION if traffic.correlation is None else traffic.correlation
        speed = jakes_speed(correlation, scenario.carrier, traffic.slot_length)
        traffic = replace(traffic, speed=speed, carrier=scenario.carrier, correlation=None)
    return traffic


def _with_fading(traffic: Traffic) -> Traffic:
    if traffic.speed is not None:
        return replace(traffic, fading=traffic.fading or "jakes")
    return (
        traffic
        if traffic.correlation is not None
        else replace(traffic, correlation=_DEFAULT_CORRELATION)
    )


def _replaying(scenario: Scenario, traffic: Traffic) -> Traffic:
    if (
        traffic.speed != scenario.speed
        or traffic.correlation is not None
        or traffic.fading
        or traffic.pilot_period > 1
    ):
        raise ValueError(
            "correlation, speed, fading and pilot_period have no effect on your own channels"
        )
    return traffic
