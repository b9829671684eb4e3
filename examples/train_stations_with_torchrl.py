"""TorchRL's multi-agent PPO (MAPPO) through PettingZoo, with one policy that all stations share.

It needs the `marl` extra. The first argument, if any, is the number of slots to train for.
"""

import sys
from collections.abc import Iterator
from typing import Any

import torch
from pettingzoo.utils import BaseParallelWrapper
from tensordict.nn import TensorDictModule
from torch import nn
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper
from torchrl.modules import ProbabilisticActor, TanhNormal
from torchrl.objectives import MAPPOLoss

import urllc_env

SHOWN, EPOCHS, BATCH, MINIBATCHES = 7, 4, 500, 2


class NoInfos(BaseParallelWrapper):
    """TorchRL would store every entry of `info`, which takes longer than the slot."""

    def reset(self, seed: int | None = None, options: Any = None) -> Any:
        observations, infos = self.env.reset(seed=seed)
        return observations, {name: {} for name in infos}

    def step(self, actions: Any) -> Any:
        *results, infos = self.env.step(actions)
        return *results, {name: {} for name in infos}


def for_each_user(outputs: int) -> nn.Sequential:
    """From (..., K·F) to (..., K, outputs), by one small network for all users."""
    last = nn.Linear(32, outputs)
    last.weight.data *= 0.01
    last.bias.data *= 0
    return nn.Sequential(nn.Unflatten(-1, (-1, SHOWN)), nn.Linear(SHOWN, 32), nn.Tanh(), last)


class Actor(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.means, self.log_spread = for_each_user(2), nn.Parameter(torch.full((2,), -1.2))

    def forward(self, observation: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        means = self.means(observation)
        return means.flatten(-2), self.log_spread.exp().expand_as(means).flatten(-2)

    def select(self, state: urllc_env.NetworkState) -> Any:
        """As a scheduler, without noise. Each user's action depends on its own features alone."""
        with torch.no_grad():
            means, _ = self(torch.from_numpy(urllc_env.network_features(state)))
        return urllc_env.shares_from_weights(state, means.tanh().numpy())


class Critic(nn.Module):
    """It sees all stations, and gives each the same value."""

    def __init__(self) -> None:
        super().__init__()
        self.costs = for_each_user(1)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        values = self.costs(observations).sum(dim=-2)
        return values.sum(dim=-2, keepdim=True).expand_as(values) / 4


def train(slots: int, seed: int = 0) -> Iterator[tuple[int, Actor]]:
    """Gives the slots so far and the actor, at the start and after each update."""
    torch.manual_seed(seed)
    stations = urllc_env.parallel_env(action="weights", observation="features", episode_length=100)
    env = PettingZooWrapper(NoInfos(stations), seed=seed)
    key = {name: ("station", name) for name in ("observation", "loc", "scale", "action", "value")}
    actor = Actor()
    policy = ProbabilisticActor(
        TensorDictModule(actor, [key["observation"]], [key["loc"], key["scale"]]),
        [key["loc"], key["scale"]],
        [key["action"]],
        distribution_class=TanhNormal,
        return_log_prob=True,
    )
    critic = TensorDictModule(Critic(), [key["observation"]], [key["value"]])
    loss = MAPPOLoss(policy, critic, entropy_bonus=False)
    ends = {name: ("station", name) for name in ("reward", "done", "terminated")}
    loss.set_keys(action=key["action"], value=key["value"], **ends)
    loss.make_value_estimator(gamma=0.8, lmbda=0.5)
    optimizer = torch.optim.Adam(loss.parameters(), 5e-3)
    yield 0, actor
    collector = Collector(
        env,
        policy,
        frames_per_batch=BATCH,
        total_frames=slots,
        auto_register_policy_transforms=False,
    )
    for done, batch in enumerate(collector, 1):
        optimizer.param_groups[0]["lr"] = 5e-3 * (1.05 - done * BATCH / slots)
        for _ in range(EPOCHS):
            with torch.no_grad():
                loss.value_estimator(batch)
            for rows in torch.randperm(BATCH).chunk(MINIBATCHES):
                terms = loss(batch[rows])
                optimizer.zero_grad()
                (terms["loss_objective"] + terms["loss_critic"]).backward()
                optimizer.step()
        yield done * BATCH, actor


if __name__ == "__main__":
    torch.set_num_threads(1)
    total, network = int(sys.argv[1]) if sys.argv[1:] else 20_000, urllc_env.make_network()
    for slots, actor in train(total):
        if slots % (total // 5) == 0:
            (result,) = urllc_env.evaluate_traffic({"": actor}, network, 8, split="validation")
            print(f"after {slots} slots: {100 * result.miss_rate:.2f} % missed", flush=True)
