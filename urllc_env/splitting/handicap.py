"""Taking some dB off every SINR of a pilot run, unknown to its scheduler."""

from typing import Any, Self

import numpy as np

from urllc_env.arrays import Complexes, Ints
from urllc_env.network.phy.channels import Channels
from urllc_env.network.phy.reception import Reception, SingleComplexes
from urllc_env.network.simulation import Network
from urllc_env.network.stages.csi import Sounding
from urllc_env.network.stages.slot import Slot


def handicap(network: Network, decibels: float) -> None:
    """From the network's next slot on."""
    stage = _HandicappedCSI(network.stages.csi, 10 ** (-decibels / 10))
    network.stages = network.stages._replace(csi=stage)


class _HandicappedChannels(Channels):
    def __init__(self, channels: Channels, factor: float) -> None:
        self._channels = channels
        self._factor = factor

    def array(self) -> SingleComplexes:
        return self._channels.array()

    def own(self) -> SingleComplexes:
        return self._channels.own()

    def at_pilots(self, rows: Ints) -> Channels:
        return self._channels.at_pilots(rows)

    def receive(self, beams: Complexes) -> Reception:
        heard = self._channels.receive(beams)
        return heard._replace(sinr=heard.sinr * self._factor)


class _HandicappedCSI:
    """The CSI stage has the last word on the true channels, so the handicap wraps it."""

    def __init__(self, stage: Any, factor: float) -> None:
        self._stage = stage
        self._factor = factor

    def estimate(self, slot: Slot, channels: Channels) -> Sounding:
        estimates, true_channels = self._stage.estimate(slot, channels)
        return Sounding(estimates, _HandicappedChannels(true_channels, self._factor))

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        return type(self)(self._stage.copy_rows(rows, rng), self._factor)
