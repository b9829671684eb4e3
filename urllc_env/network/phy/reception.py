"""What the users receive on the true channels. Compiled."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Complexes, Floats
from urllc_env.compiler import compiled
from urllc_env.physics.sinr import beam_power, squared

SingleComplexes = NDArray[np.complex64]


class Reception(NamedTuple):
    """(N, B, U) each, linear and over the noise power."""

    sinr: Floats
    interference: Floats  # from other stations
    power: Floats  # of each user's beam


@compiled
def receive(true: SingleComplexes, beams: Complexes) -> tuple[Floats, Floats, Floats]:
    """A `Reception`'s arrays, from `true` (N, B, U, S, Nt) and `beams` (N, B, Nt, U).

    Each beam comes from its user's own station.
    """
    count, blocks, users, stations, antennas = true.shape
    station_of = np.arange(users) // (users // stations)
    sinr = np.zeros((count, blocks, users))
    interference = np.zeros((count, blocks, users))
    powers = np.empty((count, blocks, users))
    noise_and_leakage = np.empty(users)
    beam = np.empty(antennas, np.complex128)
    for row in range(count):
        for block in range(blocks):
            links = true[row, block]
            sent = beams[row, block]
            foreign = interference[row, block]
            noise_and_leakage[:] = 1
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
                        # An unsigned index spares Numba its test for a negative one.
                        amplitude += links[user, np.uintp(station), antenna] * beam[antenna]
                    if user == owner:
                        sinr[row, block, user] = squared(amplitude)
                    elif station_of[user] == station:
                        noise_and_leakage[user] += squared(amplitude)
                    else:
                        foreign[user] += squared(amplitude)
            for user in range(users):
                sinr[row, block, user] /= noise_and_leakage[user] + foreign[user]
    return sinr, interference, powers
