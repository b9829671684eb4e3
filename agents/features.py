"""Observations as per-user features that do not depend on K, Nt or the order of users."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

Tensors = Mapping[str, Tensor]
_QUEUE_SLOTS = 6
_BASIC_FEATURES = 4


class Users(NamedTuple):
    """N problems as the network reads them."""

    directions: Tensor  # (N, K, Nt) complex unit rows
    targets: Tensor  # (N, K) linear
    log_needs: Tensor  # (N, K) ln(γ/SNR): the budget share that a user needs alone
    features: Tensor  # (N, K, F)
    live: Tensor  # (N, K) the users that matter; the others are left out


class Features(NamedTuple):
    """What an environment adds to the features that all share."""

    extra_count: int
    extras: Callable[[Tensors, Tensor], tuple[list[Tensor], Tensor]]
    """From the observation and the users' SNR levels: (N, K) features, and who is live."""
    view: Callable[[Tensors], Tensors] = dict
    """The observation with the `channels` and `csi_error` of one block."""


class Input(NamedTuple):
    """Features that only some networks read. Each network records its own."""

    key: str
    """The observation that has it."""
    size: int


INPUTS = {"estimates": Input("csi_error", 3), "statistics": Input("arrival_chance", 11)}


def feature_count(features: Features, inputs: Collection[str]) -> int:
    return _BASIC_FEATURES + features.extra_count + sum(INPUTS[name].size for name in inputs)


def read_users(features: Features, observation: Tensors, inputs: Collection[str] = ()) -> Users:
    observation = features.view(observation)
    target_levels = observation["sinr_targets"]
    parts = observation["channels"].reshape(*target_levels.shape, -1, 2)
    levels = torch.linalg.vector_norm(parts, dim=(2, 3))
    directions = torch.view_as_complex(parts / levels.clamp(min=1e-12)[..., None, None])
    targets = torch.expm1(2 * target_levels)
    log_needs = _log_ratio(target_levels) - _log_ratio(levels)
    more, live = features.extras(observation, levels)
    if "estimates" in inputs:
        log_margin, log_leakage, errors = _errors(observation, levels, parts.shape[2])
        targets, log_needs = targets * log_margin.exp(), log_needs + log_margin + log_leakage
        more = more + errors
    # Beyond these ranges the network has seen nothing, and single precision would give out.
    targets, log_needs = targets.clamp(0.05, 300), log_needs.clamp(-10, 2)
    if "statistics" in inputs:
        more = more + _statistics(observation, levels, targets / (1 + targets) / parts.shape[2])
    basic = [log_needs / 2 + 1, log_needs.exp().clamp(max=2), targets.log() / 2]
    basic.append(targets / (1 + targets))
    return Users(directions, targets, log_needs, torch.stack(basic + more, dim=-1), live)


def _errors(
    observation: Tensors, levels: Tensor, num_antennas: int
) -> tuple[Tensor, Tensor, list[Tensor]]:
    """Roughly what the error does to a user: ln of its margin and of its leakage; and features."""
    leakage = torch.expm1(2 * observation.get("csi_error", 0 * levels)) / num_antennas
    wobble = (2 * leakage / torch.expm1(2 * levels).clamp(min=1e-12)).sqrt().clamp(max=1)
    log_margin, log_leakage = ((1 + (10 * wobble) ** 2).sqrt() - 1) / 2, leakage.log1p()
    return (
        log_margin,
        log_leakage,
        [8 * wobble, log_leakage.clamp(max=8) / 2, (wobble + 0.01).log() / 2 + 1],
    )


def _statistics(observation: Tensors, levels: Tensor, fractions: Tensor) -> list[Tensor]:
    """`fractions` (N, K) is the share of the antennas' dimensions that each user takes."""
    rates, fading = observation["arrival_rate"], observation["fading"].expand_as(levels)
    chances = observation["arrival_chance"].reshape(*levels.shape, -1).unbind(-1)
    queue = observation["queue"].reshape(*levels.shape, -1)
    snr, mean_snr = (torch.expm1(2 * x) for x in (levels, observation["mean_snr"]))
    trend = ((fading * snr + (1 - fading) * mean_snr + 1e-9) / (snr + 1e-9)).log().clamp(-2, 2)
    loads = [rates, chances[0], queue[..., 0] + queue[..., :2].sum(-1) / 2]
    shared = [
        (2 * (load * fractions).sum(1, keepdim=True) - 1).clamp(max=4).expand_as(levels)
        for load in loads
    ]
    patience = -torch.log1p(-observation["patience"]) - 1.4
    slack = queue.argmax(dim=-1).clamp(max=12) / 4
    return [
        *(2 * chance for chance in chances),
        2 * rates,
        patience,
        slack,
        2 * fading - 1,
        3 * trend,
        *shared,
    ]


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


def _current_block(observation: Tensors) -> Tensors:
    """Also adds "later", each user's best level in the blocks to come."""
    place, count = observation["block"], len(observation["block"])
    rows, now = torch.arange(count, device=place.device), place.argmax(dim=1)
    blocks = {
        key: observation[key].reshape(*place.shape, -1)
        for key in ("channels", "csi_error")
        if key in observation
    }
    levels = (
        blocks["channels"].reshape(*place.shape, observation["served"].shape[1], -1).norm(dim=3)
    )
    later = (levels * (place.cumsum(dim=1) - place)[..., None]).amax(dim=1)
    return {
        **observation,
        **{key: value[rows, now] for key, value in blocks.items()},
        "later": later,
    }


def _band_extras(observation: Tensors, levels: Tensor) -> tuple[list[Tensor], Tensor]:
    place, waiting = observation["block"], 1 - observation["served"]
    later = (_log_ratio(observation["sinr_targets"]) - _log_ratio(observation["later"])).clamp(
        -10, 1
    )
    crowding = waiting.sum(dim=1, keepdim=True) / place.cumsum(dim=1).sum(
        dim=1, keepdim=True
    ).clamp(min=1)
    return [later / 2 + 1, crowding.log1p().expand_as(levels) - 1], (levels > 0) & (waiting > 0)


BAND = Features(2, _band_extras, _current_block)
MASK = Features(0, _mask_extras)
SEQUENTIAL = Features(5, _sequential_extras)
TRAFFIC = Features(_QUEUE_SLOTS + 4, _traffic_extras)
