"""`URLLC-Network-v0`: many stations that interfere, with queues over a band and HARQ."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Ints, Observation
from urllc_env.envs.encoding import box
from urllc_env.envs.features import Features, network_features
from urllc_env.envs.fronts.single import SingleEnv
from urllc_env.envs.fronts.vector import BatchedEnv
from urllc_env.envs.network_encoding import encode_network, network_spaces
from urllc_env.envs.rewards import Outcome, Reward, minus_misses
from urllc_env.envs.simulator import ScenarioLike, Simulator, Transition, warn_of_whole_file
from urllc_env.envs.starts import Generators
from urllc_env.envs.weights import shares_from_weights
from urllc_env.instances.file_drops import FileDrops
from urllc_env.instances.sources import ProblemSource
from urllc_env.network.simulation import Network, NetworkReport, as_action
from urllc_env.network.source import DEFAULT_SCENARIO, make_network
from urllc_env.network.state import NetworkState
from urllc_env.physics.problem import ProblemBatch
from urllc_env.pictures.scene import NetworkScene
from urllc_env.simulation.queues import oldest
from urllc_env.simulation.traffic import TRAFFIC_FIELDS


def play_slot(network: Network, action: NDArray[Any]) -> tuple[NetworkReport, Outcome]:
    """`Network.send`, and what a reward is given of it. Every action is feasible."""
    (count, blocks, _), queues = network.shape, network.queues
    miss_share = queues.missed / np.maximum(queues.missed + queues.delivered, 1)
    report, never = network.send(action), np.zeros(count, np.bool_)
    spent = report.power.sum(axis=(1, 2)) / (
        blocks * network.source.size[0] * network.problems.power
    )
    return report, Outcome(
        report.served, ~never, report.sinr, spent, never, report.missed, miss_share
    )


class NetworkSimulator(Simulator):
    kind, default_scenario = "network", DEFAULT_SCENARIO
    override_names = (*TRAFFIC_FIELDS, *Simulator.override_names)
    actions = ("mask", "power", "weights")

    def __init__(
        self, count: int, scenario: ScenarioLike | None = None, *, action: str = "mask",
        observation: str = "full", record: bool = False, reward: Reward = minus_misses,
        **options: Any,
    ) -> None:  # fmt: skip
        self._take_forms(action, observation)
        if not isinstance(record, bool):
            raise ValueError(f"record must be True or False, got {record!r}")
        for name in ("checker", "solver") if action != "mask" else ():
            if options.get(name) is not None:
                raise ValueError(
                    f"{name} has no effect with action={action!r}, whose beams need none"
                )
        super().__init__(count, scenario or DEFAULT_SCENARIO, reward=reward, **options)
        self.network = Network(self.episodes, count, self.check)
        self._records, users = record, self.network.shape[2]
        self.observation_space, self.action_space = self.spaces_for(users)
        self._sent = np.zeros(self.network.shape)
        self._missed = np.zeros((count, users), np.int64)

    def spaces_for(self, users: int) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """Of observations and actions, for all users or for one station's."""
        shown = self.space_of(network_spaces(self.episodes, users), users)
        vars(shown)["stations"] = users // self.source.num_users
        if self.action == "weights":
            return shown, box(2 * users, low=-1)
        return shown, (spaces.MultiBinary if self.action == "mask" else box)(
            self.network.shape[1] * users
        )

    def _make_source(self, scenario: ScenarioLike, overrides: dict[str, Any]) -> ProblemSource:
        self.episodes = make_network(scenario, **overrides)
        kept = self.episodes.kept
        if isinstance(kept, FileDrops) and kept.split is None and not kept.is_one_site:
            warn_of_whole_file()
        return self.episodes.source

    def reset(self, rngs: Generators, rows: Ints | None = None) -> None:
        each = [rngs] * self.count if isinstance(rngs, np.random.Generator) else rngs
        starting = np.arange(self.count) if rows is None else rows
        self._arrived = self.network.start(
            [self.episodes.draw(each[row]) for row in starting], rows
        )
        self.problems, self._sent[starting], self._missed[starting] = self.network.problems, 0, 0

    def as_batch(self, problems: Sequence[object]) -> ProblemBatch:
        raise ValueError("this environment cannot be reset to a given problem")

    def state(self) -> NetworkState:
        self.require_started()
        return self.network.state()

    def observe(self) -> Observation:
        return encode_network(self.state())

    def features(self) -> Features:
        return network_features(self.state())

    def open_entries(self) -> Bools:
        return np.tile(oldest(self.network.queues.packets) > 0, self.network.shape[1])

    def step(self, actions: Any) -> Transition:
        self.require_started()
        network, (count, blocks, users) = self.network, self.network.shape
        if self.action == "weights":
            action = shares_from_weights(self.state(), actions)
        else:
            action = as_action(actions, (count, blocks * users), is_mask=self.action == "mask")
        true = network.links.true.copy() if self._records else None
        report, self.outcome = play_slot(network, action.reshape(network.shape))
        self.problems, self._arrived = network.problems, report.arrived
        self._sent, self._missed = report.power / self.problems.power, report.missed.copy()
        ends = np.zeros(count, np.bool_), network.slot >= network.length
        return Transition(self._rewards(self.outcome), *ends, self._told(report, true))

    def first_info(self) -> dict[str, NDArray[Any]]:
        network, (count, blocks, users) = self.network, self.network.shape
        beams = np.zeros((count, blocks, self.source.num_antennas, users), np.complex128)
        counts, none = np.zeros((count, users), np.int64), np.zeros(network.shape)
        report = NetworkReport(counts > 0, counts, counts, self._arrived, none, beams, none)
        return self._told(report, np.zeros_like(network.links.true) if self._records else None)

    def scene(self, row: int) -> NetworkScene:
        self.require_started()
        network, queues = self.network, self.network.queues
        arrays = (self._sent, self._missed, queues.missed, queues.delivered)
        sent, missing, missed, delivered = (array[row].copy() for array in arrays)
        drop, slots = network.drops[row], int(network.slot[row])
        return NetworkScene(drop, self.episodes.station_of, sent, missing, missed, delivered, slots)

    def _told(self, report: NetworkReport, true: NDArray[Any] | None) -> dict[str, NDArray[Any]]:
        info = {key: value.copy() for key, value in report._asdict().items()}
        info |= {"mask": report.power > 0} if self.action == "weights" else {}
        info |= {} if true is None else {"true_channels": true}
        for key in {"beamformers", "true_channels"} & info.keys() if self._real_info else ():
            info[key] = np.stack([info[key].real, info[key].imag], -1)
        return info


class NetworkEnv(SingleEnv):
    """S stations share B blocks, and U users queue packets. Each station decides for its own.

    Actions:
        B·U entries, block by block. With `action="mask"`, a `MultiBinary` of the users sent to.
        With `action="power"`, a `Box` of each beam's share of its block's budget. A user's blocks
        all carry its oldest packet. Users with no packet are ignored. With `action="weights"`,
        a `Box(-1, 1, (U·2,))` of each user's log weight and log power, for `utility`'s decoder.
    Observations:
        `TrafficEnv`'s for U users and B blocks, with "channels" and "csi_error" over the noise plus
        the reported interference. As levels: "interference" and "last_interference" (B·U,), and
        "path_gains" (U·S,), each user's own station first. "gathered" (U,) is in packets.
        With `observation="features"`, one flat `Box` of a few numbers per user.
    Reward:
        Minus the packets whose deadline passed.
    End:
        Truncates after `episode_length` slots and never terminates. `info` has (U,) each "served",
        "missed", "delay" and "arrived"; (B, U) each "sinr", true and linear, and "power"; and
        "beamformers" (B, Nt, U). With `record`, it has "true_channels" (B, U, S, Nt).
    Arguments:
        `scenario`, by default "workshop", and the settings of `make_network`; `action`;
        `observation`; `checker` and `solver` for masks; `record`; `reward`; `render_mode`;
        `real_info`.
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
