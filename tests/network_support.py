"""Networks in their first slot, simple stages, and the reception written a second time."""

import copy

import numpy as np
from support import complex_normal

from urllc_env import make_network
from urllc_env.feasibility.checkers import Check
from urllc_env.network.simulation import Network

NETWORK = "URLLC-Network-v0"
SMALL = {"num_stations": 2, "num_users": 3, "num_blocks": 2, "num_antennas": 2}
SMALL_FRAME = {
    "scenario": "nr-factory",
    "num_stations": 2,
    "num_devices": 10,
    "floor_size": [40, 20],
    "block_prbs": 8,
}


def started(count, **options):
    source, rng = make_network(**options), np.random.default_rng(0)
    network = Network(source, count, Check("duality"))
    network.start([source.draw(rng) for _ in range(count)])
    return network


def reception(true_channels, beams):
    """(B, U) each, the SINR and the other stations' power, from (B, U, S, Nt) and (B, Nt, U)."""
    _, users, stations, _ = true_channels.shape
    station = np.arange(users) // (users // stations)
    powers = np.abs(np.einsum("buvn,bnv->buv", true_channels[:, :, station], beams)) ** 2
    signal = np.einsum("buu->bu", powers)
    others = (powers * ~np.eye(users, dtype=bool)).sum(axis=2)
    return signal / (1 + others), (powers * (station[:, None] != station)).sum(axis=2)


class SendToReady:
    """Gives every block to each user who has a packet that awaits no feedback."""

    def __init__(self, share=1.0):
        self.share = share

    def select(self, state):
        return self.share * np.broadcast_to(state.ready[:, None] > 0, state.interference.shape)


class CoinTraffic:
    def arrive(self, slot):
        arrived = np.zeros((slot.shape.episodes, slot.shape.users), bool)
        for row in slot.rows:
            arrived[row] = slot.rng(row).random(slot.shape.users) < 0.6
        return arrived


class DriftingFading:
    """Gauss-Markov, with a correlation of 0.8."""

    def prepare(self, shape):
        self.fading = np.zeros(shape, complex)

    def fade(self, slot):
        for row in slot.rows:
            fresh = complex_normal(slot.rng(row), *slot.shape[1:])
            is_first = row in slot.starting
            self.fading[row] = fresh if is_first else 0.8 * self.fading[row] + 0.6 * fresh
        return self.fading

    def copy_rows(self, rows, rng):
        copied = copy.copy(self)
        copied.fading = self.fading[rows]
        return copied


class HalvedCSI:
    def estimate(self, slot, channels):
        variances = np.broadcast_to(slot.path_gains[:, None] / 4, slot.shape[:-1])
        return np.asarray(channels) / 2, variances


class FirstAntenna:
    """Gives each user who is sent to a quarter of the budget. A station may have four."""

    def precode(self, action, known):
        beams = np.zeros_like(known.estimates.channels).swapaxes(2, 3)
        beams[:, :, 0] = (action > 0) * np.sqrt(known.budget / 4)
        return beams


class ThresholdLink:
    def decode(self, tries):
        return tries.sinr.max(axis=1) > 3


class FeedbackInPairs:
    """Reports come after every second slot."""

    def __init__(self):
        self.held = []

    def relay(self, report):
        self.held.append(report)
        if len(self.held) < 2:
            return []
        both, self.held = self.held, []
        return both


class SlowFeedback:
    def __init__(self, delay):
        self.delay = delay
        self.held = []

    def relay(self, report):
        self.held.append(report)
        return [self.held.pop(0)] if len(self.held) > self.delay else []

    def copy_rows(self, rows, rng):
        copied = SlowFeedback(self.delay)
        copied.held = [report.of_rows(rows) for report in self.held]
        return copied
