"""The exact check: least-power beamformers by uplink-downlink duality. Compiled."""

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.feasibility import uplink
from urllc_env.physics.problem import ProblemBatch
from urllc_env.physics.sinr import squared


def design(problems: ProblemBatch, masks: Bools) -> Complexes:
    """(N, Nt, K) least-power beamformers for `masks` (N, K), zero where a mask does not fit."""
    beams = problems.zero_beams()
    _least_power_beams(problems.channels, problems.sinr_targets, problems.power, masks, beams)
    return beams


@compiled
def _least_power_beams(
    channels: Complexes, targets: Floats, budget: float, masks: Bools, beams: Complexes
) -> None:
    count, num_users, num_antennas = channels.shape
    users = np.empty(num_users, np.int64)
    largest = 0
    for row in range(count):
        largest = max(largest, uplink.list_users(masks[row], users))
    geometry = uplink.empty_geometry(largest, num_antennas)
    work = uplink.workspace_for(largest)
    x = np.empty(largest)
    in_order = np.arange(largest)
    for row in range(count):
        size = uplink.list_users(masks[row], users)
        uplink.gather(geometry, channels[row], targets[row], budget, users, size)
        if uplink.cold_load(geometry, in_order, size, x, work) < np.inf:
            _downlink(geometry, work, users, size, budget, beams[row])


@compiled
def _downlink(
    geometry: uplink.Geometry,
    work: uplink.Workspace,
    users: Ints,
    size: int,
    budget: float,
    beams: Complexes,
) -> None:
    """Point along the uplink's MMSE filters UᴴB, with powers that meet each target exactly."""
    units, system = geometry.units, work.system
    num_antennas = units.shape[1]
    uplink.add_filters(geometry, work, users, size, beams)
    for beam in range(size):
        for row in range(size):
            amplitude = 0j
            for antenna in range(num_antennas):
                amplitude += units[row, antenna] * beams[antenna, users[beam]]
            system[row, beam] = -squared(amplitude)
        system[beam, beam] /= -geometry.targets[beam]
        system[beam, size] = geometry.inverse_snr[beam] * budget
    solved = uplink.solve_m_matrix(system, size)
    for beam in range(size):
        scale = np.sqrt(system[beam, size]) if solved else 0.0
        for antenna in range(num_antennas):
            beams[antenna, users[beam]] *= scale
