"""A network's setting, and the drops that its episodes are played on."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from urllc_env.arrays import Floats, Ints, per_user
from urllc_env.instances.make_scenario import make_scenario
from urllc_env.instances.scenario import Scenario
from urllc_env.physics.channels import JAKES_BYTES_PER_GAIN, Drop
from urllc_env.physics.floor import Floor, NetworkDrop, network_bytes, require_network_memory
from urllc_env.physics.problem import ProblemBatch, as_channels
from urllc_env.simulation.ageing import Ageing
from urllc_env.simulation.arrivals import Arrivals
from urllc_env.simulation.motion import part_traffic, with_motion_of
from urllc_env.simulation.traffic import DEFAULT_LENGTH, Traffic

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
        self._model = scenario.channel_model or Floor(scenario.station_spacing, scenario.carrier)
        traffic = with_motion_of(scenario, traffic)
        trace = None if scenario.has_floor else self._drop(np.random.default_rng(0)).channels
        self.has_past = trace is None
        """Whether a warm-up has channels of its own. If not, it goes round the episode's."""
        self.length = traffic.episode_length or min(
            DEFAULT_LENGTH, len(trace) if trace is not None else DEFAULT_LENGTH
        )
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
            self.bytes_each += JAKES_BYTES_PER_GAIN * stations * int(np.prod(self.size))
        self.bytes_each += 0 if trace is None else trace.nbytes
        require_network_memory("this network", self.bytes_each)

    def draw(
        self, rng: np.random.Generator, index: int | None = None, warm_up: int = 0
    ) -> NetworkEpisode:
        """As `EpisodeSource.draw`. A network's episode is the same for any `index` and warm-up."""
        drop, (stations, users, _, _) = self._drop(rng), self.size
        if (drop.channels is None) != self.has_past:
            raise ValueError("the channel model must give channels with every drop, or with none")
        if drop.channels is not None and len(drop.channels) < self.length:
            raise ValueError(
                f"episode_length {self.length} exceeds the model's {len(drop.channels)} slots"
            )
        cells = self.source.draw_known(
            rng, stations, Drop(np.empty((stations, 1, users, 0), complex))
        )
        assert cells.rates is not None
        assert cells.packets is not None
        packets = ProblemBatch(
            np.empty((1, 0), complex), cells.sinr_targets.reshape(1, -1), cells.power,
            cells.rates.reshape(1, -1), packets=cells.packets.reshape(1, -1, 5),
        )  # fmt: skip
        return NetworkEpisode(drop, packets, int(rng.integers(2**63)))

    def clusters(self, episodes: int, *, is_quiet: bool = False) -> Sequence[Hashable]:
        return range(episodes)

    def _drop(self, rng: np.random.Generator) -> NetworkDrop:
        stations, users, blocks, antennas = self.size
        drawn = self._model(rng, stations, users, blocks, antennas)
        drop = drawn if isinstance(drawn, NetworkDrop) else NetworkDrop(drawn)
        given: dict[str, Any] = drop._asdict()
        shapes = [(stations * users, stations), (stations * users,), (stations,)]
        slots = np.shape(given["channels"])[:1]
        shapes.append((*slots, blocks, stations * users, stations, antennas))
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
        if rest.get(name) not in (None, "all"):
            raise ValueError(f"{name} only applies with channels; seeds part drawn ones")
    return NetworkSource(make_scenario(**rest), Traffic(**traffic))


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
