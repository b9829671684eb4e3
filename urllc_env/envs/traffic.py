"""`URLLC-Traffic-v0`: serve queued packets before their deadlines."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from urllc_env.arrays import Bools, Complexes, Ints, Observation, as_mask
from urllc_env.envs.infeasible import InfeasibleRule
from urllc_env.envs.queues import TrafficState, encode_traffic, traffic_space
from urllc_env.envs.rewards import Outcome, PacketsDelivered, Reward
from urllc_env.envs.simulator import ScenarioLike, Simulator, Transition
from urllc_env.envs.single import SingleEnv
from urllc_env.envs.starts import Generators
from urllc_env.envs.vector import BatchedEnv
from urllc_env.instances.traffic import (
    TRAFFIC_FIELDS,
    Episode,
    EpisodeSource,
    Traffic,
    part_traffic,
)
from urllc_env.physics.problem import ProblemBatch
from urllc_env.pictures.scene import Scene


class TrafficSimulator(Simulator):
    override_names = (*TRAFFIC_FIELDS, *Simulator.override_names)

    def __init__(
        self,
        count: int,
        scenario: ScenarioLike = "hotspot",
        *,
        infeasible: str | None = None,
        penalty: float | None = None,
        fairness: float = 0.0,
        reward: Reward | None = None,
        **options: Any,
    ) -> None:
        if reward is not None and fairness:
            raise ValueError("fairness belongs to the default reward; give one or the other")
        traffic, options = part_traffic(options)
        reward = PacketsDelivered(fairness) if reward is None else reward
        super().__init__(count, scenario, reward=reward, **options)
        self._rule = InfeasibleRule(infeasible, penalty)
        self.episodes = EpisodeSource(self.source, Traffic(**traffic))
        users, antennas = self.source.num_users, self.source.num_antennas
        slots, depth = self.episodes.length + 1, int(self.episodes.deadlines.max())
        self.action_space = spaces.MultiBinary(users)
        self.observation_space = traffic_space(users, antennas, depth)

        self._channels = np.empty((count, slots, users, antennas), np.complex128)
        self._arrivals = np.empty((count, slots, users), np.bool_)
        self._slot = np.zeros(count, np.int64)
        self._queue = np.zeros((count, users, depth), np.bool_)
        self._delivered, self._missed, self._waited = np.zeros((3, count, users), np.int64)
        self._gain_sums = np.zeros((count, users))
        self._last_step: tuple[ProblemBatch, Bools] | None = None
        self._stepped = np.zeros(count, np.bool_)

    def reset(self, rngs: Generators, rows: Ints | None = None) -> None:
        each = [rngs] * self.count if isinstance(rngs, np.random.Generator) else rngs
        starting = range(self.count) if rows is None else rows
        self.play([self.episodes.draw(each[row]) for row in starting], rows)

    def as_batch(self, problems: Sequence[object]) -> ProblemBatch:
        raise ValueError("this environment cannot be reset to a given problem")

    def play(self, episodes: Sequence[Episode], rows: Ints | None = None) -> None:
        """Start on given episodes."""
        self.start(ProblemBatch.join([episode.problem for episode in episodes]), rows)
        rows = np.arange(self.count) if rows is None else rows
        for row, episode in zip(rows, episodes, strict=True):
            self._channels[row], self._arrivals[row] = episode.channels, episode.arrivals
        counters = (self._delivered, self._missed, self._waited, self._gain_sums)
        for array in (self._slot, self._queue, *counters):
            array[rows] = 0
        self._stepped[rows] = False
        self._open_slot(rows)

    def state(self) -> TrafficState:
        self.require_started()
        mean_snr = self.problems.power * self._gain_sums / (self._slot[:, None] + 1)
        counters = (self.episodes.deadlines, self._delivered, self._missed, self._waited)
        deadlines, delivered, missed, waited = (array.copy() for array in counters)
        problems = self.problems[np.arange(self.count)]
        queue = self._queue.copy()
        return TrafficState(problems, queue, deadlines, delivered, missed, waited, mean_snr)

    def foresee(self, slots: int) -> tuple[Complexes, Bools]:
        """The next channels (B, slots, K, Nt) and arrivals (B, slots, K). Not for schedulers."""
        ahead = np.minimum(self._slot[:, None] + np.arange(1, slots + 1), self.episodes.length)
        rows = np.arange(self.count)[:, None]
        return self._channels[rows, ahead], self._arrivals[rows, ahead]

    def observe(self) -> Observation:
        return encode_traffic(self.state())

    def step(self, actions: Any) -> Transition:
        before, problems = self.state(), self.problems
        masks = as_mask(actions, problems.sinr_targets.shape) & (before.backlog > 0)
        verdicts, feasible = self._rule.serve(problems, masks, self.check)
        served, slots_left = verdicts.served, before.slots_left
        rows, users = np.nonzero(served)
        self._queue[rows, users, slots_left[served] - 1] = False
        missed = self._queue[:, :, 0].astype(np.int64)
        self._queue[:, :, :-1] = self._queue[:, :, 1:]
        self._queue[:, :, -1] = False
        self._delivered += served
        self._missed += missed
        self._waited = (self._waited + 1) * ~served
        self._last_step, self._stepped[:] = (problems, served), True

        # Past its end an episode repeats its last slot, as a vector env steps rows that wait.
        self._slot = np.minimum(self._slot + 1, self.episodes.length)
        arrived = self._open_slot(np.arange(self.count))
        terminated, share = np.zeros(self.count, np.bool_), verdicts.power / problems.power
        outcome = Outcome(
            served, feasible, verdicts.sinr, share, terminated, missed, before.miss_share
        )
        rewards = self._rule.penalise(self._rewards(outcome), feasible)
        delay = (self.episodes.deadlines - slots_left + 1) * served
        info = self._info(verdicts, feasible) | {
            "missed": missed, "delay": delay, "arrived": arrived,
        }  # fmt: skip
        return Transition(rewards, terminated, self._slot == self.episodes.length, info)

    def scene(self, row: int) -> Scene:
        problems, served = (self._stepped[row] and self._last_step) or (self.problems, None)
        scene = self._scene_of(row, problems, served)
        return replace(scene, queue=self._queue[row].copy(), missed=self._missed[row].copy())

    def _open_slot(self, rows: Ints) -> Bools:
        """Bring in the current slot's channels and packets. Returns the packets (len(rows), K)."""
        channels = self._channels[np.arange(self.count), self._slot]
        self.problems = replace(self.problems, channels=channels)
        self._gain_sums[rows] += (np.abs(channels[rows]) ** 2).sum(axis=2)
        arrived: Bools = self._arrivals[rows, self._slot[rows]]
        users = np.arange(self.source.num_users)
        self._queue[rows[:, None], users, self.episodes.deadlines - 1] = arrived
        return arrived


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
        (K,) each "missed", "delay" in slots, and "arrived" for the next slot.
    Arguments:
        `MaskEnv`'s, `fairness`, and the fields of `Traffic`.
    """

    simulator_class = TrafficSimulator
    simulator: TrafficSimulator

    def traffic_state(self) -> TrafficState:
        """What a traffic scheduler's `select` takes, with B = 1."""
        return self.simulator.state()


class TrafficVectorEnv(BatchedEnv):
    """`TrafficEnv`, batched."""

    simulator_class = TrafficSimulator
    simulator: TrafficSimulator

    def traffic_state(self) -> TrafficState:
        """What a traffic scheduler's `select` takes."""
        return self.simulator.state()
