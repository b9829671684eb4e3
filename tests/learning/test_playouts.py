import gymnasium as gym
import numpy as np
import pytest

from agents.training.algorithms.playout_gradient import as_bits
from agents.training.algorithms.playouts import LEFT_OVER, playout_misses
from baselines.over_time import heaviest_sets
from urllc_env.feasibility.growth import maximal_sets


@pytest.mark.parametrize("seed", range(5))
def test_a_playout_misses_what_max_weight_misses_in_the_environment(seed):
    options = {"checker": "duality", "arrival_rate": 0.7, "deadline": [1, 2, 3, 4] * 2}
    env = gym.make("URLLC-Traffic-v0", **options).unwrapped
    env.reset(seed=seed)
    for _ in range(3):
        env.step(np.zeros(8))
    first, (channels, arrivals) = env.traffic_state(), env.simulator.foresee(10)
    # A weight of its own for each user leaves no ties for the two decoders to break differently.
    link_weights = np.random.default_rng(seed).uniform(1, 2, (1, 10, 8))
    missed = env.step(np.zeros(8))[4]["missed"].sum()
    for slot in range(10):
        state = env.traffic_state()
        weights = link_weights[:, slot] * 1.5**-state.slots_left
        info = env.step(heaviest_sets(state, weights)[0])[4]
        missed += info["missed"].sum()
    left = env.traffic_state().backlog.sum() - info["arrived"].sum()

    targets = first.problems.sinr_targets.repeat(10, axis=0)
    sets = maximal_sets(channels[0], targets, first.problems.power, np.ones((10, 8), bool))
    joining = as_bits(arrivals[..., None] & (first.deadlines[:, None] - 1 == np.arange(4)))
    serve_nobody = np.arange(256)[None] == 0
    played = playout_misses(
        serve_nobody, as_bits(first.queue), sets[None], link_weights, 1.5, joining[None],
        np.ones((1, 8)),
    )  # fmt: skip
    assert played[0, 0] == pytest.approx(missed + LEFT_OVER * left)
