"""3GPP's factory hall with many stations, as Sionna draws it. Only the layout is set here."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.physics.factory_hall import HALLS, FactoryHall, place_devices, sionna_seeded
from urllc_env.physics.track import PLACES, SPACING

# Sionna holds every ray of every link at every place at once.
_ANTENNA_LINKS_AT_ONCE = 1500


class Placement(NamedTuple):
    positions: Complexes  # (n,) in metres from the hall's middle, with x along its length
    path_gains: Floats  # (n, S) with shadowing
    has_sight: Bools  # (n, S)


def station_places(kind: str, count: int) -> Complexes:
    """(count,) in rows of cells that are as square as can be. 18 stand as in the standard."""
    length, width, _ = HALLS[kind].size
    rows = max(1, round(np.sqrt(count * width / length)))
    sizes = [len(part) for part in np.array_split(np.arange(count), rows)]
    places = [
        length * ((column + 0.5) / size - 0.5) + 1j * width * ((row + 0.5) / rows - 0.5)
        for row, size in enumerate(sizes)
        for column in range(size)
    ]
    return np.array(places)


def place(
    hall: FactoryHall, rng: np.random.Generator, stations: Complexes, count: int
) -> Placement:
    """`count` devices, with their path loss, shadowing and line of sight to every station."""
    positions = place_devices(rng, hall.kind, count, stations)
    with sionna_seeded(int(rng.integers(2**63))):
        model = hall.model(1, positions, stations, 0 * positions)
        large = model.sample_lsp()
    gains = (10 ** (-large.pathloss.double() / 10) * large.sf)[0].numpy().T
    # Sionna has no public way to ask which links it gave a line of sight.
    return Placement(positions, gains, model._scenario.los[0].numpy().T)


def draw_track(
    hall: FactoryHall, rng: np.random.Generator, stations: Complexes, devices: Placement,
    num_antennas: int,
) -> NDArray[np.complex64]:  # fmt: skip
    """(P, B, n, S, Nt) the fading of `devices`, as each moves along a `Track` of its own.

    In this hall the shadowing is independent of all that shapes the fading, so they can be drawn
    apart.
    """
    count, parts = len(devices.positions), []
    headings = np.exp(2j * np.pi * rng.random(count))
    groups = -(-count * len(stations) * num_antennas // _ANTENNA_LINKS_AT_ONCE)
    with sionna_seeded(int(rng.integers(2**63))):
        for some in np.array_split(np.arange(count), min(groups, count)):
            sight = devices.has_sight[some]
            model = hall.model(
                num_antennas, devices.positions[some], stations, headings[some], sight
            )
            _, response = hall.respond(model, PLACES, hall.carrier / (SPACING * speed_of_light))
            parts.append(response[0, :, 0].permute(3, 4, 0, 1, 2).numpy())
    return np.concatenate(parts, axis=2)
