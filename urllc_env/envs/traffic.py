"""`URLLC-Traffic-v0` and `-v1`: serve queued packets before their deadlines."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from urllc_env.arrays import Bools, Complexes, Floats, Ints, Observation, as_mask
from urllc_env.compiler import compiled
from urllc_env.envs.fronts.single import SingleEnv
from urllc_env.envs.fronts.vector import BatchedEnv
from urllc_env.envs.infeasible import InfeasibleRule
from urllc_env.envs.outlook import NEVER, encode_outlook, outlook_spaces
from urllc_env.envs.queues import TrafficState, encode_traffic, oldest, pass_slot, traffic_space
from urllc_env.envs.rewards import Outcome, PacketsDelivered, Reward
from urllc_env.envs.simulator import ScenarioLike, Simulator, Transition
from urllc_env.envs.starts import Generators
from urllc_env.feasibility.checkers import Verdicts
from urllc_env.instances.ageing import Lots
from urllc_env.instances.episodes import Episode, EpisodeSource
from urllc_env.instances.traffic import TRAFFIC_FIELDS, Traffic, part_traffic
from urllc_env.physics.mean_error import mean_errors
from urllc_env.physics.problem import ProblemBatch, require_packets
from urllc_env.physics.sinr import squared
from urllc_env.pictures.scene import Scene


class TrafficSimulator(Simulator):
    override_names = (*TRAFFIC_FIELDS, *Simulator.override_names)

    def __init__(
        self,
        count: int,
        scenario: ScenarioLike | None = None,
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
        self.observation_space = traffic_space(users, antennas, depth, self.episodes.has_error)

        self._channels = np.empty((count, slots, users, antennas), np.complex128)
        self._arrivals = np.empty((count, slots, users), np.bool_)
        self._variances = np.empty(self._arrivals.shape) if self.episodes.has_error else None
        self._lots = None
        if self.episodes.traffic.draw_errors:
            self._lots = Lots(np.empty_like(self._channels), np.empty(self._arrivals.shape))
        self._slot = np.zeros(count, np.int64)
        self._queue = np.zeros((count, users, depth), np.bool_)
        self._delivered, self._missed, self._waited = np.zeros((3, count, users), np.int64)
        self._gain_sums = np.zeros((count, users))
        self._quiet = np.zeros((count, users), np.int64)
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
            if self._variances is not None:
                self._variances[row] = episode.error_variance
            if self._lots is not None and episode.lots is not None:
                self._lots.channels[row], self._lots.uniforms[row] = episode.lots
        counters = (self._delivered, self._missed, self._waited, self._gain_sums)
        for array in (self._slot, self._queue, *counters):
            array[rows] = 0
        self._stepped[rows], self._quiet[rows] = False, NEVER
        self._open_slot(rows)

    def state(self) -> TrafficState:
        self.require_started()
        mean_snr = self.problems.power * self._gain_sums / (self._slot[:, None] + 1)
        counters = (self.episodes.deadlines, self._delivered, self._missed, self._waited)
        deadlines, delivered, missed, waited = (array.copy() for array in counters)
        problems = self.problems[np.arange(self.count)]
        queue = self._queue.copy()
        return TrafficState(
            problems, queue, deadlines, delivered, missed, waited, mean_snr,
            quiet=self._quiet.copy(), traffic=self.episodes.traffic,
        )  # fmt: skip

    def foresee(self, slots: int) -> tuple[Complexes, Bools]:
        """The next channels (B, slots, K, Nt) and arrivals (B, slots, K). Not for schedulers."""
        ahead = np.minimum(self._slot[:, None] + np.arange(1, slots + 1), self.episodes.length)
        rows = np.arange(self.count)[:, None]
        return self._channels[rows, ahead], self._arrivals[rows, ahead]

    def observe(self) -> Observation:
        return encode_traffic(self.state())

    def step(self, actions: Any) -> Transition:
        problems, slots_left = self.problems, oldest(self._queue)
        miss_share = self._missed / np.maximum(self._missed + self._delivered, 1)
        masks = as_mask(actions, problems.sinr_targets.shape) & (slots_left > 0)
        verdicts, feasible = self._rule.serve(problems, masks, self.check)
        failed = None if self._lots is None else self._failures(verdicts, self._lots)
        served = verdicts.served if failed is None else verdicts.served & ~failed
        missed = pass_slot(self._queue, served)
        self._delivered += served
        self._missed += missed
        self._waited = (self._waited + 1) * ~served
        self._last_step, self._stepped[:] = (problems, verdicts.served), True

        # Past its end an episode repeats its last slot, as a vector env steps rows that wait.
        self._slot = np.minimum(self._slot + 1, self.episodes.length)
        arrived = self._open_slot(np.arange(self.count))
        terminated, share = np.zeros(self.count, np.bool_), verdicts.power / problems.power
        outcome = Outcome(served, feasible, verdicts.sinr, share, terminated, missed, miss_share)
        rewards = self._rule.penalise(self._rewards(outcome), feasible)
        delay = (self.episodes.deadlines - slots_left + 1) * served
        info = self._info(verdicts, feasible) | {
            "missed": missed, "delay": delay, "arrived": arrived,
        }  # fmt: skip
        if failed is not None:
            info |= {"served": served.copy(), "failed": failed}
        return Transition(rewards, terminated, self._slot == self.episodes.length, info)

    def scene(self, row: int) -> Scene:
        problems, served = (self._stepped[row] and self._last_step) or (self.problems, None)
        scene = self._scene_of(row, problems, served)
        return replace(scene, queue=self._queue[row].copy(), missed=self._missed[row].copy())

    def _failures(self, verdicts: Verdicts, lots: Lots) -> Bools:
        """(B, K) the transmissions that are lost on the true channels."""
        now, sent = (np.arange(self.count), self._slot), verdicts.served
        packets = require_packets(self.problems.packets)
        errors = mean_errors(
            lots.channels[now], np.zeros(sent.shape), packets, verdicts.beamformers, sent
        )
        return sent & (lots.uniforms[now] < errors)

    def _open_slot(self, rows: Ints) -> Bools:
        """Bring in the slot's channels and packets at `rows`. Returns all arrivals (B, K)."""
        now = np.arange(self.count), self._slot
        channels = self._channels[now]
        variances = None if self._variances is None else self._variances[now]
        self.problems = replace(self.problems, channels=channels, error_variance=variances)
        arrived: Bools = self._arrivals[now]
        deadlines, sums = self.episodes.deadlines, self._gain_sums
        _take_in(rows, channels, arrived, deadlines, self._queue, self._quiet, sums)
        return arrived


@compiled
def _take_in(
    rows: Ints, channels: Complexes, arrived: Bools, deadlines: Ints,
    queue: Bools, quiet: Ints, gain_sums: Floats,
) -> None:  # fmt: skip
    for row in rows:
        for user in range(len(deadlines)):
            gain = 0.0
            for antenna in range(channels.shape[2]):
                gain += squared(channels[row, user, antenna])
            gain_sums[row, user] += gain
            queue[row, user, deadlines[user] - 1] = arrived[row, user]
            quiet[row, user] = 0 if arrived[row, user] else min(quiet[row, user] + 1, NEVER)


class ToldTrafficSimulator(TrafficSimulator):
    def __init__(self, count: int, scenario: ScenarioLike | None = None, **options: Any) -> None:
        super().__init__(count, scenario, **options)
        assert isinstance(self.observation_space, spaces.Dict)
        shown = {**self.observation_space.spaces, **outlook_spaces(self.source.num_users)}
        self.observation_space = spaces.Dict(shown)

    def observe(self) -> Observation:
        state = self.state()
        return encode_traffic(state) | encode_outlook(state)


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
        """What a traffic scheduler's `select` takes, with B = 1."""
        return self.simulator.state()


class TrafficVectorEnv(BatchedEnv):
    """`TrafficEnv`, batched."""

    simulator_class = TrafficSimulator
    simulator: TrafficSimulator

    def traffic_state(self) -> TrafficState:
        """What a traffic scheduler's `select` takes."""
        return self.simulator.state()


class ToldTrafficEnv(TrafficEnv):
    """`URLLC-Traffic-v1`: `TrafficEnv`, whose observations also tell the traffic's statistics.

    Observations:
        Those of `TrafficEnv`, "arrival_chance" (K·3,) for the next three slots given the past,
        (K,) each "arrival_rate" and "patience", which is 1 − 1/deadline, and "fading" (1,), the
        squared correlation between slots.
    """

    simulator_class = ToldTrafficSimulator


class ToldTrafficVectorEnv(TrafficVectorEnv):
    """`ToldTrafficEnv`, batched."""

    simulator_class = ToldTrafficSimulator
