"""`URLLC-Band-v0`: fill a slot's resource blocks, one after another."""

from typing import Any

import numpy as np
from gymnasium import spaces

from urllc_env.arrays import Bools, Ints, Observation, as_mask
from urllc_env.envs.encoding import box, encode_problems, problem_spaces
from urllc_env.envs.fronts.single import SingleEnv
from urllc_env.envs.fronts.vector import BatchedEnv
from urllc_env.envs.infeasible import InfeasibleRule
from urllc_env.envs.rewards import Outcome, Reward, users_served
from urllc_env.envs.simulator import ScenarioLike, Simulator, Transition
from urllc_env.instances.blocks import as_band
from urllc_env.physics.band import UNSERVED
from urllc_env.physics.problem import ProblemBatch
from urllc_env.pictures.scene import BandScene


def encode_bands(bands: ProblemBatch) -> Observation:
    """As `encode_problems`, with blocks outermost in "channels" and "csi_error"."""
    count, num_blocks, num_users, num_antennas = bands.channels.shape
    variances = bands.error_variance
    pairs = ProblemBatch(
        bands.channels.reshape(count, -1, num_antennas), np.tile(bands.sinr_targets, num_blocks),
        bands.power, error_variance=None if variances is None else variances.reshape(count, -1),
    )  # fmt: skip
    shown = encode_problems(pairs)
    return shown | {"sinr_targets": shown["sinr_targets"][:, :num_users].copy()}


def encode_place(served: Bools, blocks: Ints, num_blocks: int) -> Observation:
    """From who is served (N, K), and the block (N,) to fill next."""
    shown = {"served": served, "block": blocks[:, None] == np.arange(num_blocks)}
    return {key: value.astype(np.float32) for key, value in shown.items()}


def blocks_at(bands: ProblemBatch, blocks: Ints) -> ProblemBatch:
    """One block (N,) of each band."""
    rows, variances = np.arange(len(bands)), bands.error_variance
    return ProblemBatch(
        bands.channels[rows, blocks], bands.sinr_targets, bands.power, bands.rates,
        error_variance=None if variances is None else variances[rows, blocks],
        packets=bands.packets,
    )  # fmt: skip


class BandSimulator(Simulator):
    default_scenario = "band"
    _arranged = staticmethod(as_band)

    def __init__(
        self,
        count: int,
        scenario: ScenarioLike | None = None,
        *,
        infeasible: str | None = None,
        penalty: float | None = None,
        reward: Reward = users_served,
        **options: Any,
    ) -> None:
        super().__init__(count, scenario, reward=reward, **options)
        self._rule = InfeasibleRule(infeasible, penalty)
        users, antennas = self.source.num_users, self.source.num_antennas
        self.num_blocks: int = getattr(self.source, "num_blocks", None) or 1
        self.action_space = spaces.MultiBinary(users)
        self.observation_space = spaces.Dict(
            problem_spaces(self.num_blocks * users, antennas, self.has_error)
            | {"sinr_targets": problem_spaces(users, antennas)["sinr_targets"]}
            | {"served": box(users), "block": box(self.num_blocks)}
        )
        self._block = np.zeros(count, np.int64)
        self._block_of = np.full((count, users), UNSERVED)
        self._observation: Observation = {}

    def start(self, fresh: ProblemBatch, rows: Ints | None = None) -> None:
        super().start(fresh, rows)
        where = slice(None) if rows is None else rows
        self._block[where], self._block_of[where] = 0, UNSERVED
        shown = encode_bands(fresh)
        if rows is None:
            self._observation = shown
        for key in shown if rows is not None else ():
            self._observation[key][rows] = shown[key]

    def observe(self) -> Observation:
        place = encode_place(self._block_of != UNSERVED, self._block, self.num_blocks)
        return {key: value.copy() for key, value in self._observation.items()} | place

    def step(self, actions: Any) -> Transition:
        # A vector env also steps rows that wait for their reset. They serve nobody.
        is_open, block = self._block < self.num_blocks, np.minimum(self._block, self.num_blocks - 1)
        masks = as_mask(actions, self._block_of.shape) & (self._block_of == UNSERVED)
        problems = blocks_at(self.problems, block)
        verdicts, feasible = self._rule.serve(problems, masks & is_open[:, None], self.check)
        self._block_of = np.where(verdicts.served, block[:, None], self._block_of)
        self._block = block + 1
        terminated, share = self._block == self.num_blocks, verdicts.power / problems.power
        outcome = Outcome(verdicts.served, feasible, verdicts.sinr, share, terminated)
        rewards = self._rule.penalise(self._rewards(outcome), feasible)
        info = self._info(verdicts, feasible) | {"block_of": self._block_of.copy()}
        return Transition(rewards, terminated, np.zeros(self.count, np.bool_), info)

    def scene(self, row: int) -> BandScene:
        return BandScene(self.problem(row), self._block_of[row].copy(), int(self._block[row]))


class BandEnv(SingleEnv):
    """One slot of B resource blocks, each with its own channel and budget. `problem` is the band.

    Actions:
        `MultiBinary(K)`, the users to serve in the current block. Those already served are ignored.
    Observations:
        "channels" (B·K·Nt·2,) of every block and "sinr_targets" (K,), scaled as in `MaskEnv`;
        "served" (K,) so far; "block" (B,), 1 at the current one.
    Reward:
        The number of users newly served: all of the mask if it is feasible, else none.
    End:
        Terminates after the last block. `info` is `MaskEnv`'s for this block, and "block_of" (K,),
        each user's block or −1.
    Arguments:
        `MaskEnv`'s. The default scenario is "band", with `num_blocks` and `block_correlation`.
    """

    simulator_class = BandSimulator


class BandVectorEnv(BatchedEnv):
    """`BandEnv`, batched."""

    simulator_class = BandSimulator
