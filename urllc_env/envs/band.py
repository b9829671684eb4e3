"""`URLLC-Band-v0`: fill a slot's resource blocks, one after another."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Ints, Observation
from urllc_env.decoding.weights import heaviest_in_blocks
from urllc_env.envs.encoding import box, encode_problems
from urllc_env.envs.features import Features, band_features
from urllc_env.envs.fronts.single import SingleEnv
from urllc_env.envs.fronts.vector import BatchedEnv
from urllc_env.envs.infeasible import within_reach
from urllc_env.envs.rewards import Outcome
from urllc_env.envs.simulator import MaskingSimulator, ScenarioLike, Transition
from urllc_env.feasibility.checkers import Verdicts
from urllc_env.physics.band import UNSERVED
from urllc_env.physics.problem import ProblemBatch
from urllc_env.pictures.scene import BandScene


def encode_place(served: Bools, blocks: Ints, num_blocks: int) -> Observation:
    """From who is served (N, K), and the block (N,) to fill next."""
    shown = {"served": served, "block": blocks[:, None] == np.arange(num_blocks)}
    return {key: value.astype(np.float32) for key, value in shown.items()}


class BandSimulator(MaskingSimulator):
    kind, default_scenario, has_blocks = "band", "band", True
    decode = staticmethod(heaviest_in_blocks)

    def __init__(self, count: int, scenario: ScenarioLike | None = None, **options: Any) -> None:
        super().__init__(count, scenario, **options)
        users, self.num_blocks = self.source.num_users, self.source.num_blocks or 1
        self._show(served=box(users), block=box(self.num_blocks))
        self._block = np.zeros(count, np.int64)
        self._block_of = np.full((count, users), UNSERVED)

    def start(self, fresh: ProblemBatch, rows: Ints | None = None) -> None:
        super().start(fresh, rows)
        where = slice(None) if rows is None else rows
        self._block[where], self._block_of[where] = 0, UNSERVED

    def observe(self) -> Observation:
        place = encode_place(self._block_of != UNSERVED, self._block, self.num_blocks)
        return encode_problems(self.problems) | place

    def features(self) -> Features:
        return band_features(self.problems, self._block_of != UNSERVED, self._block)

    def open_entries(self) -> Bools:
        now = self.problems.at_blocks(np.minimum(self._block, self.num_blocks - 1))
        return np.asarray((self._block_of == UNSERVED) & within_reach(now))

    def step(self, actions: Any) -> Transition:
        # A vector env also steps rows that wait for their reset. They serve nobody.
        is_open, block = self._block < self.num_blocks, np.minimum(self._block, self.num_blocks - 1)
        problems = self.problems.at_blocks(block)
        masks = self._masks(actions, problems, (self._block_of == UNSERVED) & is_open[:, None])
        verdicts, feasible = self._rule.serve(problems, masks, self.check)
        self._block_of = np.where(verdicts.served, block[:, None], self._block_of)
        self._block = block + 1
        terminated, share = self._block == self.num_blocks, verdicts.power / problems.power
        outcome = Outcome(verdicts.served, feasible, verdicts.sinr, share, terminated)
        info = self._with_masks(self._info(verdicts, feasible), masks)
        return Transition(self._scored(outcome), terminated, np.zeros(self.count, np.bool_), info)

    def _info(self, verdicts: Verdicts, feasible: Bools) -> dict[str, NDArray[Any]]:
        return super()._info(verdicts, feasible) | {"block_of": self._block_of.copy()}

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
