"""`UserNetwork`'s scores without gradients. Compiled; a test holds the two together.

One decision takes several passes over tiny arrays, and torch spends them on call overhead. Under
`torch.inference_mode` the shipped agents take 4 to 10 times the CPU time per decision (`agent`:
5 times on hotspot, 6 on ultra-dense). In batches of 60 problems the two are about level.
Each problem is scored alone, so an answer never depends on the rest of its batch.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.features import Users
from agents.network import LEFT_OUT, UserNetwork
from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.compiler import compiled
from urllc_env.physics.sinr import squared

Singles = NDArray[np.float32]


class _Round(NamedTuple):
    """A `Round`'s parameters, in the order of its `state_dict`."""

    norm_scale: Singles
    norm_shift: Singles
    speak: Singles
    speak_bias: Singles
    listen: Singles
    listen_bias: Singles
    overview: Singles
    update: Singles
    update_bias: Singles


class CompiledNetwork:
    """Shares the memory of a network on the CPU, so it follows that network's training."""

    def __init__(self, network: UserNetwork) -> None:
        def arrays(layer: Any) -> list[Singles]:
            return [value.numpy() for value in layer.state_dict().values()]

        self._embed, self._score = arrays(network.embed), arrays(network.score)
        self._rounds = [_Round(*arrays(layer)) for layer in network.rounds]

    def scores(self, users: Users) -> Floats:
        """(N, K)."""
        directions, targets, log_needs, features, live = (field.numpy() for field in users)
        directions = directions.astype(np.complex128)
        if directions.shape[2] > directions.shape[1]:  # only inner products matter
            triangle: Any = np.linalg.qr(directions.conj().mT, mode="r")
            directions = np.ascontiguousarray(triangle.conj().mT)
        states = features @ self._embed[0].T + self._embed[1]
        for weights in self._rounds:
            _run_round(weights, states, directions, targets, log_needs, live)
        scores = (states * self._score[0]).sum(axis=2, dtype=np.float64) + self._score[1]
        return np.where(live, 3 * scores, LEFT_OUT)


@compiled
def _run_round(
    weights: _Round,
    states: Singles,
    directions: Complexes,
    targets: Singles,
    log_needs: Singles,
    live: Bools,
) -> None:
    """`Round.forward` on the live users of `states` (N, K, width), in place."""
    width = states.shape[2]
    size = width // 4
    for row in range(len(states)):
        users = np.flatnonzero(live[row])
        count = len(users)
        if not count:
            continue
        inputs = np.zeros((count, weights.listen.shape[1]), np.float32)
        for at in range(count):
            _normalise(states[row, users[at]], weights.norm_scale, weights.norm_shift, inputs[at])
        spoken = _linear(weights.speak, weights.speak_bias, inputs)
        chance, uplink_power, cost = np.empty(count), np.empty(count), np.empty(count)
        for at in range(count):
            chance[at] = 1 / (1 + np.exp(-2.0 * spoken[at, 0]))
            boost = np.exp(2 * np.tanh(spoken[at, 1]) + 0.5)
            uplink_power[at] = chance[at] * targets[row, users[at]] * boost
        products = _whitened_products(directions[row], users, uplink_power)

        heard, rivals, own = width, width + size + 2, width + 2 * size + 2
        overview = np.zeros((1, size + 3), np.float32)
        for at in range(count):
            taken = min(uplink_power[at] * products[at, at], 0.9999)
            log_residue = np.log(products[at, at] / (1 - taken))
            log_cost = min(log_needs[row, users[at]] - log_residue, 2.0)
            cost[at] = np.exp(log_cost)
            scalars = (log_residue, log_cost / 2 + 1, taken, chance[at], 2 * min(cost[at], 1.5))
            for index in range(5):
                inputs[at, own + index] = scalars[index]
            for index in range(size):
                overview[0, index] += chance[at] * spoken[at, 2 + 2 * size + index]
            overview[0, size] += chance[at] * cost[at]
            overview[0, size + 1] += chance[at]
            overview[0, size + 2] += taken
        for index in range(size):
            overview[0, index] /= overview[0, size + 1] + 0.1
        for index in range(3):
            overview[0, size + index] = np.log(overview[0, size + index] + (0.1 if index else 0.01))
        for at in range(count):
            for other in range(count):
                if other != at:
                    correlation = products[at, other] / (products[at, at] * products[other, other])
                    burden = correlation * chance[other]
                    inputs[at, heard] += burden
                    inputs[at, heard + 1] += burden * cost[other]
                    for index in range(size):
                        inputs[at, heard + 2 + index] += burden * spoken[other, 2 + index]
                        inputs[at, rivals + index] += (
                            correlation**2 * spoken[other, 2 + size + index]
                        )

        bias = _linear(weights.overview, weights.listen_bias, overview)[0]
        hidden = _linear(weights.listen, bias, inputs)
        for at in range(count):
            for index in range(width):
                hidden[at, index] = max(hidden[at, index], 0)
        change = _linear(weights.update, weights.update_bias, hidden)
        for at in range(count):
            for index in range(width):
                states[row, users[at], index] += change[at, index]


@compiled
def _normalise(state: Singles, scale: Singles, shift: Singles, normed: Singles) -> None:
    mean, variance = 0.0, 0.0
    for value in state:
        mean += value / len(state)
    for value in state:
        variance += (value - mean) ** 2 / len(state)
    reciprocal = 1 / np.sqrt(variance + 1e-5)
    for index in range(len(state)):
        normed[index] = (state[index] - mean) * reciprocal * scale[index] + shift[index]


@compiled
def _linear(weight: Singles, bias: Singles, inputs: Singles) -> Singles:
    """Reads the first columns of `inputs`, as many as `weight` (outputs, inputs) takes."""
    outputs: Singles = np.dot(np.ascontiguousarray(inputs[:, : weight.shape[1]]), weight.T)
    for row in range(len(outputs)):
        for index in range(len(bias)):
            outputs[row, index] += bias[index]
    return outputs


@compiled
def _whitened_products(directions: Complexes, users: NDArray[Any], uplink_power: Floats) -> Floats:
    """With C = U(I + UᴴWU)⁻¹Uᴴ for the rows of `users`: Cₖₖ on the diagonal, else |Cₖₗ|²."""
    count, size = len(users), directions.shape[1]
    # Gram-Schmidt on the columns of [U; I] under the weights [W; 1] whitens the rows of U.
    columns = np.zeros((size, count + size), np.complex128)
    weights = np.ones(count + size)
    for at in range(count):
        weights[at] = uplink_power[at]
    products = np.zeros((count, count))
    for column in range(size):
        for at in range(count):
            columns[column, at] = directions[users[at], column]
        columns[column, count + column] = 1
        for earlier in range(column):
            overlap = 0j
            for at in range(count + column):
                overlap += weights[at] * columns[earlier, at].conjugate() * columns[column, at]
            for at in range(count + column):
                columns[column, at] -= overlap * columns[earlier, at]
        length = 0.0
        for at in range(count + size):
            length += weights[at] * squared(columns[column, at])
        scale = 1 / np.sqrt(length)
        for at in range(count + size):
            columns[column, at] *= scale
    for at in range(count):
        for other in range(at + 1):
            product = 0j
            for column in range(size):
                product += columns[column, at] * columns[column, other].conjugate()
            value = max(product.real, 1e-5) if at == other else squared(product)
            products[at, other] = products[other, at] = value
    return products
