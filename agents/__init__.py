"""Learned schedulers. Torch loads when one of these names is first used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from agents.training.config import TrainConfig

if TYPE_CHECKING:
    from agents.loading import load, load_band, load_traffic
    from agents.policies import EquivariantPolicy, MaskableEquivariantPolicy
    from agents.training.trainer import resume, train
    from agents.vec_env import make_vec_env

__all__ = [
    "EquivariantPolicy",
    "MaskableEquivariantPolicy",
    "TrainConfig",
    "load",
    "load_band",
    "load_traffic",
    "make_vec_env",
    "resume",
    "train",
]
_HOMES = {
    "EquivariantPolicy": "policies",
    "MaskableEquivariantPolicy": "policies",
    "load": "loading",
    "load_band": "loading",
    "load_traffic": "loading",
    "make_vec_env": "vec_env",
    "resume": "training.trainer",
    "train": "training.trainer",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return getattr(import_module(f"agents.{_HOMES[name]}"), name)
