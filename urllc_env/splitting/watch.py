"""Following a network's episodes, to describe their devices between the slots."""

from typing import Self

import numpy as np

from urllc_env.arrays import Ints
from urllc_env.network.normals import Singles
from urllc_env.network.rows import with_rows
from urllc_env.network.simulation import Network, NetworkReport
from urllc_env.physics.problem import require_packets
from urllc_env.splitting.features import (
    COUNT,
    NO_DEVICE,
    TREATMENT,
    describe_channels,
    describe_packets,
    describe_stations,
)

_NEWEST_SHARE = 0.3
"""Of the newest try, in a device's running means."""
_LEAST_INFORMATION = 0.1
"""Added to a packet's gathered share, so that a try with no signal has a finite margin."""


class Watch:
    """Of N episodes.

    Args:
        network: In its first slot.
        horizon: The slots over which losses are foreseen.
        handicap_db: What a pilot run takes off the SINRs.
    """

    def __init__(self, network: Network, horizon: int, handicap_db: float) -> None:
        count, _, users = network.shape
        self.places = _places_with_devices(network)
        """(N, D) the users that hold a device, and −1 where an episode has fewer."""
        self._horizon = horizon
        self._handicap_db = handicap_db
        self._last_sent = np.zeros((count, users), np.int64)
        self._treatment = np.zeros((count, users, len(TREATMENT)))

    def note(self, network: Network, report: NetworkReport) -> None:
        """Take in the slot that `network` has just played."""
        tries = report.tries
        tried = (tries.rows, tries.users)
        self._last_sent[tried] = network.slot[tries.rows] - 1
        margins = np.log(tries.information / tries.size + _LEAST_INFORMATION)
        _, mean_margins, failures = self._treatment[tried].T
        mean_margins += _NEWEST_SHARE * (margins - mean_margins)
        failures += _NEWEST_SHARE * (~report.served[tried] - failures)
        self._treatment[tried] = np.column_stack([margins, mean_margins, failures])

    def features(self, network: Network, report: NetworkReport) -> Singles:
        """(N, D, COUNT) for `places`, after `note` and before the next slot opens."""
        source, places = network.source, self.places
        features = np.zeros((*places.shape, COUNT), np.float32)
        features[..., TREATMENT] = self._treatment[np.arange(len(places))[:, None], places]
        describe_channels(
            features,
            places,
            network.true_channels.own(),
            network.knowledge.interference,
            report.interference,
            network.path_gains,
            require_packets(network.problems.packets),
            self._handicap_db,
            network.problems.power,
        )
        chances = describe_packets(
            features,
            places,
            network.processes,
            network.slot,
            network.queues.quiet,
            self._last_sent,
            source.deadlines,
            source.timing.periods,
            source.arrivals.rates,
            source.traffic.feedback_delay,
            source.traffic.pilot_period,
        )
        describe_stations(features, places, chances, network.path_gains, self._horizon)
        return features

    def copy_rows(self, rows: Ints) -> Self:
        return with_rows(self, rows, "places", "_last_sent", "_treatment")


def _places_with_devices(network: Network) -> Ints:
    users = np.arange(network.shape[2])
    each = [users if drop.devices is None else users[drop.devices >= 0] for drop in network.drops]
    places = np.full((len(each), max(map(len, each))), NO_DEVICE)
    for row, own in enumerate(each):
        places[row, : len(own)] = own
    return places
