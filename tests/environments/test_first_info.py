"""The mask environment builds its reset's `info` once."""

import gymnasium as gym
import numpy as np
import pytest

import urllc_env  # noqa: F401


@pytest.mark.parametrize("options", [{}, {"action": "weights", "csi_error_db": -20}])
def test_changing_one_resets_info_leaves_the_next_alone(options):
    env = gym.make("URLLC-Mask-v0", **options).unwrapped
    _, first = env.reset(seed=0)
    for value in first.values():
        if isinstance(value, np.ndarray):
            value[...] = value == 0
    first["power"] = 7.0
    expected = {key: value[0] for key, value in env.simulator.first_info().items()}
    np.testing.assert_equal(env.reset()[1], expected)
