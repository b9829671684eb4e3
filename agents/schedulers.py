"""Trained networks as schedulers. Decisions are deterministic."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from agents.policies import user_weights
from agents.scorers import EquivariantScorer, Scorer
from baselines.over_time import heaviest_sets
from urllc_env.arrays import Bools
from urllc_env.envs.encoding import encode_problems
from urllc_env.envs.infeasible import InfeasibleRule
from urllc_env.envs.queues import TrafficState, encode_traffic
from urllc_env.envs.sequential import encode_progress, look_ahead
from urllc_env.feasibility.checkers import serve
from urllc_env.feasibility.growth import fill_in_order
from urllc_env.physics.problem import Problem, ProblemBatch
from urllc_env.physics.schedule import Schedule


@dataclass(frozen=True)
class Agent:
    """Adds users in the policy's order where they fit, or with `raw` takes its mask as it is."""

    scorer: Scorer
    raw: bool = False
    repair: bool = False

    def __post_init__(self) -> None:
        if self.raw and self.scorer.env != "mask":
            raise ValueError(
                f"only a mask agent has a raw form; this one was trained on {self.scorer.env!r}"
            )

    def __call__(self, problem: Problem) -> Schedule:
        return self.batch([problem])[0]

    def fingerprint(self) -> str:
        """16 hex digits that change with the weights, and with how they are used."""
        return _fingerprint(self.scorer, self.repair)

    def batch(self, problems: Sequence[Problem]) -> list[Schedule]:
        """Decide many problems at once. They may differ in size and budget."""
        alike = defaultdict(list)
        for index, problem in enumerate(problems):
            alike[problem.channels.shape, problem.power].append(index)
        masks: dict[int, Bools] = {}
        for indices in alike.values():
            chosen = self.choose(ProblemBatch.of([problems[index] for index in indices]))
            masks.update(zip(indices, chosen, strict=True))
        return [serve(problem, masks[index]) for index, problem in enumerate(problems)]

    def choose(self, problems: ProblemBatch) -> Bools:
        """(B, K) masks, not yet verified."""
        if self.scorer.env == "sequential":
            return self._one_by_one(problems)
        scores = self.scorer(encode_problems(problems))
        if self.raw:
            return _repaired(problems, scores > 0) if self.repair else scores > 0
        orders = np.argsort(-scores, axis=1, kind="stable")
        rows = zip(problems.channels, problems.sinr_targets, orders, strict=True)
        return np.array(
            [fill_in_order(h, gamma, problems.power, order) for h, gamma, order in rows]
        )

    def _one_by_one(self, problems: ProblemBatch) -> Bools:
        selected = np.zeros(problems.sinr_targets.shape, np.bool_)
        fits = ~selected
        while True:
            shares, fits = look_ahead(problems, selected, fits)
            options = fits.sum(axis=1)
            selected |= fits & (options == 1)[:, None]  # nothing to decide
            rows = np.flatnonzero(options > 1)
            if not len(rows):
                return selected
            scores = self.scorer(
                encode_progress(problems[rows], selected[rows], shares[rows], fits[rows])
            )
            selected[rows, np.where(fits[rows], scores, -np.inf).argmax(axis=1)] = True


@dataclass(frozen=True)
class TrafficAgent:
    """Weights the users for the decoder that max-weight uses.

    A user's own Stable-Baselines3 policy has no weights, and its mask is taken as it is.
    """

    scorer: Scorer
    repair: bool = False

    def fingerprint(self) -> str:
        """As `Agent.fingerprint`."""
        return _fingerprint(self.scorer, self.repair)

    def select(self, state: TrafficState) -> Bools:
        scores = self.scorer(encode_traffic(state))
        if not isinstance(self.scorer, EquivariantScorer):
            masks = (scores > 0) & (state.backlog > 0)
            return _repaired(state.problems, masks) if self.repair else masks
        return heaviest_sets(state, user_weights(torch.from_numpy(scores)).numpy())


def scheduler_of(
    scorer: Scorer, raw: bool = False, infeasible: str | None = None
) -> Agent | TrafficAgent:
    repair = infeasible is not None and InfeasibleRule(infeasible, 0.0).mode == "repair"
    if scorer.env == "traffic" and not raw:
        return TrafficAgent(scorer, repair)
    return Agent(scorer, raw or (infeasible is not None and scorer.env == "mask"), repair)


def _repaired(problems: ProblemBatch, masks: Bools) -> Bools:
    return InfeasibleRule("repair", 0.0).serve(problems, masks, "duality")[0].served


def _fingerprint(scorer: Scorer, repair: bool) -> str:
    digest = hashlib.sha256(b"repair" * repair)
    for tensor in scorer.module.state_dict().values():
        digest.update(tensor.numpy().tobytes())
    return digest.hexdigest()[:16]
