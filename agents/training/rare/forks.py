"""Antithetic evolution strategies on the agent's offsets, from forks of warm states.

Which blocks a user gets has no derivative, and it changes what the neighbours expect in later
periods. So each state goes on in a pair of forks, with the offsets moved by a random step and by
its opposite. The offsets then go the way that lost less.
"""

import math

import numpy as np

from agents.priced.policy import Policy
from agents.training.rare.rollouts import Origins, Player, Rollouts, Tally
from urllc_env.arrays import Floats

_STEP_SIZE = 0.3
"""The standard deviation of each offset's step, in its unit."""


def evolution_gradient(
    policy: Policy,
    rollouts: Rollouts,
    origins: Origins,
    usual_loss: float,
    rng: np.random.Generator,
) -> tuple[Floats, Tally]:
    """In the shape of this timing's offsets, and up to a factor. `usual_loss` is as in `Lesson`."""
    offsets = policy.weights[f"offsets.{rollouts.timing}"]
    pairs = len(origins.rows)
    directions = rng.standard_normal((pairs, *offsets.shape), np.float32)
    steps = _STEP_SIZE * np.stack([directions, -directions], axis=1).reshape(-1, *offsets.shape)
    moved = Player(policy._replace(own_offsets=steps))
    tally = Tally(origins.weights.repeat(2))
    rollouts.play(origins, 2, moved, tally)

    forwards, backwards = tally.lost.reshape(pairs, 2).T
    usual = (tally.loss if math.isnan(usual_loss) else usual_loss) * tally.due / len(tally.lost)
    # The difference of ln(lost + usual), so that one crowded drop does not decide the whole step.
    rises = (forwards - backwards) / (forwards + backwards + 2 * usual + 1e-300)
    return np.tensordot(rises, directions, axes=1) / pairs, tally
