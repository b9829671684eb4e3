"""A network's setting, and the drops that its episodes are played on."""

import copy
import math
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from urllc_env.arrays import Floats, Ints, per_user
from urllc_env.instances.scenario import Scenario
from urllc_env.names import counted, require_known
from urllc_env.network.drops import checked_drop, packets_of
from urllc_env.network.mac.harq import PROCESS
from urllc_env.network.mac.timing import packet_timing
from urllc_env.network.phy.courses import frequencies_for
from urllc_env.network.seeds import DROP_STREAM, SIZE_STREAM
from urllc_env.network.settings import network_settings, settle_traffic
from urllc_env.network.stages.keywords import part_stages, require_motion_in_use
from urllc_env.network.stages.traffic import arrivals_of
from urllc_env.physics.channels import JAKES_BYTES_PER_GAIN
from urllc_env.physics.floor import NetworkDrop, network_bytes, require_network_memory
from urllc_env.physics.problem import ProblemBatch
from urllc_env.physics.track import PLACES
from urllc_env.simulation.ageing import Ageing
from urllc_env.simulation.arrivals import Arrivals
from urllc_env.simulation.traffic import DEFAULT_LENGTH, Traffic

_PERIODS_REMEMBERED = 2
"""By a state's histories, within the next two limits in slots."""
_SHORTEST_MEMORY = 8
_LONGEST_MEMORY = 64
_USUAL_WARM_UP = 50
"""In slots. It only sizes the estimate of the memory that an episode takes."""
_JOINT_BYTES_PER_GAIN = 48
"""For all the estimates, a scheduler's copy of them, and the beams."""


class NetworkEpisode(NamedTuple):
    """Its fading, arrivals and decoding draws follow from `seed`, slot by slot."""

    drop: NetworkDrop
    packets: ProblemBatch  # one row of U users, with no channels
    seed: int


class NetworkSource:
    """Draws episodes of `traffic` on `scenario`. Settings per user hold in every station.

    Args:
        scenario: One with `num_stations`.
        traffic: The arrivals, the deadlines and the fading's law.
        own_stages: The user's own, by their keywords.
    """

    def __init__(
        self, scenario: Scenario, traffic: Traffic, own_stages: Mapping[str, Any] | None = None
    ) -> None:
        if not isinstance(scenario, Scenario) or scenario.num_stations is None:
            raise ValueError(
                "a network needs a scenario with num_stations, such as workshop or plant"
            )
        if traffic.draw_errors:
            raise ValueError("draw_errors has no effect on a network, which always draws them")
        stations, users = scenario.num_stations, scenario.num_users
        self.scenario = scenario
        self.frame = scenario.frame
        self.own_stages = dict(own_stages or {})
        self.size = (stations, users, scenario.num_blocks or 1, scenario.num_antennas)
        """S, K, B and Nt."""
        self.cluster_size = None
        """Under joint transmission, the stations that serve each user."""
        if scenario.cooperation == "joint":
            self.cluster_size = scenario.cluster_size or stations
        self.station_of: Ints = np.arange(stations).repeat(users)
        self.stored_drops = scenario.kept_drops

        # A built-in model's drops hold nothing that the setting depends on, and can be slow.
        first = NetworkDrop(np.empty(0))
        if scenario.channel_model is not None:
            first = self._drop(np.random.default_rng(0), 0)
        self._first_drop = first
        has_track = first.track is not None or scenario.hall is not None
        self.replays_channels = first.channels is not None
        self._require_own_stages_fit(has_track)
        self.traffic = settle_traffic(
            scenario, traffic, has_track=has_track, is_replayed=self.replays_channels
        )
        self.length = self._episode_length()
        self.has_error = (
            scenario.has_error or self.traffic.pilot_period > 1 or "csi" in self.own_stages
        )
        self.ageing = Ageing(scenario.csi, self.traffic)
        self.timing = packet_timing(self.traffic, self.frame, first, stations, users)
        self.deadlines: Ints = self.timing.deadlines
        """(U,) in slots."""
        kinds = np.tile(per_user("arrivals", self.traffic.arrivals, users), stations)
        self.arrivals = Arrivals(kinds, self._rates(), self.traffic.burst_length, stations * users)
        self.bytes_each = self._bytes_each(has_track)
        """About what one episode takes."""
        require_network_memory("this network", self.bytes_each)

    # Their released names.
    source = property(lambda self: self.scenario)
    kept = property(lambda self: self.stored_drops)
    has_past = property(lambda self: self.generates_warm_up)

    @property
    def generates_warm_up(self) -> bool:
        """Whether a warm-up has channels and packets of its own, or goes round the episode's."""
        return not self.replays_channels and self._given_arrivals is None

    @property
    def has_late_feedback(self) -> bool:
        return self.traffic.feedback_delay > 0 or "feedback" in self.own_stages

    @property
    def periods(self) -> Floats:
        """(U,) `NetworkState.periods`. The user's own arrivals have none that a station knows."""
        if "arrivals" in self.own_stages:
            return np.full(len(self.station_of), np.inf)
        if self.frame is not None:
            return np.nan_to_num(self.timing.periods, nan=np.inf)
        periods = np.full(len(self.station_of), np.inf)
        is_periodic = (self.arrivals.kinds == "periodic") & (self.arrivals.rates > 0)
        periods[is_periodic] = 1 / self.arrivals.rates[is_periodic]
        return periods

    @property
    def memory(self) -> int:
        """The slots that the histories in a `NetworkState` cover."""
        longest_period = np.nan_to_num(self.timing.periods).max()
        slots = math.ceil(_PERIODS_REMEMBERED * longest_period)
        return min(max(slots, _SHORTEST_MEMORY), _LONGEST_MEMORY)

    def draw(
        self, rng: np.random.Generator, index: int | None = None, warm_up: int = 0
    ) -> NetworkEpisode:
        """As `EpisodeSource.draw`, from one number of `rng`. `index` picks among stored drops."""
        seed = int(rng.integers(2**63))
        drop = self._drop(np.random.default_rng([seed, DROP_STREAM]), index)
        self._require_like_the_first(drop)
        packets = packets_of(self.scenario, drop, np.random.default_rng([seed, SIZE_STREAM]))
        return NetworkEpisode(drop, packets, seed)

    def skip(self, rng: np.random.Generator, episodes: int) -> None:
        """Leave `rng` where so many calls of `draw` would."""
        rng.integers(2**63, size=episodes)

    def clusters(self, episodes: int, *, is_quiet: bool = False) -> Sequence[Hashable]:
        """Episodes on one stored drop count once, unless the results are about one site."""
        stored = self.stored_drops
        if stored is None or stored.is_one_site or episodes <= len(stored):
            return range(episodes)
        if not is_quiet:
            drops = counted(len(stored), "drop")
            warnings.warn(
                f"the episodes go round {drops}, and intervals count each once", stacklevel=3
            )
        return [index % len(stored) for index in range(episodes)]

    def held_out(self, split: str | None) -> "NetworkSource":
        """On the drops of `split`. By default those of the test, unless a split was chosen."""
        stored = self.stored_drops
        if stored is None:
            require_known("held-out split", split or "test", ("validation", "test"))
            return self
        if stored.split not in (None, "all", split) and split is not None:
            raise ValueError(f"this network holds only its {stored.split} split, not {split!r}")
        part = copy.copy(self)
        part.stored_drops = stored.in_split(split or stored.split or "test")
        return part

    def _drop(self, rng: np.random.Generator, index: int | None) -> NetworkDrop:
        stored = self.stored_drops
        if stored is None:
            return checked_drop(self.scenario.network_model(rng, *self.size), self.size)
        if index is None:
            return stored(rng, *self.size)
        return stored.drop(index % len(stored), *self.size)

    def _require_own_stages_fit(self, has_track: bool) -> None:
        if "fading" in self.own_stages:
            if has_track or self.replays_channels:
                raise ValueError("your own fading has no effect on drops that bring their channels")
            if self.scenario.estimate_age is not None and "csi" not in self.own_stages:
                raise ValueError("estimate_age has no effect beside your own fading")
        if "arrivals" in self.own_stages and self._first_drop.periods is not None:
            raise ValueError("these devices' own periods have no effect beside your own arrivals")

    def _require_like_the_first(self, drop: NetworkDrop) -> None:
        if (drop.channels is not None) != self.replays_channels:
            raise ValueError("the channel model must give channels with every drop, or with none")
        if drop.channels is not None and 1 < len(drop.channels) < self.length:
            raise ValueError(
                f"episode_length {self.length} exceeds the model's {len(drop.channels)} slots"
            )
        for name in ("periods", "latencies"):
            own, first = getattr(drop, name), getattr(self._first_drop, name)
            if own is not first and not np.array_equal(own, first, equal_nan=own is not None):
                raise ValueError(f"the channel model must give the same {name} with every drop")

    @property
    def _given_arrivals(self) -> Any:
        """The user's array (T, devices), if there is one."""
        given = self.own_stages.get("arrivals")
        return given if isinstance(given, np.ndarray) else None

    def _episode_length(self) -> int:
        trace, given = self._first_drop.channels, self._given_arrivals
        usual = DEFAULT_LENGTH if given is None else len(given)
        if trace is not None and len(trace) > 1:
            usual = min(usual, len(trace))
        length = self.traffic.episode_length or usual
        if given is not None and length > len(given):
            raise ValueError(f"episode_length {length} exceeds the arrivals' {len(given)} slots")
        return length

    def _rates(self) -> Floats:
        """(U,) packets a slot. For the user's own arrivals, the mean of one draw."""
        given = self.own_stages.get("arrivals")
        if given is None or hasattr(given, "arrive"):
            return self.timing.rates
        places = self._first_drop.devices
        devices = self.scenario.total_devices
        if places is not None:
            devices = int(places.max()) + 1
        slots = self.length if callable(given) else len(given)
        drawn = arrivals_of(given, np.random.default_rng(0), slots, devices)
        return np.full(len(self.station_of), drawn.mean())

    def _bytes_each(self, has_track: bool) -> int:
        stations, users, blocks, antennas = self.size
        places = stations * users
        gains = places * stations * blocks * antennas
        # The stations keep two numbers of 8 bytes beside each process.
        packets = (PROCESS.itemsize + 2 * 8) * int(self.deadlines.max()) * places
        reports = 8 * blocks * places * (2 * self.memory + self.traffic.feedback_delay)
        trace = self._first_drop.channels
        doppler = self.ageing.normalised_doppler
        if doppler is None:
            channels = network_bytes(*self.size) + (0 if trace is None else trace.nbytes)
        elif has_track:
            channels = network_bytes(*self.size) + 8 * PLACES * gains
        elif self.frame is None:
            channels = network_bytes(*self.size) + JAKES_BYTES_PER_GAIN * gains
        else:
            # Two amplitudes for each frequency and three knots, of the devices alone.
            arrays = 2 * frequencies_for(doppler * (self.length + _USUAL_WARM_UP)) + 3
            filled = self.scenario.total_devices / places
            whole_arrays = 1 if self.scenario.cooperation == "none" else 4
            channels = int(8 * gains * (arrays * filled + whole_arrays))
        if self.cluster_size is not None:
            channels += _JOINT_BYTES_PER_GAIN * gains
        return channels + packets + reports


def make_network(scenario: Any = None, **options: Any) -> NetworkSource:
    """A network's setting, for `evaluate_traffic`, from the flat keywords that `gym.make` takes.

    Args:
        scenario: As in `make_scenario`. By default "workshop".
        options: Those of `make_scenario` and of `Traffic`. Stages of your own go in `arrivals`,
            `fading`, `csi`, `precoder`, `link` and `feedback`; see `urllc_env.network.stages`.
    """
    own_stages, settings = part_stages(options)
    source = NetworkSource(*network_settings(scenario, settings), own_stages)
    require_motion_in_use(own_stages, settings, source.traffic.pilot_period)
    return source
