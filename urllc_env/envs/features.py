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
FEATURES = {
    "mask": (*_CHANNEL, "overlap"),
    "band": (*_CHANNEL, "last chance", "blocks left"),
    "traffic": (*_CHANNEL, "urgency", "backlog", "fade", "missed"),
    "network": (
        "waiting", "last slot", "backlog", "geometry", "gathered", "loudness", "best block",
    ),
}  # fmt: skip
_NETWORK_COLUMNS = [network.FEATURES.index(name) for name in FEATURES["network"]]
_TINY = 1e-150
Features = NDArray[np.float32]


def slot_features(problems: ProblemBatch) -> Features:
    """(N, K·F) of one block."""
    norms = np.linalg.norm(problems.channels, axis=2, keepdims=True)
    units, (_, users, antennas) = problems.channels / (norms + _TINY), problems.channels.shape
    # The mean over the others of |uⱼᴴuₖ|², without a K × K matrix.
    shared = np.einsum("nka,nka->nk", units @ (units.conj().mT @ units), units.conj()).real
    overlap = np.maximum(shared - 1, 0) * antennas / max(users - 1, 1) - 1
    return _joined(problems, np.ones(overlap.shape, np.bool_), overlap)


def band_features(bands: ProblemBatch, served: Bools, blocks: Ints) -> Features:
    """From who is served (N, K), and the block (N,) to fill next."""
    count = bands.by_block.shape[1]
    now = bands.at_blocks(np.minimum(blocks, count - 1))
    is_later = np.arange(count) > blocks[:, None]
    later = (bands.snr.reshape(len(bands), count, -1) * is_later[..., None]).max(axis=1)
    left = np.broadcast_to((2 * is_later.mean(axis=1) - 1)[:, None], served.shape)
    waiting = ~served & (blocks < count)[:, None]
    return _joined(now, waiting, 2 * _log_ratio(now.snr, later), left)


def traffic_features(state: TrafficState) -> Features:
    backlog, urgency = state.backlog, 3 / np.maximum(state.slots_left, 1) - 1
    fade = _log_ratio(state.problems.snr, state.mean_snr)
    missed = 3 * state.miss_share
    return _joined(state.problems, backlog > 0, urgency, np.log(backlog.clip(1)), fade, missed)


def network_features(state: NetworkState) -> Features:
    """(N, U·7) what the network shows with `observation="features"`, for a scheduler to read."""
    shown = network.features_of(state)[..., _NETWORK_COLUMNS]
    return shown.reshape(len(shown), -1).astype(np.float32)


def _joined(problems: ProblemBatch, waiting: Bools, *more: Floats) -> Features:
    snr, targets = problems.snr, problems.sinr_targets
    spare, heard = _log_ratio(snr, targets), snr > 0
    typical = (spare * heard).sum(axis=1) / np.maximum(heard.sum(axis=1), 1)
    columns = np.zeros((*waiting.shape, len(_CHANNEL) + len(more)))
    columns[..., 0], columns[..., 1] = 1, 2 * np.exp(-np.maximum(spare, 0))
    columns[..., 2] = spare - typical[:, None]
    if problems.error_variance is not None:
        noise = problems.power * problems.channels.shape[-1] * problems.error_variance
        columns[..., 3] = np.sqrt(targets * noise / (snr + _TINY))
    columns[..., len(_CHANNEL) :] = np.stack(more, axis=-1)
    columns = columns.clip(-LIMIT, LIMIT) * waiting[..., None]
    return np.asarray(columns.reshape(len(columns), -1), np.float32)


def _log_ratio(first: Floats, second: Floats) -> Floats:
    return np.log(first + _TINY) - np.log(second + _TINY)
