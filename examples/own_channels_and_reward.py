"""Your own channel model and reward, as plain functions."""

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

import baselines
import urllc_env


def rician(
    rng: np.random.Generator, count: int, num_users: int, num_antennas: int
) -> NDArray[np.complex128]:
    """(count, K, Nt) gains of a half-wavelength linear array, with a K-factor of 3."""
    angles = rng.uniform(-np.pi / 3, np.pi / 3, (count, num_users, 1))
    direct = np.exp(1j * np.pi * np.sin(angles) * np.arange(num_antennas))
    scattered = rng.normal(size=(*direct.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return np.asarray(np.sqrt(3 / 4) * direct + np.sqrt(1 / 4) * scattered)


def users_less_power(outcome: urllc_env.Outcome) -> NDArray[np.float64]:
    """(N,) rewards. The same function serves single and batched environments."""
    return np.asarray(outcome.served.sum(axis=1) - 0.5 * outcome.power_share)


if __name__ == "__main__":
    env = gym.make("URLLC-Mask-v0", channel_model=rician, reward=users_less_power)
    env.reset(seed=0)
    schedule = baselines.make("optimal")(env.get_wrapper_attr("problem"))
    _, reward, _, _, info = env.step(schedule.mask)
    print(f"served {info['served'].sum()} users, reward {reward:.3f}")
