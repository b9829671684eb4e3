import gymnasium as gym
import numpy as np
import pytest

from agents.training.algorithms.playouts import SlotWindow, as_bits, playout_misses
from baselines.over_time import heaviest_sets


@pytest.mark.parametrize("seed", range(5))
def test_a_playout_misses_what_max_weight_misses_in_the_environment(seed):
    options = {"checker": "duality", "arrival_rate": 0.7, "deadline": [1, 2, 3, 4] * 2}
    env = gym.make("URLLC-Traffic-v0", **options).unwrapped
    env.reset(seed=seed)
    for _ in range(3):
        env.step(np.zeros(8))
    first, (channels, arrivals) = env.traffic_state(), env.simulator.cell.foresee(10)
    # A weight of its own for each user leaves no ties for the two decoders to break differently.
    link_weights = np.random.default_rng(seed).uniform(1, 2, (1, 10, 8))
    missed = env.step(np.zeros(8))[4]["missed"].sum()
    for slot in range(10):
        state = env.traffic_state()
        weights = link_weights[:, slot] * 1.5**-state.slots_left
        info = env.step(heaviest_sets(state, weights)[0])[4]
        missed += info["missed"].sum()
    left = env.traffic_state().backlog.sum() - info["arrived"].sum()

    now = first.problems
    slots = np.concatenate([now.channels[:, None], channels], axis=1)
    window = SlotWindow(slots, now.sinr_targets, now.power, 3, np.zeros((1, 256), np.int64))
    joining = as_bits(arrivals[..., None] & (first.deadlines[:, None] - 1 == np.arange(4)))
    serve_nobody_twice = np.zeros((1, 2), np.int64)  # the second time, from memory
    played = playout_misses(
        window,
        np.arange(1),
        serve_nobody_twice,
        as_bits(first.queue),
        link_weights,
        1.5,
        joining[None],
        np.ones((1, 8)),
        0.2,
    )
    assert played[0] == pytest.approx(missed + 0.2 * left)
