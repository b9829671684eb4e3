"""How a channel model's first slot goes on over an episode."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import betainc, gammainc

from urllc_env.arrays import Complexes, Floats
from urllc_env.instances.sources import ProblemSource
from urllc_env.physics.channels import Drop, gauss_markov, rayleigh
from urllc_env.physics.problem import ProblemBatch, as_channels

Fading = Callable[[np.random.Generator, ProblemBatch, float, int], Complexes]
"""(slots, K, Nt) from the first slot as a batch of one, the correlation and the slots."""

_PROBED_DROPS, _PROBED_GAINS, _COMPARED_GAINS = 4096, 2**20, 128
# Rayleigh fading fails each comparison below with a probability under e^-this.
_SURPRISE = 20.0
_ADVICE = "give the model a method over_time(rng, first, correlation, slots), or store its slots"


def fading_of(source: ProblemSource) -> Fading:
    """The model's own `over_time`, or Gauss-Markov fading where that keeps its distribution."""
    if callable(over_time := getattr(source.channel_model, "over_time", None)):
        return partial(_own_fading, over_time)
    if source.channel_model is not None:
        _require_rayleigh(source)
    return rayleigh_fading


def _own_fading(
    over_time: Callable[..., Complexes],
    rng: np.random.Generator,
    first: ProblemBatch,
    correlation: float,
    slots: int,
) -> Complexes:
    drop = Drop(first.channels, first.path_gains, first.positions)
    channels = as_channels(over_time(rng, drop, correlation, slots), ("slot", "user", "antenna"))
    if channels.shape != (shape := (slots, *first.channels.shape[1:])):
        raise ValueError(f"the model's over_time returned shape {channels.shape}, not {shape}")
    return channels


def rayleigh_fading(
    rng: np.random.Generator, first: ProblemBatch, correlation: float, slots: int
) -> Complexes:
    assert first.path_gains is not None
    return gauss_markov(rng, first.channels[0], first.path_gains[0], correlation, slots)


def _require_rayleigh(source: ProblemSource) -> None:
    """Gauss-Markov fading turns any channel into independent Rayleigh within a few slots."""
    rng = np.random.default_rng(0)
    size = source.num_users * source.num_antennas
    probe = source.draw_known(rng, int(np.clip(_PROBED_GAINS // size, 16, _PROBED_DROPS)))
    if probe.path_gains is None:
        raise ValueError(
            f"fading over time needs a channel model whose Drop has path_gains; or {_ADVICE}"
        )
    gains = np.asarray(probe.path_gains)
    heard = gains > 0
    # Users without a path say nothing about the fading.
    fading = rayleigh(rng, np.ones(gains.shape), source.num_antennas)
    fading[heard] = probe.channels[heard] / np.sqrt(gains[heard])[:, None]
    if probe.channels[~heard].any() or not _is_white(fading):
        raise ValueError(
            "this channel model is not independent Rayleigh fading around its path_gains, so it "
            f"would not hold after the first slot; {_ADVICE}"
        )


def _is_white(fading: Complexes) -> bool:
    """Whether (N, K, Nt) passes for independent standard circular Gaussians."""
    count, users, antennas = fading.shape
    powers = np.abs(fading) ** 2
    norms = powers.sum(axis=2)
    uniforms = [
        gammainc(1, powers),
        gammainc(antennas, norms),
        gammainc(users * antennas, norms.sum(axis=1)),
        np.angle(fading) / (2 * np.pi) + 0.5,
        np.angle(fading[..., 1:] * fading[..., :-1].conj()) / (2 * np.pi) + 0.5,
    ]
    if antennas > 1 and norms.all():
        overlaps = np.abs((fading[:, 1:] * fading[:, :-1].conj()).sum(axis=2)) ** 2
        cosines = np.minimum(overlaps / (norms[:, 1:] * norms[:, :-1]), 1)
        uniforms.append(betainc(1, antennas - 1, cosines))
    some = fading.reshape(count, -1)[:, :_COMPARED_GAINS]
    covariance = some.conj().T @ some / count - np.eye(some.shape[1])
    is_uncorrelated = count * np.abs(covariance).max() ** 2 < 3 * _SURPRISE
    return bool(is_uncorrelated) and all(_is_uniform(values) for values in uniforms if values.size)


def _is_uniform(values: Floats) -> bool:
    """Kolmogorov's distance, against the Dvoretzky-Kiefer-Wolfowitz bound."""
    distance = np.abs(np.sort(values, axis=None) - (np.arange(values.size) + 0.5) / values.size)
    return bool(2 * values.size * distance.max() ** 2 < _SURPRISE + 1)
