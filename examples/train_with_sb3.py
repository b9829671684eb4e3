"""Stable-Baselines3's PPO on the batched environment, with the equivariant policy."""

import torch
from stable_baselines3 import PPO

import agents
import baselines
import urllc_env

if __name__ == "__main__":
    torch.set_num_threads(1)
    envs = agents.make_vec_env("URLLC-Mask-v0", 256, checker="duality")
    model = PPO(
        agents.EquivariantPolicy,
        envs,
        n_steps=2,
        n_epochs=2,
        batch_size=128,
        gamma=0,
        learning_rate=1e-3,
        seed=0,
    )
    model.learn(8192).save("ppo.zip")

    methods = {"ppo": agents.load("ppo.zip"), "random": baselines.make("random")}
    problems = urllc_env.held_out_problems(urllc_env.make_scenario("hotspot"), 200)
    for result in urllc_env.evaluate(methods, problems):
        print(f"{result.method}: {result.mean_served:.3f} users")
