"""`URLLC-Mask-v0`: choose all users at once."""

from functools import cached_property
from typing import Any

import numpy as np

from urllc_env.arrays import Bools, Ints, Observation
from urllc_env.envs.encoding import encode_problems
from urllc_env.envs.features import Features, slot_features
from urllc_env.envs.fronts.single import SingleEnv
from urllc_env.envs.fronts.vector import BatchedEnv
from urllc_env.envs.infeasible import within_reach
from urllc_env.envs.rewards import Outcome
from urllc_env.envs.simulator import MaskingSimulator, ScenarioLike, Transition
from urllc_env.physics.problem import ProblemBatch
from urllc_env.pictures.scene import Scene


class MaskSimulator(MaskingSimulator):
    kind = "mask"

    def __init__(self, count: int, scenario: ScenarioLike | None = None, **options: Any) -> None:
        super().__init__(count, scenario, **options)
        self._served: Bools | None = None
        self._everywhere = np.ones(count, np.bool_)
        self._nowhere = np.zeros(count, np.bool_)
        self._show()

    def start(self, fresh: ProblemBatch, rows: Ints | None = None) -> None:
        super().start(fresh, rows)
        self._served = None if rows is None or self._served is None else self._served.copy()
        if self._served is not None:
            self._served[rows] = False
        self._observation = encode_problems(self.problems)

    def observe(self) -> Observation:
        return {key: value.copy() for key, value in self._observation.items()}

    def features(self) -> Features:
        return slot_features(self.problems)

    def open_entries(self) -> Bools:
        return within_reach(self.problems)

    def step(self, actions: Any) -> Transition:
        problems, terminated = self.problems, self._everywhere.copy()
        masks = self._masks(actions, problems)
        verdicts, feasible = self._rule.serve(problems, masks, self.check)
        self._served = verdicts.served
        outcome = Outcome(
            verdicts.served, feasible, verdicts.sinr, verdicts.power / problems.power, terminated
        )
        info = self._with_masks(self._info(verdicts, feasible), masks)
        return Transition(self._scored(outcome), terminated, self._nowhere.copy(), info)

    def scene(self, row: int) -> Scene:
        return self._scene_of(row, self.problems, self._served)


class MaskEnv(SingleEnv):
    """One slot of the letter's problem (5): name the users to serve.

    Actions:
        `MultiBinary(K)`, 1 for each user to serve. With `action="weights"`, a `Box(-1, 1, (K,))`
        of log weights: the heaviest servable set is served, and `info["mask"]` names it.
    Observations:
        "channels" (K·Nt·2,) and "sinr_targets" (K,), scaled as `urllc_env.envs.encoding` says.
        Under estimation error, the channels are the estimates, and "csi_error" (K,) joins them.
        With `observation="features"`, one flat `Box` of a few numbers per user.
    Reward:
        The number of users if the mask is feasible, else 0.
    End:
        Terminates after one step. `info` has "feasible", "served" (K,), "sinr" (K,) linear,
        "power" in units of the noise power, and "beamformers" (Nt, K). Under estimation error it
        also has "error_probability" (K,).
    Arguments:
        `scenario` and anything that `make_scenario` takes; `checker` ("sca" or "duality");
        `solver` ("compiled" or "cvxpy") for the SCA check; `infeasible` ("zero", "penalty" or
        "repair"); `penalty`; `action`; `observation`; `reward`; `render_mode`;
        `real_info`, for beamformers (Nt, K, 2).
    """

    simulator_class = MaskSimulator

    @cached_property
    def _nothing_sent(self) -> dict[str, Any]:
        return super()._first_info()

    def _first_info(self) -> dict[str, Any]:
        """A copy, since every step needs a reset, and building this anew would add a sixth."""
        info = self._nothing_sent.copy()
        for key, value in info.items():
            if isinstance(value, np.ndarray):
                info[key] = value.copy()
        return info


class MaskVectorEnv(BatchedEnv):
    """`MaskEnv`, batched."""

    simulator_class = MaskSimulator
