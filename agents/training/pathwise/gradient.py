"""From a ledger to the gradients of the agent's neural network and of its critic."""

import numpy as np
import torch
from torch import Tensor

from agents.priced.beam_features import Beams
from agents.priced.groups import Groups
from agents.priced.network import PricedNetwork, power_steps
from agents.priced.policy import Decision
from agents.priced.user_features import Users
from agents.training.pathwise.critic import RetryCritic
from agents.training.pathwise.ledger import NONE, Ledger
from agents.training.pathwise.sweep import sweep
from urllc_env.arrays import Floats

_HARM_FACTOR = 2.5
"""On the critic's answer. With the others' powers held, a retry's harm leaves out the layer that it
takes and the forecasts that it spoils. Of factors from 1 to 3.5, those from 2 up lost least."""
_LEVEL_PENALTY = 0.5
"""On the square of the mean step. If all powers rise alike, the forecasts follow and nothing is
gained, but the gradient of one slot cannot see that."""
_STEP_PENALTY = 0.005
"""On the mean square of the steps, which keeps them small where they hardly matter."""


def pathwise_gradient(
    actor: PricedNetwork, critic: RetryCritic, ledger: Ledger
) -> dict[str, float]:
    """Leave the gradients in the parameters' `grad`. Returns curves for TensorBoard."""
    device = next(actor.parameters()).device
    tries = ledger.tries[NONE + 1 :]
    if not len(tries):
        return {}
    features = np.concatenate([record.critic_features for record in ledger.records])
    log_harms = critic(torch.as_tensor(features, device=device))
    expected = np.append(0.0, log_harms.detach().clamp(max=0).exp().cpu().numpy())
    first_slot = ledger.first_slot + ledger.deadline
    swept = sweep(ledger, _HARM_FACTOR * expected, first_slot)

    # What follows the last slots' tries has not been played.
    last_slot = int(tries["slot"].max()) - ledger.deadline
    has_failed = tries["may_be_retried"] & ~tries["is_decoded"]
    is_seen = has_failed & (first_slot <= tries["slot"])
    is_seen &= tries["slot"] <= last_slot - ledger.deadline
    curves = {}
    if is_seen.any():
        harms = swept.retry_harms[NONE + 1 :][is_seen]
        seen = log_harms[torch.as_tensor(is_seen, device=device)]
        _poisson_deviance(seen, harms, tries["weight"][is_seen]).backward()
        curves["train/retry_harm"] = float(harms.sum() / tries["weight"][is_seen].sum())

    records = [record for record in ledger.records if record.slot >= first_slot]
    decisions, parts = [], [np.zeros(0)]
    for record, own_slopes in zip(records, swept.slopes, strict=True):
        if record.slot <= last_slot:
            decisions.append(record.decision)
            parts.append(own_slopes)
    slopes = np.concatenate(parts)
    if np.abs(slopes).sum() > 0:
        users, beams = _joined(decisions, device)
        steps = power_steps(dict(actor.named_parameters()), users, beams)
        _surrogate(steps, slopes).backward()
        curves["train/step_spread"] = steps.std(correction=0).item()
    return curves


def _poisson_deviance(logs: Tensor, harms: Floats, weights: Floats) -> Tensor:
    """Least where exp(`logs`) is the mean harm. `harms` hold the `weights`. It has no scale."""
    expected = logs.new_tensor(weights) * logs.exp()
    deviance = expected.sum() - logs.new_tensor(harms) @ logs
    return deviance / (float(np.abs(harms).sum()) + expected.sum().item() + 1e-30)


def _surrogate(steps: Tensor, slopes: Floats) -> Tensor:
    """It has the gradient of the expected loss, at a scale that is the same at any loss."""
    slopes = slopes / np.abs(slopes).sum()
    relevance = steps.new_tensor((np.abs(slopes) + 1 / len(slopes)) / 2)
    slopes -= slopes.sum() * np.abs(slopes)
    penalty = _LEVEL_PENALTY * (steps @ relevance) ** 2 + _STEP_PENALTY * steps**2 @ relevance
    return steps @ steps.new_tensor(slopes) + penalty


def _joined(decisions: list[Decision], device: torch.device) -> tuple[Users, Beams]:
    """As one large slot, with tensors for features."""
    users = [decision.users for decision in decisions]
    beams = [decision.beams for decision in decisions]

    def features(parts: list[Users] | list[Beams]) -> Tensor:
        return torch.as_tensor(np.concatenate([part.features for part in parts]), device=device)

    return (
        Users(features(users), Groups.join([part.stations for part in users])),
        Beams(
            features(beams),
            Groups.join([part.users for part in beams]),
            Groups.join([part.blocks for part in beams]),
        ),
    )
