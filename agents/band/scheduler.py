"""Trained networks as schedulers for a band. Decisions are deterministic."""

import numpy as np

from agents.band.scorer import BandScorer
from agents.schedulers import Learned
from baselines.band.lookahead import Lookahead
from baselines.band.refill import AGENTS_LATER_POWER, AGENTS_PACE, Refill, agents_steps
from urllc_env.arrays import Bools
from urllc_env.decoding.band import costs_of
from urllc_env.decoding.weights import heaviest_in_blocks, heaviest_schedule
from urllc_env.envs.band import encode_place
from urllc_env.envs.encoding import encode_problems
from urllc_env.envs.features import band_features
from urllc_env.envs.infeasible import within_reach
from urllc_env.envs.weights import as_weights
from urllc_env.feasibility.bands import block_by_block
from urllc_env.feasibility.checkers import serve, serve_in_order
from urllc_env.physics.band import BandSchedule
from urllc_env.physics.problem import BandProblem, Problem
from urllc_env.physics.schedule import Schedule

# How the network's advice becomes weights, as tuned on validation bands: a floor under each user's
# weight, and the power of the chance that a user who is served is served in this block.
_FLOOR, _PLACE_POWER = 0.4286, 0.05


class BandAgent(Learned):
    """The network weights `lookahead`'s decoder, and then a few of `band-search`'s steps.

    A policy that was trained on the environment's masks goes block by block instead, and adds
    users in its order where they fit. One trained on its weights gives them to its decoder.
    """

    @property
    def names_masks(self) -> bool:
        return self.has_raw_form and (self.raw or self._stated is not None)

    @property
    def has_raw_form(self) -> bool:  # type: ignore[override]
        return not self.scorer.weighs_users and self.scorer.action == "mask"

    def __call__(self, band: BandProblem) -> BandSchedule:
        if not isinstance(band, BandProblem):
            raise ValueError(
                "a band agent takes a BandProblem; agents.load has the one-block agents"
            )
        self.scorer.warn_if_strange(band.snr.mean(axis=0)[None], band.sinr_targets[None])
        if not isinstance(self.scorer, BandScorer):
            return self._block_by_block(band)
        costs = costs_of(band)
        chances, worths = self.scorer.advise(band, costs)
        places = (chances[:-1] + 1e-9) / (1 - chances[-1] + 1e-6) + 0.003
        base = (worths + _FLOOR) / (1 + _FLOOR) * places**_PLACE_POWER
        weights = base * Lookahead(AGENTS_LATER_POWER, 0.0).weights(band, costs)
        if band.error_variance is not None:
            return heaviest_schedule(band, weights)
        search = Refill(band, costs, weights, base, AGENTS_PACE)
        search.advance(agents_steps(band.num_blocks))
        return search.schedule()

    def _block_by_block(self, band: BandProblem) -> BandSchedule:
        scorer, whole = self.scorer, band.batch()
        channels = {} if scorer.reads_features else encode_problems(whole)
        scorer.restart(np.ones(1, np.bool_))

        def fill(block: int, problem: Problem, waiting: Bools) -> Schedule:
            served, place, now = ~waiting[None], np.array([block]), problem.batch()
            shown = (
                band_features(whole, served, place)
                if scorer.reads_features
                else channels | encode_place(served, place, band.num_blocks)
            )
            scores = scorer.logits(shown, waiting & within_reach(now))
            if scorer.action == "weights":
                weights = as_weights(scores, scores.shape) * waiting
                return serve(problem, heaviest_in_blocks(now, weights)[0])
            if self.names_masks:
                return serve(problem, self._as_trained(now, (scores > 0) & waiting)[0])
            order = np.argsort(-scores[0], kind="stable")
            return serve_in_order(problem, order[waiting[order]])

        return block_by_block(band, fill)
