"""The environment ids."""

from typing import Any

import gymnasium as gym

ENV_IDS = {
    "mask": "URLLC-Mask-v0",
    "sequential": "URLLC-Sequential-v0",
    "traffic": "URLLC-Traffic-v0",
    "band": "URLLC-Band-v0",
    "network": "URLLC-Network-v0",
}
TRAFFIC_V1_ID = "URLLC-Traffic-v1"


def register_environments() -> None:
    for kind, env_id in ENV_IDS.items():
        prefix = f"urllc_env.envs.{kind}:{kind.title()}"
        gym.register(env_id, f"{prefix}Env", vector_entry_point=f"{prefix}VectorEnv")
    prefix = "urllc_env.envs.traffic:TrafficV1"
    gym.register(TRAFFIC_V1_ID, f"{prefix}Env", vector_entry_point=f"{prefix}VectorEnv")


def parallel_env(scenario: Any = None, **options: Any) -> Any:
    """`URLLC-Network-v0` for PettingZoo, with an agent per station: "station_0", and so on.

    It takes that environment's arguments, and two more. `reward_scope` is "shared", or "station"
    for each station's own reward. `action_mask=False` leaves "action_mask" out of `info`, as
    TorchRL needs.
    """
    from urllc_env.envs.parallel import StationsEnv

    return StationsEnv(scenario, **options)
