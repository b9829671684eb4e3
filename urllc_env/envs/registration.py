"""The environment ids."""

import gymnasium as gym

ENV_IDS = {
    "mask": "URLLC-Mask-v0",
    "sequential": "URLLC-Sequential-v0",
    "traffic": "URLLC-Traffic-v0",
    "band": "URLLC-Band-v0",
}
TOLD_TRAFFIC_ID = "URLLC-Traffic-v1"


def register_environments() -> None:
    for kind, env_id in ENV_IDS.items():
        prefix = f"urllc_env.envs.{kind}:{kind.title()}"
        gym.register(env_id, f"{prefix}Env", vector_entry_point=f"{prefix}VectorEnv")
    told = "urllc_env.envs.traffic:ToldTraffic"
    gym.register(TOLD_TRAFFIC_ID, f"{told}Env", vector_entry_point=f"{told}VectorEnv")
