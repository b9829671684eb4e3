"""The SINRs that one station's beams in one block are predicted to give. Compiled.

The beams are those that the precoder will make: the regularised inverse of the estimates. Powers
are shares of the block's budget, and noise is over that budget. L counts the block's layers.
"""

from typing import NamedTuple

import numpy as np

from baselines.network.priced.risk import Uncertainty, error_scale
from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.compiler import compiled, step
from urllc_env.feasibility.sca.lagrangian import solve_directions
from urllc_env.physics.sinr import squared

_LEAST_LOADING = 1e-9  # of the trace, as rounding would lose less


class Layers(NamedTuple):
    """The layers of each of a station's B blocks. The caller fills all down to `exposure`."""

    sizes: Ints  # (B,)
    users: Ints  # (B, L)
    powers: Floats  # (B, L)
    channels: Complexes  # (B, L, Nt)
    error_variance: Floats  # (B, L)
    reported: Floats  # (B, L) the interference for which the precoder designs, over the noise
    forecast: Floats  # (B, L) the interference that the rule expects, likewise
    exposure: Floats  # (B, L) summed path gains from the stations whose users the beams avoid
    gains: Floats  # (B, L, L) from each unit beam, last axis, to each layer's user
    disturbance: Floats  # (B, L) noise, interference and leakage
    sinr: Floats  # (B, L) linear, before the coding gap
    scales: Floats  # (B, L) of the errors in log SINR
    weights: Floats  # (L + 1,) scratch, as are the rest
    ones: Floats  # (L,)
    cholesky: Complexes  # (Nt, Nt)
    directions: Complexes  # (Nt, L)


@compiled
def empty_layers(num_blocks: int, max_layers: int, num_antennas: int) -> Layers:
    shape = (num_blocks, max_layers)
    return Layers(
        np.zeros(num_blocks, np.int64),
        np.empty(shape, np.int64),
        np.empty(shape),
        np.empty((*shape, num_antennas), np.complex128),
        np.empty(shape),
        np.empty(shape),
        np.empty(shape),
        np.empty(shape),
        np.empty((*shape, max_layers)),
        np.empty(shape),
        np.empty(shape),
        np.empty(shape),
        np.empty(max_layers + 1),
        np.ones(max_layers),
        np.empty((num_antennas, num_antennas), np.complex128),
        np.empty((num_antennas, max_layers), np.complex128),
    )


@step
def design_beams(layers: Layers, block: int, budget: float) -> None:
    """Write the block's `gains`, for the beams that its present powers would get."""
    size = layers.sizes[block]
    num_antennas = layers.channels.shape[2]
    loading = 1.0
    trace = 0.0
    for layer in range(size):
        weight = budget * layers.powers[block, layer] / (1 + layers.reported[block, layer])
        layers.weights[layer] = weight
        # Cooperating beams also avoid the neighbours' users, whose channels a rule does not see.
        loading += weight * (layers.error_variance[block, layer] + layers.exposure[block, layer])
        gain = 0.0
        for antenna in range(num_antennas):
            gain += squared(layers.channels[block, layer, antenna])
        layers.gains[block, layer, layer] = gain
        trace += weight * gain
    if size == 1:  # a lone beam points at its user
        return
    layers.weights[size] = max(loading, _LEAST_LOADING * trace)
    rows = layers.channels[block, :size]
    solve_directions(rows, layers.ones, layers.weights, layers.cholesky, layers.directions)
    for beam in range(size):
        norm = 1e-300
        for antenna in range(num_antennas):
            norm += squared(layers.directions[antenna, beam])
        for layer in range(size):
            amplitude = 0j
            for antenna in range(num_antennas):
                amplitude += rows[layer, antenna] * layers.directions[antenna, beam]
            layers.gains[block, layer, beam] = squared(amplitude) / norm


@step
def predict_sinr(layers: Layers, block: int, budget: float, uncertainty: Uncertainty) -> None:
    """Write the block's `disturbance`, `sinr` and `scales`, from its `gains` and powers."""
    size = layers.sizes[block]
    for layer in range(size):
        error = layers.error_variance[block, layer]
        crosstalk = leakage = 0.0
        for beam in range(size):
            if beam != layer:
                crosstalk += layers.gains[block, layer, beam] * layers.powers[block, beam]
                leakage += error * layers.powers[block, beam]
        interference = layers.forecast[block, layer] / budget
        disturbance = 1 / budget + interference + crosstalk + leakage
        gain = layers.gains[block, layer, layer] + 1e-300
        layers.disturbance[block, layer] = disturbance
        layers.sinr[block, layer] = layers.powers[block, layer] * gain / disturbance
        layers.scales[block, layer] = error_scale(
            interference / disturbance, leakage / disturbance, error / gain, uncertainty
        )
