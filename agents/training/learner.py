"""The Stable-Baselines3 algorithm of a run, and its state as plain tensors."""

from collections import defaultdict
from typing import Any

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from agents.band.scorer import PairExtractor
from agents.environments import environment
from agents.policies import EquivariantPolicy, MaskableEquivariantPolicy
from agents.stations.scheduler import StationExtractor
from agents.training.algorithms.dual_descent import DualDescent
from agents.training.algorithms.evolution import Evolution
from agents.training.algorithms.playout_gradient import PlayoutGradient
from agents.training.algorithms.rloo import RLOO
from agents.training.config import TrainConfig

_LIKE_A2C: dict[str, type[A2C]] = {
    "a2c": A2C,
    "rloo": RLOO,
    "playout": PlayoutGradient,
    "dual": DualDescent,
    "evolution": Evolution,
}
_HOLDERS = {
    "dual": (PairExtractor, ("width", "rounds")),
    "evolution": (StationExtractor, ("width",)),
}
"""These learn on states and not on observations, so their policy only holds the network."""


def build_learner(
    config: TrainConfig, env: VecEnv, seed: int, inputs: list[str] | None
) -> OnPolicyAlgorithm:
    """`inputs` is as in `NetworkExtractor`."""
    assert config.rollout is not None
    assert config.learning_rate is not None
    entry = environment(config.env)
    options: dict[str, Any] = {
        "learning_rate": LinearSchedule(config.learning_rate, config.learning_rate / 20, 1.0),
        "n_steps": config.rollout,
        "gamma": entry.discount,
        "gae_lambda": entry.gae_lambda,
        "ent_coef": config.entropy,
        "seed": seed,
        "device": _usable_device(config.device),
    }
    masked = entry.masks_actions and config.algo != "playout"
    size: dict[str, Any] = {"width": config.width, "rounds": config.rounds}
    policy: Any = "MultiInputPolicy"
    if config.policy == "equivariant":
        policy = MaskableEquivariantPolicy if masked else EquivariantPolicy
        options["policy_kwargs"] = {"features_extractor_kwargs": size | {"inputs": inputs}}
    if config.algo in _HOLDERS:
        holder, names = _HOLDERS[config.algo]
        policy = "MultiInputPolicy"
        options["policy_kwargs"] = {
            "features_extractor_class": holder,
            "features_extractor_kwargs": {name: size[name] for name in names},
            "net_arch": [],
            "ortho_init": False,
        }
    samples = config.rollout * env.num_envs
    if config.algo == "ppo":
        options |= {"batch_size": min(config.batch_size, samples), "n_epochs": config.epochs}
        return (MaskablePPO if masked else PPO)(policy, env, **options)
    if masked:  # A2C has no action masks, but one PPO step on the whole rollout is A2C's step
        return MaskablePPO(policy, env, batch_size=samples, n_epochs=1, **options)
    algorithm = _LIKE_A2C[str(config.algo)]
    return algorithm(policy, env, use_rms_prop=False, normalize_advantage=True, **options)


def learner_state(model: OnPolicyAlgorithm) -> dict[str, Tensor]:
    """The whole policy, critic included, and the optimizer's moments."""
    state = {f"policy/{name}": value for name, value in model.policy.state_dict().items()}
    for name, parameter in model.policy.named_parameters():
        for key, value in model.policy.optimizer.state.get(parameter, {}).items():
            state[f"optimizer/{name}/{key}"] = value
    return state


def restore_learner(model: OnPolicyAlgorithm, state: dict[str, Tensor]) -> None:
    positions = {name: index for index, (name, _) in enumerate(model.policy.named_parameters())}
    weights, moments = {}, defaultdict[int, dict[str, Tensor]](dict)
    for path, value in state.items():
        owner, name, *key = path.split("/")
        if owner == "policy":
            weights[name] = value
        else:
            moments[positions[name]][key[0]] = value
    model.policy.load_state_dict(weights)
    optimizer = model.policy.optimizer
    optimizer.load_state_dict(optimizer.state_dict() | {"state": dict(moments)})


def _usable_device(device: str) -> str:
    """Stable-Baselines3 would fall back to the CPU without a word."""
    if device != "auto":
        try:
            torch.empty(1, device=device)
        except (RuntimeError, AssertionError, ImportError) as error:
            reason = str(error).splitlines()[0]
            raise ValueError(f"device {device!r} cannot be used: {reason}") from error
    return device
