"""`observation="features"`: a few numbers for each user, user by user, each within ±3.

The first is 1 for a user who waits to be served. All of a user's numbers are 0 if it does not.
"""

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.network import features as network
from urllc_env.network.state import NetworkState
from urllc_env.physics.problem import ProblemBatch
from urllc_env.simulation.queues import TrafficState

LIMIT = 3.0
_CHANNEL = ("waiting", "cost", "strength", "error")
_WAITING, _COST, _STRENGTH, _ERROR = range(len(_CHANNEL))
FEATURES = {
    "mask": (*_CHANNEL, "overlap"),
    "band": (*_CHANNEL, "last chance", "blocks left"),
    "traffic": (*_CHANNEL, "urgency", "backlog", "fade", "missed"),
    "network": (
        "waiting",
        "last slot",
        "backlog",
        "geometry",
        "gathered",
        "interference level",
        "best block",
    ),
}
"""The names of a user's numbers in each environment. Stored agents rely on order and scales."""
_NETWORK_COLUMNS = [network.FEATURES.index(name) for name in FEATURES["network"]]
_TINY = 1e-150  # keeps logarithms and ratios finite for a channel of 0, even when it is squared
Features = NDArray[np.float32]


def slot_features(problems: ProblemBatch) -> Features:
    """(N, K·F) of N problems of one block. The overlap is near 0 for independent channels."""
    _, num_users, num_antennas = problems.channels.shape
    norms = np.linalg.norm(problems.channels, axis=2, keepdims=True)
    directions = problems.channels / (norms + _TINY)
    # Σⱼ |uⱼᴴuₖ|² without a K × K matrix. A user's own term is 1, and another's 1/Nt on average.
    covariance = directions.conj().mT @ directions
    alignment = np.einsum("nka,nka->nk", directions @ covariance, directions.conj()).real
    overlap = np.maximum(alignment - 1, 0) * num_antennas / max(num_users - 1, 1) - 1
    return _joined(problems, np.ones(overlap.shape, np.bool_), overlap)


def band_features(bands: ProblemBatch, served: Bools, blocks: Ints) -> Features:
    """(N, K·F) of N bands, from who is `served` (N, K) and the `blocks` (N,) to fill next."""
    num_blocks = bands.by_block.shape[1]
    now = bands.at_blocks(np.minimum(blocks, num_blocks - 1))
    is_later = np.arange(num_blocks) > blocks[:, None]
    snr = bands.snr.reshape(len(bands), num_blocks, -1)
    best_later_snr = np.where(is_later[..., None], snr, 0).max(axis=1)
    last_chance = 2 * _log_ratio(now.snr, best_later_snr)
    blocks_left = np.broadcast_to((2 * is_later.mean(axis=1) - 1)[:, None], served.shape)
    waiting = ~served & (blocks < num_blocks)[:, None]
    return _joined(now, waiting, last_chance, blocks_left)


def traffic_features(state: TrafficState) -> Features:
    """(N, K·F) of N cells with queues."""
    backlog = state.backlog
    urgency = 3 / np.maximum(state.slots_left, 1) - 1  # 2 in the last slot, 0 with three left
    fade = _log_ratio(state.problems.snr, state.mean_snr)
    missed = LIMIT * state.miss_share
    return _joined(state.problems, backlog > 0, urgency, np.log(backlog.clip(1)), fade, missed)


def network_features(state: NetworkState) -> Features:
    """(N, U·7) what the network shows with `observation="features"`, for a scheduler to read.

    A user whose packets all await their feedback does not count as waiting.
    """
    shown = network.features_of(state)[..., _NETWORK_COLUMNS]
    return shown.reshape(len(shown), -1).astype(np.float32)


def _joined(problems: ProblemBatch, waiting: Bools, *more: Floats) -> Features:
    """(N, K·F) the channel's features and then `more`, each (N, K), for the `waiting` (N, K)."""
    snr = problems.snr
    targets = problems.sinr_targets
    log_margin = _log_ratio(snr, targets)
    is_reached = snr > 0
    mean_log_margin = (log_margin * is_reached).sum(axis=1) / np.maximum(is_reached.sum(axis=1), 1)
    columns = np.zeros((*waiting.shape, len(_CHANNEL) + len(more)))
    columns[..., _WAITING] = 1
    # Twice the share of the budget that the user needs alone, so from 0 to 2.
    columns[..., _COST] = 2 * np.exp(-np.maximum(log_margin, 0))
    columns[..., _STRENGTH] = log_margin - mean_log_margin[:, None]
    if problems.error_variance is not None:
        error_power = problems.power * problems.channels.shape[-1] * problems.error_variance
        columns[..., _ERROR] = np.sqrt(targets * error_power / (snr + _TINY))
    columns[..., len(_CHANNEL) :] = np.stack(more, axis=-1)
    columns = columns.clip(-LIMIT, LIMIT) * waiting[..., None]
    return np.asarray(columns.reshape(len(columns), -1), np.float32)


def _log_ratio(first: Floats, second: Floats) -> Floats:
    return np.log(first + _TINY) - np.log(second + _TINY)
