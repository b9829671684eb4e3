"""Trained networks as schedulers. Decisions are deterministic."""

import hashlib
import warnings
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import torch

from agents.policies import user_weights
from agents.scorer import Scorer, require_finite
from baselines.over_time import heaviest_sets
from urllc_env.arrays import Bools, Floats
from urllc_env.decoding.weights import heaviest_masks
from urllc_env.envs.encoding import encode_problems
from urllc_env.envs.features import slot_features, traffic_features
from urllc_env.envs.infeasible import InfeasibleRule, within_reach
from urllc_env.envs.queue_encoding import encode_statistics, encode_traffic
from urllc_env.envs.sequential import encode_progress, look_ahead
from urllc_env.envs.weights import as_weights
from urllc_env.feasibility.checkers import check_batch, fill_rows, serve
from urllc_env.physics.problem import Problem, ProblemBatch
from urllc_env.physics.schedule import Schedule
from urllc_env.simulation.queues import TrafficState


class Learned:
    """A scorer, and the way in which its scores become a set of users."""

    has_raw_form = False

    def __init__(self, scorer: Scorer, raw: bool = False, *, infeasible: str | None = None) -> None:
        require_finite("this agent", scorer.module.state_dict())
        self.scorer = scorer
        self.raw = raw
        self._stated = infeasible
        self._rule = InfeasibleRule(infeasible or scorer.infeasible or "zero", 0.0)
        if self.names_masks and infeasible is None and scorer.infeasible is None:
            warnings.warn(
                "an archive does not record what became of infeasible masks, so they serve "
                "nobody; if it was trained with infeasible='repair', give --infeasible repair",
                stacklevel=2,
            )
        if infeasible is not None and not self.names_masks:
            warnings.warn(
                f"infeasible={infeasible!r} has no effect on a {scorer.env} agent that only "
                "names sets that fit",
                stacklevel=2,
            )
        if raw and scorer.action != "mask":
            raise ValueError(f"an agent trained with action={scorer.action!r} has no raw form")
        if raw and not self.names_masks and scorer.masked:
            raise ValueError(
                f"only a mask agent has a raw form; this one was trained on {scorer.env!r}"
            )

    @property
    def names_masks(self) -> bool:
        """Whether it takes the policy's own mask, which may be infeasible."""
        return False

    def fingerprint(self) -> str:
        """16 hex digits that change with the weights, and with how they are used."""
        digest = hashlib.sha256(self._manner().encode())
        for array in self.scorer.arrays():
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]

    def _manner(self) -> str:
        return "repair" if self.names_masks and self._rule.mode == "repair" else ""

    def _as_trained(self, problems: ProblemBatch, masks: Bools) -> Bools:
        if self._rule.mode != "repair":
            return masks
        return self._rule.serve(problems, masks, "duality")[0].served


class Agent(Learned, ABC):
    """A one-slot scheduler."""

    def __call__(self, problem: Problem) -> Schedule:
        return self.batch([problem])[0]

    def batch(self, problems: Sequence[Problem]) -> list[Schedule]:
        """Decide many problems at once. They may differ in size and budget."""
        alike = defaultdict(list)
        for index, problem in enumerate(problems):
            if not isinstance(problem, Problem):
                raise ValueError(
                    "this agent takes one block's Problem; agents.load(env='band') takes bands"
                )
            alike[problem.channels.shape, problem.power, problem.error_variance is None].append(
                index
            )
        masks: dict[int, Bools] = {}
        for indices in alike.values():
            chosen = self.choose(ProblemBatch.of([problems[index] for index in indices]))
            masks.update(zip(indices, chosen, strict=True))
        return [serve(problem, masks[index]) for index, problem in enumerate(problems)]

    def choose(self, problems: ProblemBatch) -> Bools:
        """(N, K) masks, not yet verified."""
        self.scorer.restart(np.ones(len(problems), np.bool_))
        self.scorer.warn_if_strange(problems.snr, problems.sinr_targets)
        return self._play(problems)

    @abstractmethod
    def _play(self, problems: ProblemBatch) -> Bools: ...


class MaskAgent(Agent):
    """Adds users in the policy's order where they fit. `raw` or `infeasible` takes its mask.

    One that was trained on weights gives them to the environment's decoder.
    """

    def __init__(self, scorer: Scorer, raw: bool = False, *, infeasible: str | None = None) -> None:
        self.has_raw_form = scorer.action == "mask"
        self._ordered = not self.has_raw_form or (not raw and infeasible is None)
        self._asked_raw = raw
        super().__init__(scorer, raw or not self._ordered, infeasible=infeasible)

    @property
    def names_masks(self) -> bool:
        return not self._ordered

    def _manner(self) -> str:
        return super()._manner() + "raw" * (self.raw != self._asked_raw)

    def _play(self, problems: ProblemBatch) -> Bools:
        shown = (slot_features if self.scorer.reads_features else encode_problems)(problems)
        scores = self.scorer.logits(shown, within_reach(problems))
        if self.scorer.action == "weights":
            return heaviest_masks(problems, as_weights(scores, scores.shape))
        if self.raw:
            return self._as_trained(problems, scores > 0)
        return fill_rows(problems, np.argsort(-scores, axis=1, kind="stable"))


class SequentialAgent(Agent):
    """Adds the policy's favourite user until nobody fits.

    One trained without action masks stops, as in the environment, at a user who does not fit.
    """

    def _manner(self) -> str:
        return "" if self.scorer.masked else "unmasked"

    def _play(self, problems: ProblemBatch) -> Bools:
        scorer = self.scorer
        selected = np.zeros(problems.sinr_targets.shape, np.bool_)
        fits = ~selected
        while True:
            shares, fits = look_ahead(problems, selected, fits)
            options = fits.sum(axis=1)
            if scorer.masked:  # nothing to decide
                selected |= fits & (options == 1)[:, None]
            rows = np.flatnonzero(options > scorer.masked)
            if not len(rows):
                return selected
            if scorer.remembers:
                rows = np.arange(len(problems))
            scores = scorer(
                encode_progress(problems[rows], selected[rows], shares[rows], fits[rows])
            )
            users = (np.where(fits[rows], scores, -np.inf) if scorer.masked else scores).argmax(1)
            added = fits[rows, users]
            selected[rows, users] |= added
            fits[rows] &= added[:, None]


class TrafficAgent(Learned):
    """Weights the users for the decoder that max-weight uses.

    A stock Stable-Baselines3 policy acts as in its environment, by mask or weights. One with a
    memory must see every slot in order, and starts afresh in each row with a new episode.
    """

    @property
    def names_masks(self) -> bool:
        return not self.scorer.weighs_users and self.scorer.action == "mask"

    def select(self, state: TrafficState) -> Bools:
        problems, waiting = state.problems, state.backlog > 0
        self.scorer.warn_if_strange(problems.snr, problems.sinr_targets)
        if not self.scorer.weighs_users:
            # After any slot, each user has either been served or waited.
            self.scorer.restart((state.delivered + state.waited).sum(axis=1) == 0)
            scores = self._scores(state)
            if self.names_masks:
                return self._as_trained(problems, (scores > 0) & waiting)
            return heaviest_sets(state, as_weights(scores, scores.shape))
        # Where all who wait fit together, no weights could change the answer.
        rows = np.flatnonzero(~check_batch(problems, waiting, "duality").feasible)
        if len(rows):
            crowded = state[rows]
            weights = user_weights(torch.from_numpy(self._scores(crowded))).numpy()
            waiting[rows] = heaviest_sets(crowded, weights)
        return waiting

    def _scores(self, state: TrafficState) -> Floats:
        allowed = (state.backlog > 0) & within_reach(state.problems)
        if self.scorer.reads_features:
            return self.scorer.logits(traffic_features(state), allowed)
        statistics = encode_statistics(state) if self.scorer.reads_statistics else {}
        return self.scorer.logits(encode_traffic(state) | statistics, allowed)
