"""How a slot's true SINRs follow from the powers of its beams.

A beam's power changes the directions of its station's beams in that block too. So the slope is
taken through the precoder's own kernel, by a tiny step in one layer of all stations at once.

The P beams of a slot are kept in L places for each station and block, which are its layers.
"""

import math
from typing import NamedTuple

import numpy as np

from urllc_env.arrays import Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.phy.beams import regularised_beams
from urllc_env.network.phy.reception import SingleComplexes
from urllc_env.network.simulation import Network
from urllc_env.physics.sinr import squared

_STEP = 1e-5
"""In log power. The slope then has about five correct digits."""
_SILENCED = 1e-12
"""A beam with this share of its power is as good as gone, and keeps its place in the lists."""


class Air(NamedTuple):
    """One slot of N episodes. The beams are in the order of `np.nonzero` on (N, B, U)."""

    rows: Ints  # (P,)
    blocks: Ints  # (P,)
    users: Ints  # (P,)
    places: Ints  # (P,) flat indices into (N, B, S·L)
    layers: int  # L
    shares: Floats  # (N, B, S·L)
    estimates: Complexes  # (P, Nt)
    error_variance: Floats  # (P,)
    cross: tuple[Complexes, Floats]  # as `regularised_beams` takes them
    reported: Floats  # (P,)
    true: SingleComplexes  # (P, S, Nt)
    budget: float

    @classmethod
    def of(cls, network: Network, shares: Floats) -> "Air":
        """Before `network` plays `shares` (N, B, U). Only training may read it."""
        count, num_blocks, num_users = network.shape
        stations, places_each, _, antennas = network.source.size
        is_sent = shares > 0
        sent = np.flatnonzero(is_sent)
        cells = sent // places_each
        layer_of = np.arange(len(sent)) - np.searchsorted(cells, cells)
        layers = int(layer_of.max(initial=0)) + 1
        places = cells * layers + layer_of
        by_layer = np.zeros((count, num_blocks, stations * layers))
        by_layer.put(places, shares.take(sent))
        estimates = network.estimates
        cross = (np.empty((0, stations, antennas), np.complex128), np.empty((0, stations)))
        if network.source.scenario.cooperation == "beams":
            cross = estimates.from_all_stations(is_sent)
        rows, blocks, users = np.unravel_index(sent, (count, num_blocks, num_users))
        return cls(
            rows,
            blocks,
            users,
            places,
            layers,
            by_layer,
            estimates.channels[rows, blocks, users],
            estimates.error_variance[rows, blocks, users],
            cross,
            network.knowledge.interference.take(sent),
            network.true_channels.to_users(is_sent),
            network.problems.power,
        )


class Effects(NamedTuple):
    """(P,) each, on Σ valueᵢ·ln(1 + γᵢ/gapᵢ) over the slot's beams i."""

    slopes: Floats
    """Its derivative in each beam's log power."""
    harms: Floats
    """What the other beams' terms would gain if this one were not sent."""


def effects_of_powers(air: Air, values: Floats, gaps: Floats) -> Effects:
    """`values` (P,) is what one more nat per channel use is worth, and `gaps` (P,) is linear."""
    shape = air.shares.shape

    def in_places(values: np.ndarray) -> np.ndarray:
        placed = np.zeros((air.shares.size, *values.shape[1:]), values.dtype)
        placed[air.places] = values
        return placed.reshape(*shape, *values.shape[1:])

    own = (in_places(air.estimates), in_places(air.error_variance), *air.cross)
    reported = in_places(air.reported)
    beams = regularised_beams(*own, air.shares, reported, air.budget)
    listed = in_places(np.arange(1, len(values) + 1)) - 1
    heard = (air.true, listed, values, gaps)
    interference, exposures = _interference(beams, *heard)
    usual_own, usual_caused = _worth(beams, *heard, interference, exposures)

    def gains_from(factor: float, layer: int) -> tuple[Floats, Floats]:
        """(N, B, S) the gain of each station's change, in all and to that layer's own user."""
        shares = air.shares.copy()
        shares[:, :, layer :: air.layers] *= factor
        changed = regularised_beams(*own, shares, reported, air.budget)
        worth, caused = _worth(changed, *heard, interference, exposures)
        gains = worth - usual_own
        return gains.sum(axis=3) - (caused - usual_caused), gains[..., layer]

    slopes, harms = np.empty((2, *usual_own.shape))
    for layer in range(air.layers):
        slopes[..., layer] = gains_from(math.exp(_STEP), layer)[0] / _STEP
        in_all, to_itself = gains_from(_SILENCED, layer)
        harms[..., layer] = in_all - to_itself
    return Effects(slopes.take(air.places), harms.take(air.places))


@compiled
def _received(true: SingleComplexes, beam: int, station: int, sent: Complexes, place: int) -> float:
    """The power at the user of `beam`, from the column `place` of `sent` (Nt, S·L)."""
    amplitude = 0j
    for antenna in range(len(sent)):
        amplitude += true[beam, station, antenna] * sent[antenna, place]
    return squared(amplitude)


@compiled
def _interference(
    beams: Complexes, true: SingleComplexes, listed: Ints, values: Floats, gaps: Floats
) -> tuple[Floats, Complexes]:
    """(P,) from other stations; and (N, B, S, Nt, Nt) Q, so that a beam w costs others wᴴQw.

    `listed` (N, B, S·L) has each place's beam, or −1.
    """
    count, blocks, antennas, places = beams.shape
    stations = true.shape[1]
    layers = places // stations
    interference = np.zeros(len(values))
    exposures = np.zeros((count, blocks, stations, antennas, antennas), np.complex128)
    for row, block in np.ndindex(count, blocks):
        sent = beams[row, block]
        for place in range(places):
            beam = listed[row, block, place]
            if beam < 0:
                continue
            home = place // layers
            signal, disturbance = 0.0, 1.0
            for other in range(places):
                if listed[row, block, other] < 0:
                    continue
                power = _received(true, beam, other // layers, sent, other)
                if other == place:
                    signal = power / gaps[beam]
                    continue
                disturbance += power
                if other // layers != home:
                    interference[beam] += power
            cost = values[beam] * signal / (disturbance * (disturbance + signal))
            for station in range(stations):
                if station == home:
                    continue
                for first in range(antennas):
                    scaled = cost * true[beam, station, first].conjugate()
                    for second in range(antennas):
                        product = scaled * true[beam, station, second]
                        exposures[row, block, station, first, second] += product
    return interference, exposures


@compiled
def _worth(
    beams: Complexes,
    true: SingleComplexes,
    listed: Ints,
    values: Floats,
    gaps: Floats,
    interference: Floats,
    exposures: Complexes,
) -> tuple[Floats, Floats]:
    """(N, B, S, L) each layer's term at this `interference`; (N, B, S) the cost to others."""
    count, blocks, antennas, places = beams.shape
    stations = true.shape[1]
    layers = places // stations
    worth = np.zeros((count, blocks, stations, layers))
    caused = np.zeros((count, blocks, stations))
    for row, block in np.ndindex(count, blocks):
        sent = beams[row, block]
        for place in range(places):
            beam = listed[row, block, place]
            if beam < 0:
                continue
            station, layer = divmod(place, layers)
            disturbance = 1 + interference[beam]
            for other in range(station * layers, (station + 1) * layers):
                if other != place and listed[row, block, other] >= 0:
                    disturbance += _received(true, beam, station, sent, other)
            sinr = _received(true, beam, station, sent, place) / disturbance
            worth[row, block, station, layer] = values[beam] * math.log1p(sinr / gaps[beam])
            for first in range(antennas):
                product = 0j
                for second in range(antennas):
                    product += exposures[row, block, station, first, second] * sent[second, place]
                caused[row, block, station] += (sent[first, place].conjugate() * product).real
    return worth, caused
