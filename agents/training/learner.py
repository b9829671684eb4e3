"""The Stable-Baselines3 algorithm of a run, and its state as plain tensors."""

from collections import defaultdict
from typing import Any

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor

from agents.band.scorer import PairExtractor
from agents.environments import environment
from agents.policies import EquivariantPolicy, MaskableEquivariantPolicy
from agents.stations.scheduler import StationExtractor
from agents.training.algorithms.central_critic import CentralActorCritic
from agents.training.algorithms.dual_descent import DualDescent
from agents.training.algorithms.evolution import Evolution
from agents.training.algorithms.playout_gradient import PlayoutGradient
from agents.training.algorithms.rloo import RLOO
from agents.training.config import TrainConfig

_REPLAYED, _SAC_NETWORK = 200_000, {"net_arch": [128, 128]}
_LIKE_A2C: dict[str, type[A2C]] = {
    "a2c": A2C,
    "rloo": RLOO,
    "playout": PlayoutGradient,
    "dual": DualDescent,
    "evolution": Evolution,
    "central-critic": CentralActorCritic,
}
_HOLDERS = {
    "dual": (PairExtractor, ("width", "rounds")),
    "evolution": (StationExtractor, ("width",)),
    "central-critic": (StationExtractor, ("width",)),
}
"""These learn on states and not on observations, so their policy only holds the network."""


def build_learner(
    config: TrainConfig, env: VecEnv, seed: int, inputs: list[str] | None
) -> BaseAlgorithm:
    """`inputs` is as in `NetworkExtractor`."""
    assert config.rollout is not None
    assert config.learning_rate is not None
    entry = environment(config.env)
    options: dict[str, Any] = {
        "learning_rate": LinearSchedule(config.learning_rate, config.learning_rate / 20, 1.0),
        "gamma": entry.discount,
        "seed": seed,
        "device": _usable_device(config.device),
    }
    policy: Any = "MlpPolicy" if config.observation == "features" else "MultiInputPolicy"
    if config.algo == "sac":
        options |= {"batch_size": config.batch_size, "train_freq": config.rollout}
        return SAC(policy, env, buffer_size=_REPLAYED, policy_kwargs=_SAC_NETWORK.copy(), **options)
    options |= {"n_steps": config.rollout, "gae_lambda": entry.gae_lambda}
    options["ent_coef"] = config.entropy
    masked = entry.masks_actions and config.algo != "playout" and not config.is_stock
    size: dict[str, Any] = {"width": config.width, "rounds": config.rounds}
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


def learner_state(model: BaseAlgorithm) -> dict[str, Tensor]:
    """The whole policy, critic included, and the optimizers' moments. Not SAC's replay buffer."""
    state = {f"policy/{name}": value for name, value in model.policy.state_dict().items()}
    for owner, (optimizer, parameters) in _optimizers(model).items():
        for name, parameter in parameters.items():
            for key, value in optimizer.state.get(parameter, {}).items():
                state[f"{owner}/{name}/{key}"] = value
    return state | ({"temperature/log": _temperature(model)} if isinstance(model, SAC) else {})


def restore_learner(model: BaseAlgorithm, state: dict[str, Tensor]) -> None:
    weights = {k.removeprefix("policy/"): v for k, v in state.items() if k.startswith("policy/")}
    model.policy.load_state_dict(weights)
    for owner, (optimizer, parameters) in _optimizers(model).items():
        moments = defaultdict[int, dict[str, Tensor]](dict)
        for path in filter(lambda path: path.startswith(f"{owner}/"), state):
            _, name, key = path.split("/")
            moments[list(parameters).index(name)][key] = state[path]
        optimizer.load_state_dict(optimizer.state_dict() | {"state": dict(moments)})
    if isinstance(model, SAC):
        _temperature(model).data.copy_(state["temperature/log"])


def _optimizers(model: Any) -> dict[str, tuple[torch.optim.Optimizer, dict[str, Any]]]:
    """Each with its parameters, in its own order."""
    if not isinstance(model, SAC):
        return {"optimizer": (model.policy.optimizer, dict(model.policy.named_parameters()))}
    assert model.ent_coef_optimizer is not None
    parts = {"actor": model.actor, "critic": model.critic}
    own = {name: (part.optimizer, dict(part.named_parameters())) for name, part in parts.items()}
    return {**own, "entropy": (model.ent_coef_optimizer, {"log": _temperature(model)})}


def _temperature(model: SAC) -> Tensor:
    assert model.log_ent_coef is not None
    return model.log_ent_coef


def _usable_device(device: str) -> str:
    """Stable-Baselines3 would fall back to the CPU without a word."""
    if device != "auto":
        try:
            torch.empty(1, device=device)
        except (RuntimeError, AssertionError, ImportError) as error:
            reason = str(error).splitlines()[0]
            raise ValueError(f"device {device!r} cannot be used: {reason}") from error
    return device
