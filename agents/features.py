"""Observations as per-user features that do not depend on K, Nt or the order of users."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

Tensors = Mapping[str, Tensor]
_QUEUE_SLOTS = 6
_BASIC_FEATURES = 4


class Users(NamedTuple):
    """B problems as the network reads them."""

    directions: Tensor  # (B, K, Nt) complex unit rows
    targets: Tensor  # (B, K) linear
    log_needs: Tensor  # (B, K) ln(γ/SNR): the budget share that a user needs alone
    features: Tensor  # (B, K, F)
    live: Tensor  # (B, K) the users that matter; the others are left out


class Features(NamedTuple):
    """What an environment adds to the features that all share."""

    extra_count: int
    extras: Callable[[Tensors, Tensor], tuple[list[Tensor], Tensor]]
    """From the observation and the users' SNR levels: (B, K) features, and who is live."""

    @property
    def size(self) -> int:
        return _BASIC_FEATURES + self.extra_count


def read_users(features: Features, observation: Tensors) -> Users:
    target_levels = observation["sinr_targets"]
    parts = observation["channels"].reshape(*target_levels.shape, -1, 2)
    levels = torch.linalg.vector_norm(parts, dim=(2, 3))
    directions = torch.view_as_complex(parts / levels.clamp(min=1e-12)[..., None, None])
    # Beyond these ranges the network has seen nothing, and single precision would give out.
    targets = torch.expm1(2 * target_levels).clamp(0.05, 300)
    log_needs = (_log_ratio(target_levels) - _log_ratio(levels)).clamp(-10, 2)
    basic = [log_needs / 2 + 1, log_needs.exp().clamp(max=2), targets.log() / 2]
    basic.append(targets / (1 + targets))
    more, live = features.extras(observation, levels)
    return Users(directions, targets, log_needs, torch.stack(basic + more, dim=-1), live)


def _log_ratio(levels: Tensor) -> Tensor:
    return torch.expm1(2 * levels).clamp(min=1e-12).log()


def _mask_extras(observation: Tensors, levels: Tensor) -> tuple[list[Tensor], Tensor]:
    return [], levels > 0


def _sequential_extras(observation: Tensors, levels: Tensor) -> tuple[list[Tensor], Tensor]:
    selected, fits, shares = (observation[key] for key in ("selected", "fits", "power_share"))
    used = (shares * selected).amax(dim=1, keepdim=True)
    extra = (shares - used).clamp(min=1e-5).log()
    regret = extra - extra.masked_fill(fits == 0, 0).amin(dim=1, keepdim=True)
    more = [selected, 2 * shares, 2 * used.expand_as(shares), (extra / 2 + 1) * fits, regret * fits]
    return more, selected + fits > 0


def _traffic_extras(observation: Tensors, levels: Tensor) -> tuple[list[Tensor], Tensor]:
    queue = observation["queue"].reshape(*levels.shape, -1)
    padded = functional.pad(queue, (0, _QUEUE_SLOTS))
    slots = [*padded[..., : _QUEUE_SLOTS - 1].unbind(-1), padded[..., _QUEUE_SLOTS - 1 :].sum(-1)]
    waiting = queue.amax(dim=-1)
    urgency = waiting / (queue.argmax(dim=-1) + 1)
    fading = (_log_ratio(levels) - _log_ratio(observation["mean_snr"])).clamp(-4, 4)
    missed = (1 - observation["service"]).clamp(min=0).sqrt()
    return [*slots, waiting, urgency, fading, 2 * missed], levels > 0


MASK = Features(0, _mask_extras)
SEQUENTIAL = Features(5, _sequential_extras)
TRAFFIC = Features(_QUEUE_SLOTS + 4, _traffic_extras)
