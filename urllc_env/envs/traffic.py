"""`URLLC-Traffic-v0` and `-v1`: serve queued packets before their deadlines."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Ints, Observation
from urllc_env.envs.features import Features, traffic_features
from urllc_env.envs.fronts.single import SingleEnv
from urllc_env.envs.fronts.vector import BatchedEnv
from urllc_env.envs.infeasible import within_reach
from urllc_env.envs.queue_encoding import (
    encode_statistics,
    encode_traffic,
    queue_spaces,
    statistics_spaces,
)
from urllc_env.envs.rewards import Outcome, PacketsDelivered, Reward
from urllc_env.envs.simulator import MaskingSimulator, ScenarioLike, Simulator, Transition
from urllc_env.envs.starts import Generators
from urllc_env.network.stages.keywords import refuse_in_one_cell
from urllc_env.physics.problem import ProblemBatch
from urllc_env.pictures.scene import Scene
from urllc_env.simulation.cell import Cell, SlotReport
from urllc_env.simulation.episodes import EpisodeSource
from urllc_env.simulation.motion import part_traffic
from urllc_env.simulation.queues import TrafficState, oldest
from urllc_env.simulation.traffic import TRAFFIC_FIELDS, Traffic


class TrafficSimulator(MaskingSimulator):
    kind = "traffic"
    override_names = (*TRAFFIC_FIELDS, *Simulator.override_names)
    tells_statistics = False

    def __init__(
        self,
        count: int,
        scenario: ScenarioLike | None = None,
        *,
        fairness: float = 0.0,
        reward: Reward | None = None,
        **options: Any,
    ) -> None:
        if reward is not None and fairness:
            raise ValueError("fairness belongs to the default reward; give one or the other")
        refuse_in_one_cell(options)
        traffic, options = part_traffic({"scenario": scenario, **options})
        reward = PacketsDelivered(fairness) if reward is None else reward
        super().__init__(count, reward=reward, **options)
        self.episodes = EpisodeSource(self.source, Traffic(**traffic))
        self.cell, self.has_error = Cell(self.episodes, count), self.episodes.has_error
        users, depth = self.cell.queues.packets.shape[1:]
        statistics = statistics_spaces(users) if self.tells_statistics else {}
        self._show(**queue_spaces(users, depth), **statistics)
        self._last_step: tuple[ProblemBatch, Bools] | None = None
        self._stepped = np.zeros(count, np.bool_)

    def reset(self, rngs: Generators, rows: Ints | None = None) -> None:
        each = [rngs] * self.count if isinstance(rngs, np.random.Generator) else rngs
        starting = np.arange(self.count) if rows is None else rows
        self._arrived = self.cell.start([self.episodes.draw(each[row]) for row in starting], rows)
        self.problems, self._stepped[starting] = self.cell.problems, False

    def as_batch(self, problems: Sequence[object]) -> ProblemBatch:
        raise ValueError("this environment cannot be reset to a given problem")

    def state(self) -> TrafficState:
        self.require_started()
        return self.cell.state()

    def observe(self) -> Observation:
        state = self.state()
        return encode_traffic(state) | (encode_statistics(state) if self.tells_statistics else {})

    def features(self) -> Features:
        return traffic_features(self.state())

    def open_entries(self) -> Bools:
        return (oldest(self.cell.queues.packets) > 0) & within_reach(self.problems)

    def step(self, actions: Any) -> Transition:
        problems, queues = self.problems, self.cell.queues
        miss_share = queues.missed / np.maximum(queues.missed + queues.delivered, 1)
        masks = self._masks(actions, problems, oldest(queues.packets) > 0)
        verdicts, feasible = self._rule.serve(problems, masks, self.check)
        report = self.cell.send(verdicts.served, verdicts.beamformers)
        self.problems, self._arrived = self.cell.problems, report.arrived
        self._last_step, self._stepped[:] = (problems, verdicts.served), True
        terminated, share = np.zeros(self.count, np.bool_), verdicts.power / problems.power
        outcome = Outcome(
            report.served, feasible, verdicts.sinr, share, terminated, report.missed, miss_share
        )
        info = self._with_report(self._with_masks(self._info(verdicts, feasible), masks), report)
        return Transition(
            self._scored(outcome), terminated, self.cell.slot == self.cell.length, info
        )

    def first_info(self) -> dict[str, NDArray[Any]]:
        info, (missed, delay) = super().first_info(), np.zeros((2, *self._arrived.shape), np.int64)
        return self._with_report(info, SlotReport(info["served"], missed, delay, self._arrived))

    def scene(self, row: int) -> Scene:
        problems, served = (self._stepped[row] and self._last_step) or (self.problems, None)
        scene, queues = self._scene_of(row, problems, served), self.cell.queues
        return replace(scene, queue=queues.packets[row].copy(), missed=queues.missed[row].copy())

    def _with_report(self, info: dict[str, Any], report: SlotReport) -> dict[str, NDArray[Any]]:
        if self.episodes.traffic.draw_errors:
            info["failed"] = info["served"] & ~report.served
        return info | {key: value.copy() for key, value in report._asdict().items()}


class TrafficV1Simulator(TrafficSimulator):
    tells_statistics = True


class TrafficEnv(SingleEnv):
    """The letter's downlink over many slots, with a queue of packets for each user.

    Actions:
        `MultiBinary(K)`. A served user sends its oldest packet. Users with none are ignored.
    Observations:
        `MaskEnv`'s, and with D the longest deadline: "queue" (K·D,), and (K,) each "backlog" and
        "time_to_deadline" over D, "service" (share delivered so far) and "mean_snr".
    Reward:
        Packets delivered in time. With `fairness`, users who have missed more weigh more.
    End:
        Truncates after `episode_length` slots and never terminates. `info` is `MaskEnv`'s, and
        (K,) each "missed", "delay" in slots, and "arrived" for the next slot. With `draw_errors`
        it has "failed" (K,), the users who were sent to in vain, and they are not "served".
    Arguments:
        `MaskEnv`'s, `fairness`, and the fields of `Traffic`.
    """

    simulator_class = TrafficSimulator
    simulator: TrafficSimulator

    def traffic_state(self) -> TrafficState:
        """What a traffic scheduler's `select` takes, with N = 1."""
        return self.simulator.state()


class TrafficVectorEnv(BatchedEnv):
    """`TrafficEnv`, batched."""

    simulator_class = TrafficSimulator
    simulator: TrafficSimulator

    def traffic_state(self) -> TrafficState:
        """What a traffic scheduler's `select` takes."""
        return self.simulator.state()


class TrafficV1Env(TrafficEnv):
    """`URLLC-Traffic-v1`: `TrafficEnv`, whose observations also tell the traffic's statistics.

    Observations:
        Those of `TrafficEnv`, "arrival_chance" (K·3,) for the next three slots given the past,
        (K,) each "arrival_rate" and "patience", which is 1 − 1/deadline, and "fading" (1,), the
        squared correlation between slots.
    """

    simulator_class = TrafficV1Simulator


class TrafficV1VectorEnv(TrafficVectorEnv):
    """`TrafficV1Env`, batched."""

    simulator_class = TrafficV1Simulator


# Stored specs of `-v1` name these entry points.
ToldTrafficEnv, ToldTrafficVectorEnv = TrafficV1Env, TrafficV1VectorEnv
