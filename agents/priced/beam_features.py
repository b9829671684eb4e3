"""What the agent reads of each beam that `priced` has planned. Its own station knows all of it.

As with the users' features, the scales and offsets have no physical meaning, and none may change.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.priced.groups import Groups
from agents.priced.user_features import as_columns
from baselines.network.priced.bids import Packets
from baselines.network.priced.block import design_beams, empty_layers, predict_sinr
from baselines.network.priced.periods import QUIET
from baselines.network.priced.powers import list_layers
from baselines.network.priced.risk import INFORMATION, Uncertainty
from baselines.network.priced.situation import Situation
from urllc_env.arrays import Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.physics.packets import GAP
from urllc_env.physics.sinr import row_gain

NUM_BEAM_FEATURES = 22
_TINY = 1e-300


class Beams(NamedTuple):
    """The P beams of a slot."""

    features: Any  # (P, NUM_BEAM_FEATURES), an array or a tensor
    users: Groups  # by the M users
    blocks: Groups  # by block and station


def describe_beams(situation: Situation, stations: Groups, shares: Floats, planned: Ints) -> Beams:
    """Of the beams `planned` (P,), which are flat indices into `shares` (B, M)."""
    packets, earlier = situation.packets, situation.earlier
    num_blocks, num_users, antennas = packets.channels.shape
    block_of, user_of = np.divmod(planned, num_users)
    users = Groups(user_of, num_users)
    blocks = Groups(stations.of_row[user_of] * num_blocks + block_of, stations.size * num_blocks)
    starts, _, budget, uncertainty = situation.terms
    predicted = _predict(shares, packets, starts, budget, uncertainty)
    sinr, disturbance, kept_gain, scales, crosstalk_caused = (
        values.take(planned) for values in predicted
    )
    share = shares.take(planned)
    spent = blocks.totals(share)
    forecast = 1 + packets.forecast.take(planned)
    error_variance = packets.error_variance.take(planned)
    information = np.log1p(sinr / packets.codes[user_of, GAP])
    in_all = users.totals(information) + _TINY
    with_earlier = in_all + packets.in_flight[user_of, INFORMATION]
    ones = np.ones(len(planned))

    def over_forecast(interference: Floats) -> Floats:
        return np.asarray(np.log((1 + interference.take(planned)) / forecast))

    features = {
        "power": np.log(share + 1e-5) / 1.5 + 2.5,
        "block's power": np.log(spent + 1e-5) / 1.5 + 1.5,
        "block is full": 2 * spent**2,
        "part of the block's power": 3 * share / (spent + _TINY) - 1,
        "layers": 4 * blocks.totals(ones) / antennas - 2.5,
        "pieces": 1.5 * np.log(users.totals(ones)) - 1,
        "SINR": np.log(sinr + 0.01) - 0.5,
        "margin": 4 * np.log(with_earlier / packets.needs[user_of] + 0.05) - 1,
        "part of the information": 3 * information / in_all - 1.2,
        "kept gain": 4 * kept_gain - 2.8,
        "share of interference": 4 * (forecast - 1) / (budget * disturbance) - 2.5,
        "share of leakage": 5 * error_variance * (spent - share) / disturbance - 0.5,
        "crosstalk caused": np.log(crosstalk_caused + 0.01) + 2,
        "spread": 8 * scales - 3,
        "running mean": over_forecast(packets.reported),
        "last report": over_forecast(situation.users.last_interference) / 1.5,
        "last period": over_forecast(earlier.interference),
        "period before": over_forecast(earlier.interference_before),
        "forecast": np.log(forecast / (1 + packets.forecast.mean(axis=0)[user_of])) + 0.3,
        "had this block": earlier.own_shares.take(planned) > 0,
        "change in power": np.log((share + QUIET) / (earlier.own_shares.take(planned) + QUIET)),
        "change in the block's power": np.log(
            (spent + QUIET) / (earlier.station_shares.take(planned) + QUIET)
        ),
    }
    return Beams(as_columns(features, len(planned)), users, blocks)


@compiled
def _predict(
    shares: Floats, packets: Packets, station_starts: Ints, budget: float, uncertainty: Uncertainty
) -> Floats:
    """(5, B, M) for each beam, in this order:

    its SINR; all that disturbs it, over the budget; the share of its channel's gain that it keeps;
    the scale of the error in its log SINR; and its summed shares in what disturbs the others.
    """
    num_blocks, num_users, antennas = packets.channels.shape
    layers = empty_layers(num_blocks, antennas, antennas)
    predicted = np.zeros((5, num_blocks, num_users))
    for turn in range(len(station_starts) - 1):
        list_layers(shares, packets, layers, station_starts[turn], station_starts[turn + 1])
        for block in range(num_blocks):
            size = layers.sizes[block]
            if size == 0:
                continue
            design_beams(layers, block, budget)
            predict_sinr(layers, block, budget, uncertainty)
            for beam in range(size):
                caused = 0.0
                for layer in range(size):
                    if layer != beam:
                        gain = (
                            layers.gains[block, layer, beam] + layers.error_variance[block, layer]
                        )
                        caused += gain / layers.disturbance[block, layer]
                user = layers.users[block, beam]
                whole_gain = row_gain(layers.channels[block, beam]) + _TINY
                predicted[0, block, user] = layers.sinr[block, beam]
                predicted[1, block, user] = layers.disturbance[block, beam]
                predicted[2, block, user] = layers.gains[block, beam, beam] / whole_gain
                predicted[3, block, user] = layers.scales[block, beam]
                predicted[4, block, user] = caused * layers.powers[block, beam]
    return predicted
