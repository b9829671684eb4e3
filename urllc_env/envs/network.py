"""`URLLC-Network-v0`: many stations that interfere, with queues over a band and HARQ."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Ints, Observation
from urllc_env.envs.encoding import box
from urllc_env.envs.features import Features, network_features
from urllc_env.envs.fronts.single import SingleEnv
from urllc_env.envs.fronts.vector import BatchedEnv
from urllc_env.envs.network_encoding import encode_network, network_spaces
from urllc_env.envs.own_observation import OwnObservation
from urllc_env.envs.rewards import Outcome, Reward, minus_misses
from urllc_env.envs.simulator import ScenarioLike, Simulator, Transition, warn_of_whole_file
from urllc_env.envs.starts import Generators
from urllc_env.envs.weights import shares_from_weights
from urllc_env.instances.file_drops import FileDrops
from urllc_env.instances.sources import ProblemSource
from urllc_env.network.mac.harq import NO_PACKET
from urllc_env.network.settings import DEFAULT_SCENARIO
from urllc_env.network.simulation import Network, NetworkReport, as_action
from urllc_env.network.source import NetworkSource, make_network
from urllc_env.network.stages.own import METHODS as STAGE_METHODS
from urllc_env.network.state import NetworkState, refuse_under_joint
from urllc_env.physics.problem import ProblemBatch
from urllc_env.pictures.scene import NetworkScene
from urllc_env.simulation.traffic import TRAFFIC_FIELDS
from urllc_env.splitting.decoding import loss_chances
from urllc_env.splitting.resumed import ResumedNetwork
from urllc_env.splitting.starts import Starts

_INFO_KEYS = ("served", "missed", "delay", "arrived", "sinr", "beamformers", "power")


def play_slot(network: Network, action: NDArray[Any]) -> tuple[NetworkReport, Outcome]:
    """`Network.send`, and what a reward is given of it. Every action is feasible."""
    count, blocks, _ = network.shape
    queues = network.queues
    miss_share = queues.missed / np.maximum(queues.missed + queues.delivered, 1)
    report = network.send(action)
    budgets = blocks * network.source.size[0] * network.problems.power
    outcome = Outcome(
        served=report.served.copy(),
        feasible=np.ones(count, np.bool_),
        sinr=report.sinr,
        power_share=report.power.sum(axis=(1, 2)) / budgets,
        terminated=np.zeros(count, np.bool_),
        missed=report.missed.copy(),
        miss_share=miss_share,
    )
    if "link" not in network.source.own_stages:
        # Of the network it reads only the setting, so the slot that is now open does not matter.
        outcome.loss_chances = partial(loss_chances, network, report)
    return report, outcome


class NetworkSimulator(Simulator):
    kind = "network"
    default_scenario = DEFAULT_SCENARIO
    override_names = (*TRAFFIC_FIELDS, *STAGE_METHODS, *Simulator.override_names)
    actions = ("mask", "power", "weights")
    own_observation: OwnObservation | None = None
    _resumed: ResumedNetwork | None = None

    def __init__(
        self,
        count: int,
        scenario: ScenarioLike | None = None,
        *,
        action: str = "mask",
        observation: str | Callable[[NetworkState], Any] = "full",
        observation_space: spaces.Space[Any] | None = None,
        record: bool = False,
        reward: Reward = minus_misses,
        starts: Starts | None = None,
        **options: Any,
    ) -> None:
        if callable(observation):
            self.own_observation = OwnObservation(observation, observation_space)
            # Whatever is one array goes the way of the features.
            is_dict = isinstance(observation_space, spaces.Dict)
            observation = "full" if is_dict else "features"
        elif observation_space is not None:
            raise ValueError("observation_space has no effect unless observation is a function")
        self._take_forms(action, observation)
        if not isinstance(record, bool):
            raise ValueError(f"record must be True or False, got {record!r}")
        _require_checker_in_use(action, options)
        if starts is not None:
            scenario = self._network_of(starts, scenario, options)
        super().__init__(count, scenario or DEFAULT_SCENARIO, reward=reward, **options)
        _require_fit_for_joint(self.episodes.scenario.cooperation, action, options)
        self.network = Network(self.episodes, count, self.check)
        if starts is not None:
            self._resumed = ResumedNetwork(starts, count, self.check)
            self.network = cast(Network, self._resumed)
        self._records = record
        users = self.network.shape[2]
        self.observation_space, self.action_space = self.spaces_for(users)
        if self.own_observation is not None:
            self.observation_space = self.own_observation.space
        self._last_powers = np.zeros(self.network.shape)
        self._last_missed = np.zeros((count, users), np.int64)

    def spaces_for(self, users: int) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """Of the built-in observations and of actions, for all users or for one station's."""
        shown = self.space_of(network_spaces(self.episodes, users), users)
        vars(shown)["stations"] = users // self.source.num_users
        entries = self.network.shape[1] * users
        if self.action == "weights":
            return shown, box(2 * users, low=-1)
        return shown, spaces.MultiBinary(entries) if self.action == "mask" else box(entries)

    def _make_source(
        self, scenario: ScenarioLike | NetworkSource, overrides: dict[str, Any]
    ) -> ProblemSource:
        if isinstance(scenario, NetworkSource):
            for name in overrides:
                raise ValueError(f"{name} cannot change a network that make_network has made")
            self.episodes = scenario
            return scenario.scenario
        self.episodes = make_network(scenario, **overrides)
        stored = self.episodes.stored_drops
        if isinstance(stored, FileDrops) and stored.split is None and not stored.is_one_site:
            warn_of_whole_file()
        return self.episodes.scenario

    def _network_of(self, starts: Starts, scenario: Any, options: dict[str, Any]) -> Any:
        if not isinstance(starts, Starts):
            raise ValueError(f"starts must come from find_starts, got a {type(starts).__name__}")
        given = [name for name in options if name in self.override_names]
        for name in given if scenario is None else ["scenario"]:
            raise ValueError(
                f"{name} cannot be given beside starts, which bring the network that they were "
                "found in, and the slots of an episode"
            )
        return starts.network

    def _has_loss_chances(self) -> bool:
        return "link" not in self.episodes.own_stages

    def reset(self, rngs: Generators, rows: Ints | None = None) -> None:
        each = [rngs] * self.count if isinstance(rngs, np.random.Generator) else rngs
        starting = np.arange(self.count) if rows is None else rows
        if self._resumed is None:
            episodes = [self.episodes.draw(each[row]) for row in starting]
            self._arrived = self.network.start(episodes, rows)
        else:
            self._arrived = self._resumed.resume(each, starting)
        self.problems = self.network.problems
        # The stations' history holds the last powers too, so they are not changed in place.
        self._last_powers = self._last_powers.copy()
        self._last_powers[starting] = 0
        self._last_missed[starting] = 0

    def take_over(self, network: Network) -> None:
        """Go on with episodes that were started elsewhere, as a replay does."""
        self.network = network
        self.problems = network.problems
        self._arrived = np.asarray(network.queues.packets.any(axis=2))

    def expect(self, action: str) -> None:
        """Take this form of action from now on. A scheduler may give masks or shares."""
        self._take_forms(action, "full")

    def as_batch(self, problems: Sequence[object]) -> ProblemBatch:
        raise ValueError("this environment cannot be reset to a given problem")

    def state(self) -> NetworkState:
        self.require_started()
        return self.network.state()

    def observe(self) -> Observation:
        if self.own_observation is not None:
            return cast(Observation, self.own_observation(self.state()))
        return encode_network(self._shared_state(), shows_awaiting=self.episodes.has_late_feedback)

    def features(self) -> Features:
        if self.own_observation is not None:
            return cast(Features, self.own_observation(self.state()))
        return network_features(self._shared_state())

    def open_entries(self) -> Bools:
        """By what the stations know, so a packet that awaits its feedback may be repeated."""
        return np.tile(self.network.knowledge.next_places != NO_PACKET, self.network.shape[1])

    def step(self, actions: Any) -> Transition:
        self.require_started()
        network = self.network
        count, blocks, users = network.shape
        if self.action == "weights":
            action = shares_from_weights(self._shared_state(), actions)
        else:
            action = as_action(actions, (count, blocks * users), is_mask=self.action == "mask")
        true_channels = np.asarray(network.true_channels) if self._records else None
        report, self.outcome = play_slot(network, action.reshape(network.shape))
        if self._resumed is not None:
            self.outcome.start_weight = self._resumed.weights.copy()
        self.problems = network.problems
        self._arrived = report.arrived
        self._last_powers = report.power
        self._last_missed = report.missed.copy()
        return Transition(
            rewards=self._rewards(self.outcome),
            terminated=np.zeros(count, np.bool_),
            truncated=network.slot >= network.length,
            info=self._as_info({key: getattr(report, key) for key in _INFO_KEYS}, true_channels),
        )

    def first_info(self) -> dict[str, NDArray[Any]]:
        count, blocks, users = self.network.shape
        stations, _, _, antennas = self.episodes.size
        beam_size = antennas if self.episodes.cluster_size is None else stations * antennas
        nothing_sent: dict[str, NDArray[Any]] = {
            "served": np.zeros((count, users), np.bool_),
            "missed": np.zeros((count, users), np.int64),
            "delay": np.zeros((count, users), np.int64),
            "arrived": self._arrived,
            "sinr": np.zeros((count, blocks, users)),
            "beamformers": np.zeros((count, blocks, beam_size, users), np.complex128),
            "power": np.zeros((count, blocks, users)),
        }
        links = (count, blocks, users, stations, antennas)
        return self._as_info(nothing_sent, np.zeros(links, np.complex64) if self._records else None)

    def scene(self, row: int) -> NetworkScene:
        self.require_started()
        network = self.network
        return NetworkScene(
            network.drops[row],
            self.episodes.station_of,
            self._last_powers[row] / self.problems.power,
            self._last_missed[row].copy(),
            network.queues.missed[row].copy(),
            network.queues.delivered[row].copy(),
            int(network.slot[row]),
        )

    def _shared_state(self) -> NetworkState:
        """For our own readers, which need no copies."""
        self.require_started()
        return self.network.shared_state()

    def _as_info(
        self, results: dict[str, NDArray[Any]], true_channels: NDArray[Any] | None
    ) -> dict[str, NDArray[Any]]:
        info = {key: value.copy() for key, value in results.items()}
        if self.action == "weights":
            info["mask"] = info["power"] > 0
        if self._resumed is not None:
            info["start_weight"] = self._resumed.weights.copy()
        if true_channels is not None:
            info["true_channels"] = true_channels
        if self._real_info:
            for key in {"beamformers", "true_channels"} & info.keys():
                info[key] = np.stack([info[key].real, info[key].imag], -1)
        return info


def _require_checker_in_use(action: str, options: dict[str, Any]) -> None:
    for name in ("checker", "solver"):
        if options.get(name) is None:
            continue
        if action != "mask":
            raise ValueError(f"{name} has no effect with action={action!r}, whose beams need none")
        if options.get("precoder") is not None:
            raise ValueError(f"{name} has no effect beside your own precoder")


def _require_fit_for_joint(cooperation: str, action: str, options: dict[str, Any]) -> None:
    if action == "weights":
        refuse_under_joint(cooperation, "action='weights'")
    for name in ("checker", "solver"):
        if cooperation == "joint" and options.get(name) is not None:
            raise ValueError(
                f"{name} has no effect under cooperation='joint', which has one design"
            )


class NetworkEnv(SingleEnv):
    """S stations share B blocks, and U users queue packets. Each station decides for its own.

    Actions:
        B·U entries, block by block. With `action="mask"`, a `MultiBinary` of the users sent to.
        With `action="power"`, a `Box` of each beam's share of its block's budget. A user's blocks
        all carry its oldest packet that awaits no feedback, or else repeat its oldest. Users with
        no packet are ignored. With `action="weights"`, a `Box(-1, 1, (U·2,))` of each user's log
        weight and log power, for `utility`'s allocator.
    Observations:
        `TrafficEnv`'s for U users and B blocks, with "channels" and "csi_error" over the noise plus
        the reported interference. As levels: "interference" and "last_interference" (B·U,), and
        "path_gains" (U·S,), each user's own station first. "gathered" (U,) is in packets.
        Under late feedback, "awaiting" (U·D,) marks the packets of "queue" whose outcome is not
        yet known. With `observation="features"`, one flat `Box` of a few numbers per user. With
        a function of the `NetworkState`, what that returns, in `observation_space`.
    Reward:
        Minus the packets whose deadline passed. `reward=minus_expected_misses` has the same mean,
        and counts a last try by its probability of failing.
    End:
        Truncates after `episode_length` slots and never terminates. `info` has (U,) each "served",
        "missed", "delay" and "arrived"; (B, U) each "sinr", true and linear, and "power"; and
        "beamformers" (B, Nt, U). With `record`, it has "true_channels" (B, U, S, Nt).
    Starts:
        With `starts` from `find_starts`, an episode begins in one of those states, on their
        network, and is truncated after `starts.slots`. `info` has the state's "start_weight".
    Joint transmission:
        With `cooperation="joint"`, a share is of all S budgets, and "beamformers" is (B, S·Nt, U).
        "channels" and "csi_error" hold each user's links from all its serving stations, in the
        order of the stations, and "serving" (U·S,) marks those.
    Arguments:
        `scenario`, by default "workshop", and the settings of `make_network`; `action`;
        `observation` and `observation_space`; `checker` and `solver` for masks; `record`;
        `reward`; `starts`; `render_mode`; `real_info`.
    """

    simulator_class = NetworkSimulator
    simulator: NetworkSimulator

    def network_state(self) -> NetworkState:
        """What a network scheduler's `select` takes, with N = 1."""
        return self.simulator.state()


class NetworkVectorEnv(BatchedEnv):
    """`NetworkEnv`, batched."""

    simulator_class = NetworkSimulator
    simulator: NetworkSimulator

    def network_state(self) -> NetworkState:
        """What a network scheduler's `select` takes."""
        return self.simulator.state()
