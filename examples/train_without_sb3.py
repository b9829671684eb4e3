"""REINFORCE in plain PyTorch on Gymnasium's vector interface."""

import gymnasium as gym
import numpy as np
import torch

import urllc_env  # noqa: F401  (registers the environments)

USERS, WIDTH, UPDATES = 8, 512, 150


def features(observation: dict[str, np.ndarray]) -> torch.Tensor:
    """(N, K, 3): each user's SNR level, its rank, and its overlap with stronger users."""
    channels = torch.view_as_complex(
        torch.tensor(observation["channels"]).view(WIDTH, USERS, -1, 2)
    )
    levels = torch.linalg.vector_norm(channels, dim=2)
    units = channels / levels[..., None]
    stronger = levels[:, None] > levels[..., None]
    overlap = ((units @ units.mH).abs() ** 2 * stronger).amax(dim=2)
    return torch.stack([levels - 2, stronger.sum(dim=2) / 2 - 1, 3 * overlap - 1], dim=2)


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(1)
    envs = gym.make_vec("URLLC-Mask-v0", WIDTH, checker="duality")
    policy = torch.nn.Sequential(torch.nn.Linear(3, 32), torch.nn.ReLU(), torch.nn.Linear(32, 1))
    optimizer = torch.optim.Adam(policy.parameters(), lr=0.03)
    envs.reset(seed=0)
    for update in range(UPDATES + 1):
        observation, _ = envs.reset()  # an episode is one step
        choices = torch.distributions.Bernoulli(logits=policy(features(observation))[..., 0])
        masks = choices.sample()
        rewards = torch.tensor(envs.step(masks.numpy())[1])
        loss = -((rewards - rewards.mean()) * choices.log_prob(masks).sum(dim=1)).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        if update % UPDATES == 0:
            print(f"after {update} updates: {rewards.mean():.3f} users")
