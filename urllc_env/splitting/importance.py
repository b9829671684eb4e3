"""The losses that a device can expect over the next slots, by Poisson regression.

The model is a neural network with one hidden layer, whose output is the logarithm of that number.
Its units are rectified, so it goes on in a straight line where it has seen no loss.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Floats
from urllc_env.network.normals import Singles
from urllc_env.splitting.features import COUNT

_HIDDEN_UNITS = 24
_WEIGHT_DECAY = 0.3
_FEATURE_COST = 1.0
"""Both are set against a log-likelihood. The second falls on all weights of a feature together, so
that one which says nothing drops out, and adds no noise."""
_MOST_SAMPLES = 12_000
"""In a group."""
_NO_LOSS = 1e-100
_LEAST_LOG, _MOST_LOG = -60.0, 1.0
_MOST_EVENTS = 200
"""No group counts for more independent losses, or those with a high handicap would drown all."""


class Samples(NamedTuple):
    """Devices at some moments, from runs at one handicap."""

    features: Singles  # (n, COUNT)
    exposures: Floats  # (n,) how many ordinary moments each stands for
    losses: Floats  # (n,) those that followed, in the same weighting
    events: Floats  # the weighted losses of each device in each start, which are independent

    @classmethod
    def join(cls, parts: Sequence["Samples"]) -> "Samples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Importance(NamedTuple):
    """A fitted model. Its first layer includes the scaling of the features."""

    hidden_weights: Singles  # (COUNT, units)
    hidden_biases: Singles  # (units,)
    output_weights: Singles  # (units,)
    direct_weights: Singles  # (COUNT,)
    bias: float

    def of_devices(self, features: Singles) -> Singles:
        """(...) the expected losses, from `features` (..., COUNT)."""
        flat = features.reshape(-1, COUNT)
        hidden = flat @ self.hidden_weights
        hidden += self.hidden_biases
        np.maximum(hidden, 0, out=hidden)
        logs = hidden @ self.output_weights + flat @ self.direct_weights + np.float32(self.bias)
        expected: Singles = np.exp(logs.clip(_LEAST_LOG, _MOST_LOG))
        return expected.reshape(features.shape[:-1])


def fit(groups: Sequence[Samples], rng: np.random.Generator, iterations: int) -> Importance | None:
    """The model that explains the `groups` best, or None if they hold no loss.

    Losses differ by orders of magnitude from group to group. So each group is scaled to the number
    of independent losses that it rests on.
    """
    from scipy.optimize import minimize

    groups = [_scaled(group, rng) for group in groups if group.losses.sum() > _NO_LOSS]
    if not groups:
        return None
    features, exposures, losses, _ = Samples.join(groups)
    centre = features.mean(axis=0, dtype=np.float64).astype(np.float32)
    spread = features.std(axis=0, dtype=np.float64).astype(np.float32)
    spread[spread < 1e-3] = np.inf  # a feature that never varied says nothing
    standard = (features - centre) / spread
    offset = float(np.log(losses.sum() / exposures.sum()))

    start = np.zeros(_HIDDEN_UNITS * (COUNT + 2) + COUNT + 1)
    first, _, output, _, _ = _layers(start)
    first[:] = rng.normal(0, 1 / np.sqrt(COUNT), first.shape)
    output[:] = rng.normal(0, 0.1, output.shape)
    arguments = (standard, exposures, losses, offset)
    options = {"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 20}
    found = minimize(_deviance, start, arguments, "L-BFGS-B", jac=True, options=options).x

    first, biases, output, direct, bias = _layers(found.astype(np.float32))
    first = first / spread[:, None]
    direct = direct / spread
    bias = bias[0] + offset - centre @ direct
    return Importance(first, biases - centre @ first, output, direct, float(bias))


def _scaled(group: Samples, rng: np.random.Generator) -> Samples:
    features, exposures, losses, events = group
    scale = min(events.sum() ** 2 / (events @ events), _MOST_EVENTS) / losses.sum()
    # Of too many samples, those that weigh most in either sum are the last to go.
    weights = losses / losses.sum() + exposures / exposures.sum() + 1 / len(losses)
    chances = np.minimum(_MOST_SAMPLES * weights / 3, 1)
    if len(losses) <= _MOST_SAMPLES:
        chances[:] = 1
    kept = rng.random(len(chances)) < chances
    scales = scale / chances[kept]
    return Samples(features[kept], exposures[kept] * scales, losses[kept] * scales, events)


def _layers(parameters: np.ndarray) -> tuple[np.ndarray, ...]:
    """Views of one vector, in the order of `Importance`'s fields."""
    sizes = np.cumsum([COUNT * _HIDDEN_UNITS, _HIDDEN_UNITS, _HIDDEN_UNITS, COUNT])
    first, *others = np.split(parameters, sizes)
    return first.reshape(COUNT, _HIDDEN_UNITS), *others


def _deviance(
    parameters: Floats, features: Singles, exposures: Floats, losses: Floats, offset: float
) -> tuple[float, Floats]:
    """Σ exposure·λ − losses·ln λ with the penalties, and its gradient."""
    first, biases, output, direct, bias = _layers(parameters.astype(np.float32))
    hidden = features @ first
    hidden += biases
    np.maximum(hidden, 0, out=hidden)
    logs = (hidden @ output + features @ direct).astype(np.float64) + (bias[0] + offset)
    # Beyond the largest value λ goes on in a straight line, so that no trial step overflows.
    slopes = exposures * np.exp(np.minimum(logs, _MOST_LOG))
    deviance = slopes @ (1 + np.maximum(logs - _MOST_LOG, 0)) - losses @ logs
    errors = (slopes - losses).astype(np.float32)
    of_output = errors @ hidden
    np.sign(hidden, out=hidden)
    hidden *= errors[:, None]
    parts = ((features.T @ hidden) * output, hidden.sum(axis=0) * output, of_output)
    gradient = np.concatenate([*map(np.ravel, parts), errors @ features, [errors.sum()]])
    penalty, its_gradient = _penalty(parameters)
    return float(deviance + penalty), gradient + its_gradient


def _penalty(parameters: Floats) -> tuple[float, Floats]:
    gradient = _WEIGHT_DECAY * parameters
    gradient[-1] = 0  # the bias is free
    penalty = gradient @ parameters / 2
    first, _, _, direct, _ = _layers(parameters)
    of_first, _, _, of_direct, _ = _layers(gradient)
    # The small term rounds off the norm's corner at 0.
    norms = np.sqrt((first**2).sum(axis=1) + direct**2 + 1e-4)
    of_first += _FEATURE_COST * first / norms[:, None]
    of_direct += _FEATURE_COST * direct / norms
    return float(penalty + _FEATURE_COST * norms.sum()), gradient
