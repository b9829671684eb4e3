"""For each user, a weight and a distribution over the blocks and "not served", at any size.

Each round turns the pairs' states into such a guess. A pair then hears from the likely members of
its block, through the correlations of their channels, and from its user's other blocks.
The forward pass is written once, for torch in training and for NumPy, which is quicker on one band.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from urllc_env.arrays import Complexes, Floats
from urllc_env.compiler import compiled
from urllc_env.physics.sinr import row_gain

Singles = NDArray[np.float32]
_FEATURES, _SPOKEN, _BURDENS = 8, 4, 3
_FITS = 1  # among the features
_MESSAGE = _BURDENS + _SPOKEN
_CORRELATIONS_AT_ONCE = 1 << 24
_LEFT_OUT = 30.0


class Pairs(NamedTuple):
    """N bands of one size."""

    features: Singles  # (N, B, K, F)
    channels: Complexes  # (N, B, K, Nt)


def read_pairs(channels: Complexes, targets: Floats, costs: Floats) -> Pairs:
    """From `channels` (N, B, K, Nt), `targets` (N, B or 1, K) and `costs_of` (N, B, K)."""
    _, num_blocks, _, num_antennas = channels.shape
    levels = np.log(costs.clip(1e-3, 3))
    fraction = targets / (1 + targets)
    features = np.empty((*costs.shape, _FEATURES), np.float32)
    columns = (
        2 * np.minimum(costs, 1.5),
        costs <= 1,
        fraction,
        levels / 2 + 1,
        (levels - levels.min(axis=1, keepdims=True)).clip(max=3),
        np.log(targets.clip(0.05, 300)) / 2,
        4 / max(num_antennas, 2),
        np.log(fraction.sum(axis=2, keepdims=True) / (num_blocks * num_antennas)).clip(-2, 2),
    )
    for index, column in enumerate(columns):
        features[..., index] = column
    return Pairs(features, channels)


class BandNetwork(nn.Module):
    def __init__(self, width: int, rounds: int) -> None:
        super().__init__()
        self.width, self.rounds = width, rounds
        shapes = {"embed": (_FEATURES, width), f"guess{rounds}": (width, 2)}
        shapes |= {"user": (2 * width + 1, width), "worth": (width, 1)}
        for turn in range(rounds):
            shapes |= {
                f"guess{turn}": (width, 2),
                f"pair{turn}": (width + 3 * _MESSAGE + 1, width),
                f"user{turn}": (width + 2, width),
                f"update{turn}": (width, width),
            }
        self.weights = nn.ParameterDict()
        for name, (inputs, outputs) in shapes.items():
            gain = 0.3 if name.startswith(("guess", "update", "worth")) else 1.0
            self.weights[name] = nn.Parameter(gain * torch.randn(inputs, outputs) / inputs**0.5)
            if name.startswith(("embed", "user")):
                self.weights[f"{name}_bias"] = nn.Parameter(torch.zeros(outputs))

    def forward(self, pairs: Pairs) -> tuple[list[Tensor], Tensor]:
        """Each round's log chances (N, B + 1, K), with "not served" last, and weights (N, K)."""
        device = self.weights["embed"].device
        features = torch.as_tensor(pairs.features, device=device)
        kernels = torch.as_tensor(_kernels(pairs.channels), device=device)
        antennas = pairs.channels.shape[-1]
        return _guesses(torch, dict(self.weights), self.rounds, features, kernels.matmul, antennas)

    def advise(self, pairs: Pairs, weights: Mapping[str, Singles]) -> tuple[Floats, Floats]:
        """The last chances and the users' weights, from the network's as NumPy arrays."""
        channels = pairs.channels
        hear: Callable[[Singles], Any]
        if channels[..., 0].size * channels.shape[2] <= _CORRELATIONS_AT_ONCE:
            hear = _kernels(channels).__matmul__
        else:

            def hear(said: Singles) -> Any:
                blocks = (slice(block, block + 1) for block in range(channels.shape[1]))
                return np.concatenate(
                    [_kernels(channels[:, b].copy()) @ said[:, b] for b in blocks], 1
                )

        guesses, worths = _guesses(
            np, weights, self.rounds, pairs.features, hear, channels.shape[-1]
        )
        return np.exp(guesses[-1], dtype=np.float64), worths.astype(np.float64)


def _guesses(
    xp: Any,
    weights: Mapping[str, Any],
    rounds: int,
    features: Any,
    hear: Callable[[Any], Any],
    num_antennas: int,
) -> tuple[list[Any], Any]:
    """`xp` is torch or NumPy. `hear` multiplies by `_kernels`."""
    num_users = features.shape[2]
    fits = features[..., _FITS]
    barred, share = _LEFT_OUT * (fits - 1), fits / (fits.sum(axis=1, keepdims=True) + 1e-3)
    burdens = features[..., :_BURDENS]
    state = features @ weights["embed"] + weights["embed_bias"]
    guesses = []
    for turn in range(rounds + 1):
        both = 3 * state @ weights[f"guess{turn}"]
        out = (both[..., 1] * share).sum(axis=1, keepdims=True)
        logits = xp.concatenate([both[..., 0] + barred, out], axis=1)
        logits = logits - xp.amax(logits, axis=1, keepdims=True)
        guesses.append(logits - xp.log(xp.exp(logits).sum(axis=1, keepdims=True)))
        chances = xp.exp(guesses[-1])[..., None]
        here, left = chances[:, :-1], chances[:, -1:]
        if turn == rounds:
            break
        said = here * xp.concatenate([burdens, state[..., :_SPOKEN]], axis=-1)
        heard = hear(said)
        others = (said.sum(axis=2, keepdims=True) - said) / num_antennas
        pair = [state, heard[:, :, :num_users], 4 * heard[:, :, num_users:], others, 3 * here]
        crowding = 0 * left + left.mean(axis=2, keepdims=True)
        user = xp.concatenate(
            [(here * state).sum(axis=1, keepdims=True), left, 3 * crowding], axis=-1
        )
        hidden = xp.concatenate(pair, axis=-1) @ weights[f"pair{turn}"]
        hidden = hidden + (user @ weights[f"user{turn}"] + weights[f"user{turn}_bias"])
        state = state + hidden.clip(0, None) @ weights[f"update{turn}"]
    pooled = [(part * state).sum(axis=1) for part in (here, share[..., None])]
    hidden = (
        xp.concatenate([*pooled, 3 * left[:, 0]], axis=-1) @ weights["user"] + weights["user_bias"]
    )
    return guesses, (1 + xp.tanh((hidden.clip(0, None) @ weights["worth"])[..., 0] + 0.5)) / 2


@compiled
def _kernels(channels: Complexes) -> Singles:
    """(N, B, 2K, K): squared correlations between distinct users, and below them their cubes."""
    count, num_blocks, num_users, num_antennas = channels.shape
    kernels = np.empty((count, num_blocks, 2 * num_users, num_users), np.float32)
    real, imag = np.empty((2, num_antennas, num_users), np.float32)
    along, across = np.empty((2, num_users), np.float32)
    for row, block in np.ndindex(count, num_blocks):
        for user in range(num_users):
            gain = 1e-300 + row_gain(channels[row, block, user])
            for antenna in range(num_antennas):
                entry = channels[row, block, user, antenna] / np.sqrt(gain)
                real[antenna, user], imag[antenna, user] = entry.real, entry.imag
        for user in range(num_users):
            along[:], across[:] = 0, 0
            for antenna in range(num_antennas):
                x, y = real[antenna, user], imag[antenna, user]
                for other in range(num_users):
                    along[other] += x * real[antenna, other] + y * imag[antenna, other]
                    across[other] += x * imag[antenna, other] - y * real[antenna, other]
            along[user] = 0
            for other in range(num_users):
                value = along[other] ** 2 + across[other] ** 2
                kernels[row, block, user, other] = value
                kernels[row, block, num_users + user, other] = value * value * value
    return kernels
