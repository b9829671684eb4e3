"""`URLLC-Sequential-v0`: add one user per step."""

from typing import Any

import numpy as np
from gymnasium import spaces

from urllc_env.arrays import Bools, Floats, Ints, Observation
from urllc_env.envs.encoding import box, encode_problems
from urllc_env.envs.fronts.single import SingleEnv
from urllc_env.envs.fronts.vector import BatchedEnv
from urllc_env.envs.rewards import Outcome, Reward, user_added
from urllc_env.envs.simulator import ScenarioLike, Simulator, Transition
from urllc_env.feasibility.checkers import Check, check_batch
from urllc_env.feasibility.growth import batch_extension_loads
from urllc_env.physics.problem import ProblemBatch
from urllc_env.pictures.scene import Scene

_EXACT = Check("duality")


def look_ahead(
    problems: ProblemBatch, selected: Bools, allowed: Bools, check: Check = _EXACT
) -> tuple[Floats, Bools]:
    """(N, K) each: the least power share with each `allowed` user added, and who fits by `check`.

    The share is the set's own for users in it, and 1 for those who do not fit the known channels.
    """
    own, extended = batch_extension_loads(
        problems.channels, problems.sinr_targets, problems.power, selected, allowed
    )
    fits = extended < np.inf
    if check != _EXACT or problems.error_variance is not None:
        pairs, users = np.nonzero(allowed & ~selected)
        trials = selected[pairs]
        trials[np.arange(len(pairs)), users] = True
        fits[pairs, users] = check_batch(problems[pairs], trials, check).feasible
    return np.minimum(np.where(selected, own[:, None], extended), 1), fits


def encode_progress(
    problems: ProblemBatch, selected: Bools, shares: Floats, fits: Bools
) -> Observation:
    progress = {"selected": selected, "fits": fits, "power_share": shares}
    return encode_problems(problems) | {k: v.astype(np.float32) for k, v in progress.items()}


class SequentialSimulator(Simulator):
    kind = "sequential"

    def __init__(
        self,
        count: int,
        scenario: ScenarioLike | None = None,
        *,
        reward: Reward = user_added,
        **options: Any,
    ) -> None:
        super().__init__(count, scenario, reward=reward, **options)
        num_users = self.source.num_users
        self.action_space = spaces.Discrete(num_users)
        self._show(**{name: box(num_users) for name in ("selected", "fits", "power_share")})
        self._selected = np.zeros((count, num_users), np.bool_)
        self._fits = np.zeros((count, num_users), np.bool_)
        self._shares = np.ones((count, num_users))

    def start(self, fresh: ProblemBatch, rows: Ints | None = None) -> None:
        super().start(fresh, rows)
        rows = np.arange(self.count) if rows is None else rows
        self._selected[rows], self._fits[rows] = False, True
        self._update_candidates(rows)

    def observe(self) -> Observation:
        return encode_progress(self.problems, self._selected, self._shares, self._fits)

    def action_masks(self) -> Bools:
        self.require_started()
        return self._fits.copy()

    def step(self, actions: Any) -> Transition:
        users, everywhere = self._as_users(actions), np.arange(self.count)
        trial = self._selected.copy()
        added = self._fits[everywhere, users]
        trial[everywhere, users] |= added
        verdicts = check_batch(self.problems, trial, self.check)
        if not verdicts.feasible.all():  # the verifier overrules a fit that rounding let through
            added &= verdicts.feasible
            trial = np.where(added[:, None], trial, self._selected)
            verdicts = check_batch(self.problems, trial, self.check)
        self._selected = trial
        self._fits &= added[:, None] & ~trial
        self._update_candidates(np.flatnonzero(added))
        terminated = self._fits.sum(axis=1) == 0
        share = verdicts.power / self.problems.power
        rewards = self._rewards(Outcome(verdicts.served, added, verdicts.sinr, share, terminated))
        truncated = np.zeros(self.count, np.bool_)
        return Transition(rewards, terminated, truncated, self._info(verdicts, added))

    def scene(self, row: int) -> Scene:
        return self._scene_of(row, self.problems, self._selected)

    def _update_candidates(self, rows: Ints) -> None:
        """A user who no longer fits never fits again, so only the others are tried."""
        problems, selected, allowed = self.problems[rows], self._selected[rows], self._fits[rows]
        self._shares[rows], self._fits[rows] = look_ahead(problems, selected, allowed, self.check)

    def _as_users(self, actions: Any) -> Ints:
        users, num_users = np.asarray(actions), self.source.num_users
        whole = users.shape == (self.count,) and users.dtype.kind in "iu"
        if not whole or users.min() < 0 or users.max() >= num_users:
            raise ValueError(
                f"each action must be one user from 0 to {num_users - 1}, got {users.squeeze()}"
            )
        return users.astype(np.int64)


class SequentialEnv(SingleEnv):
    """One slot of the letter's problem (5), built up user by user.

    Actions:
        `Discrete(K)`, the user to add. `action_masks()` allows those who still fit.
    Observations:
        `MaskEnv`'s, and (K,) each: "selected", "fits", and "power_share", the least power over
        the budget with that user in the set.
    Reward:
        1 for each user added.
    End:
        Terminates when nobody else fits, or with reward 0 on a user who does not fit. If nobody
        fits from the start, any action ends the episode. `info` is `MaskEnv`'s for the set so far.
    Arguments:
        `MaskEnv`'s, without `infeasible`, `penalty`, `action` and `observation`.
    """

    simulator_class = SequentialSimulator


class SequentialVectorEnv(BatchedEnv):
    """`SequentialEnv`, batched."""

    simulator_class = SequentialSimulator
