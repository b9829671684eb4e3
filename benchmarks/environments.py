"""Seconds per step of one environment, on random actions drawn beforehand. Resets are included."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

import baselines
import urllc_env
from benchmarks.timing import median_seconds
from urllc_env.envs.registration import ENV_IDS

_WIDTH = 1024
_WEIGHTS: dict[str, Any] = {"action": "weights", "observation": "features"}
_EXPLAINED: dict[str, Any] = {"per_user": True, "causes": True, "trace": 10_000}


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


def _stepped(env_id: str, options: dict[str, Any]) -> float:
    return _single(gym.make(env_id, **options), 1000)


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


def _packets(env: str, method: str, source: Any, episodes: int, **options: Any) -> float:
    """Seconds per packet that `evaluate_traffic` counts, in one process, warm-up and all."""
    methods = {method: baselines.make(method, env=env)}
    evaluate = partial(urllc_env.evaluate_traffic, methods, source, episodes, **options)
    (result,) = evaluate()
    return median_seconds(evaluate) / result.packets


def _decision(method: str, scenario: str) -> float:
    """Seconds of the method's own for one episode's slot."""
    if method == "agent":
        import agents

        methods = {method: agents.load(env="network")}
    else:
        methods = {method: baselines.make(method, env="network")}
    source = urllc_env.make_network(scenario)
    results = [urllc_env.evaluate_traffic(methods, source, 19)[0] for _ in range(3)]
    return min(result.ms_per_slot or 0 for result in results) / 1e3


def _priced_packets(scenario: str, **options: Any) -> float:
    return _packets("network", "priced", urllc_env.make_network(scenario), 19, **options)


def _joint_packets(**options: Any) -> float:
    source = urllc_env.make_network(cooperation="joint", num_users=20, **options)
    return _packets("network", "edf", source, 12)


def _hall(scenario: str = "factory-network") -> Any:
    return urllc_env.make_network(scenario, num_stations=18, episode_length=100)


def _frame_slot(num_devices: int, episodes: int) -> float:
    """Seconds per counted slot of `nr-factory` with `utility`, warm-up and all."""
    source = urllc_env.make_network("nr-factory", num_devices=num_devices)
    packets_per_slot = num_devices * float(np.mean(source.traffic.arrival_rate))
    return packets_per_slot * _packets("network", "utility", source, episodes)


def _mobile_env(size: str, steps: int) -> float:
    import mobile_env  # noqa: F401

    return _single(gym.make(f"mobile-{size}-central-v0"), steps)


def _first_step(*, is_cold: bool) -> float:
    """Processor seconds of a new process up to its first step, with or without compiled kernels."""
    code = (
        "import gymnasium, time, urllc_env; env = gymnasium.make('URLLC-Mask-v0'); "
        "env.reset(seed=0); env.step([1, 1, 1, 0, 0, 0, 0, 0]); print(time.process_time())"
    )
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(1 if is_cold else 2):
            variables = os.environ | {"NUMBA_CACHE_DIR": cache}
            seconds = subprocess.check_output([sys.executable, "-c", code], env=variables)
    return float(seconds)


_CELL = urllc_env.EpisodeSource(urllc_env.make_scenario(), urllc_env.Traffic())
ENVIRONMENTS: dict[str, Callable[[], float]] = {
    "cartpole": lambda: _single(gym.make("CartPole-v1"), 10_000),
    "mobile-env": lambda: _mobile_env("small", 300),
    "mobile-env-large": lambda: _mobile_env("large", 100),
    "network-mask": lambda: _single(gym.make("URLLC-Network-v0"), 200),
    "network-power": lambda: _single(gym.make("URLLC-Network-v0", action="power"), 400),
    "network-packets": lambda: _packets("network", "utility", urllc_env.make_network(), 25),
    "frame-packets": lambda: _packets(
        "network", "utility", urllc_env.make_network("nr-factory"), 19
    ),
    **{
        f"{method}-{scenario}": partial(_decision, method, scenario)
        for method in ("agent", "priced", "utility")
        for scenario in ("workshop", "nr-factory")
    },
    "joint-all": lambda: _joint_packets(arrival_rate=0.55),
    "joint-three": lambda: _joint_packets(arrival_rate=0.4, cluster_size=3),
    "joint-three-crowded": lambda: _joint_packets(arrival_rate=0.48, cluster_size=3),
    "joint-three-24": lambda: _joint_packets(
        arrival_rate=0.3, cluster_size=3, num_stations=24, episode_length=50
    ),
    "joint-three-6": lambda: _joint_packets(arrival_rate=0.3, cluster_size=3, episode_length=50),
    **{
        f"{name}-{scenario}": partial(_priced_packets, scenario, **options)
        for name, options in (("plain", {}), ("explained", _EXPLAINED))
        for scenario in ("workshop", "nr-factory")
    },
    "frame-24": lambda: _frame_slot(24, 32),
    "frame-240": lambda: _frame_slot(240, 8),
    "frame-2400": lambda: _frame_slot(2400, 2),
    "network-weights": lambda: _single(gym.make("URLLC-Network-v0", **_WEIGHTS), 400),
    **{
        f"{kind}-{form}": partial(_stepped, ENV_IDS[kind], options)
        for kind in ("mask", "band", "traffic")
        for form, options in (("mask", {}), ("weights", _WEIGHTS))
    },
    "network-hall": lambda: _packets("network", "utility", _hall(), 4),
    "network-floor": lambda: _packets("network", "utility", _hall("workshop"), 4),
    "cold": lambda: _first_step(is_cold=True),
    "warm": lambda: _first_step(is_cold=False),
    "duality": lambda: _single(gym.make("URLLC-Mask-v0", checker="duality"), 10_000),
    "sca": lambda: _single(gym.make("URLLC-Mask-v0"), 2000),
    "cvxpy": lambda: _single(gym.make("URLLC-Mask-v0", solver="cvxpy"), 2000),
    "estimated": lambda: _single(gym.make("URLLC-Mask-v0", csi_error_db=-20), 2000),
    "packets": lambda: _packets("traffic", "max-weight", _CELL, 250),
    "batched-sca": lambda: _batched(AutoresetMode.NEXT_STEP, "sca"),
    "batched": lambda: _batched(AutoresetMode.NEXT_STEP),
    "same-step": lambda: _batched(AutoresetMode.SAME_STEP),
}

if __name__ == "__main__":
    print(json.dumps({"seconds": ENVIRONMENTS[sys.argv[1]]()}))
