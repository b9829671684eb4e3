"""What the users receive on the true channels, and which packets they decode. Compiled."""

import math

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.links import SingleComplexes
from urllc_env.physics.packets import BLOCKLENGTH, GAP, NATS, dispersion_at
from urllc_env.physics.sinr import beam_power, squared


@compiled
def receive(
    true: SingleComplexes, beams: Complexes, station_of: Ints
) -> tuple[Floats, Floats, Floats]:
    """(N, B, U) each: the SINR, the interference from other stations, and each beam's power.

    `true` is (N, B, U, S, Nt), and `beams` (N, B, Nt, U), each from its user's own station.
    """
    count, blocks, users, _, antennas = true.shape
    sinr, foreign = np.zeros((count, blocks, users)), np.zeros((count, blocks, users))
    powers = np.empty((count, blocks, users))
    noise = np.empty(users)
    beam = np.empty(antennas, np.complex128)
    for row in range(count):
        for block in range(blocks):
            links, sent, heard = true[row, block], beams[row, block], foreign[row, block]
            noise[:] = 1
            for owner in range(users):
                powers[row, block, owner] = beam_power(sent, owner)
                if powers[row, block, owner] == 0:
                    continue
                station = station_of[owner]
                for antenna in range(antennas):
                    beam[antenna] = sent[antenna, owner]
                for user in range(users):
                    amplitude = 0j
                    for antenna in range(antennas):
                        amplitude += links[user, np.uintp(station), antenna] * beam[antenna]
                    if user == owner:
                        sinr[row, block, user] = squared(amplitude)
                    elif station_of[user] == station:
                        noise[user] += squared(amplitude)
                    else:
                        heard[user] += squared(amplitude)
            for user in range(users):
                sinr[row, block, user] /= noise[user] + heard[user]
    return sinr, foreign, powers


@compiled
def decode(
    sinr: Floats, packets: Floats, draws: Floats, information: Floats, variance: Floats
) -> Bools:
    """Add this slot's pieces to each oldest packet, and say (N, U) which are now delivered.

    That is where Σ n·ln(1 + γ) − D·ln 2 ≥ z·√(Σ n·V(γ)), with z from `draws`. `information` and
    `variance` (N, U) hold the two sums, in nats.
    """
    delivered = np.zeros(draws.shape, np.bool_)
    for row in range(len(sinr)):
        for user in range(sinr.shape[2]):
            packet, pieces = packets[row, user], 0
            for block in range(sinr.shape[1]):
                if sinr[row, block, user] > 0:
                    capacity, pieces = math.log1p(sinr[row, block, user] / packet[GAP]), pieces + 1
                    information[row, user] += packet[BLOCKLENGTH] * capacity
                    variance[row, user] += packet[BLOCKLENGTH] * dispersion_at(capacity, packet)
            surplus = information[row, user] - packet[BLOCKLENGTH] * packet[NATS]
            delivered[row, user] = pieces > 0 and surplus >= draws[row, user] * math.sqrt(
                variance[row, user]
            )
    return delivered
