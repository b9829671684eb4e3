"""What the users receive of beams that span several stations."""

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.phy.channels import Channels
from urllc_env.network.phy.reception import Reception, SingleComplexes
from urllc_env.physics.sinr import squared


class JointChannels(Channels):
    """`channels` as one array of S·Nt antennas. `receive` takes beams (N, B, S·Nt, U).

    A beam counts as interference from other stations if the strongest station of its own user does
    not serve the user who hears it.

    Args:
        serving: (N, U, S) which stations serve each user.
        strongest: (N, U) each user's strongest station.
        phasors: (N, S) each station's phase error as e^(jφ), or None.
    """

    def __init__(
        self, channels: Channels, serving: Bools, strongest: Ints, phasors: SingleComplexes | None
    ) -> None:
        self._channels = channels
        self._serving = serving
        self._strongest = strongest
        self._phasors = phasors
        self._array: SingleComplexes | None = None

    def array(self) -> SingleComplexes:
        if self._array is None:
            self._array = self._channels.array()
            if self._phasors is not None:
                self._array = self._array * self._phasors[:, None, None, :, None]
        return self._array

    def at_pilots(self, rows: Ints) -> Channels:
        """The pilots do not meet the phase errors."""
        return self._channels.at_pilots(rows)

    def receive(self, beams: Complexes) -> Reception:
        true = self.array()
        by_antenna = true.reshape(*true.shape[:3], -1)
        return Reception(*_receive(by_antenna, beams, self._serving, self._strongest))


@compiled
def _receive(
    true: SingleComplexes, beams: Complexes, serving: Bools, strongest: Ints
) -> tuple[Floats, Floats, Floats]:
    """A `Reception`'s arrays, from `true` (N, B, U, S·Nt) and `beams` (N, B, S·Nt, U)."""
    count, blocks, users, size = true.shape
    sinr = np.zeros((count, blocks, users))
    interference = np.zeros((count, blocks, users))
    powers = np.zeros((count, blocks, users))
    noise_and_leakage = np.empty(users)
    # Only the antennas that carry a beam. Unsigned indices spare Numba its test for negative ones.
    lit = np.empty(size, np.uintp)
    beam = np.empty(size, np.complex128)
    for row in range(count):
        for block in range(blocks):
            links = true[row, block]
            sent = beams[row, block]
            power = powers[row, block]
            foreign = interference[row, block]
            noise_and_leakage[:] = 1
            for antenna in range(size):
                for owner in range(users):
                    power[owner] += squared(sent[antenna, owner])
            for owner in range(users):
                if power[owner] == 0:
                    continue
                width = 0
                for antenna in range(size):
                    if sent[antenna, owner] != 0:
                        lit[width] = antenna
                        beam[width] = sent[antenna, owner]
                        width += 1
                for user in range(users):
                    is_foreign = not serving[row, user, strongest[row, owner]]
                    if power[user] == 0 and not is_foreign:
                        continue
                    amplitude = 0j
                    for entry in range(np.uintp(width)):
                        amplitude += links[user, lit[entry]] * beam[entry]
                    if user == owner:
                        sinr[row, block, user] = squared(amplitude)
                    elif is_foreign:
                        foreign[user] += squared(amplitude)
                    else:
                        noise_and_leakage[user] += squared(amplitude)
            for user in range(users):
                sinr[row, block, user] /= noise_and_leakage[user] + foreign[user]
    return sinr, interference, powers
