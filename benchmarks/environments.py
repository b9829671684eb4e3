"""Seconds per step of one environment, on random actions drawn beforehand. Resets are included."""

import json
import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
from gymnasium.vector import AutoresetMode

import baselines
import urllc_env
from benchmarks.timing import median_seconds

_WIDTH = 1024


def _single(env: gym.Env[Any, Any], steps: int) -> float:
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def play() -> None:
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    play()
    return median_seconds(play) / steps


def _batched(mode: AutoresetMode, checker: str = "duality") -> float:
    """Only scored masks count as steps, not the calls that merely reset."""
    envs = gym.make_vec("URLLC-Mask-v0", _WIDTH, checker=checker, autoreset_mode=mode)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(40)]

    def play() -> int:
        envs.reset(seed=0)
        return sum(int(envs.step(action)[2].sum()) for action in actions)

    scored = play()
    return median_seconds(play) / scored


def _packets() -> float:
    """Seconds per packet that `evaluate_traffic` counts, in one process."""
    source = urllc_env.EpisodeSource(urllc_env.make_scenario(), urllc_env.Traffic())
    methods = {"max-weight": baselines.make_traffic("max-weight")}
    (result,) = urllc_env.evaluate_traffic(methods, source, 250)
    return median_seconds(lambda: urllc_env.evaluate_traffic(methods, source, 250)) / result.packets


def _mobile_env() -> float:
    import mobile_env  # noqa: F401

    return _single(gym.make("mobile-small-central-v0"), 300)


ENVIRONMENTS: dict[str, Callable[[], float]] = {
    "cartpole": lambda: _single(gym.make("CartPole-v1"), 10_000),
    "mobile-env": _mobile_env,
    "duality": lambda: _single(gym.make("URLLC-Mask-v0", checker="duality"), 10_000),
    "sca": lambda: _single(gym.make("URLLC-Mask-v0"), 2000),
    "cvxpy": lambda: _single(gym.make("URLLC-Mask-v0", solver="cvxpy"), 2000),
    "estimated": lambda: _single(gym.make("URLLC-Mask-v0", csi_error_db=-20), 2000),
    "packets": _packets,
    "batched-sca": lambda: _batched(AutoresetMode.NEXT_STEP, "sca"),
    "batched": lambda: _batched(AutoresetMode.NEXT_STEP),
    "same-step": lambda: _batched(AutoresetMode.SAME_STEP),
}

if __name__ == "__main__":
    print(json.dumps({"seconds": ENVIRONMENTS[sys.argv[1]]()}))
