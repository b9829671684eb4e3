"""3GPP's factory hall with many stations, as Sionna draws it. Only the layout is set here."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light
from scipy.linalg import solve_triangular

from urllc_env.arrays import Bools, Complexes, Floats, Ints
from urllc_env.physics.factory_hall import HALLS, FactoryHall, place_devices, sionna_seeded
from urllc_env.physics.floor import places_in_rows
from urllc_env.physics.track import PLACES, SPACING

# Sionna holds every ray of every link at every place at once.
_ANTENNA_LINKS_AT_ONCE = 1500
_SHADOWING = 3  # its index among Sionna's large-scale parameters
_SHADOWING_DISTANCE = 10.0  # metres, from table 7.5-6 of TR 38.901


class Placement(NamedTuple):
    positions: Complexes  # (n,) in metres from the hall's middle, with x along its length
    path_gains: Floats  # (n, S) with shadowing
    has_sight: Bools  # (n, S)
    shadowing: Floats  # (n, S) in standard deviations

    def of(self, devices: Ints | slice) -> "Placement":
        return Placement._make(part[devices] for part in self)

    def followed_by(self, more: "Placement") -> "Placement":
        return Placement._make(map(np.concatenate, zip(self, more, strict=True)))


def station_places(kind: str, count: int) -> Complexes:
    """(count,) in rows of cells that are as square as can be. 18 stand as in the standard."""
    length, width, _ = HALLS[kind].size
    return places_in_rows(length, width, count)


def place(
    hall: FactoryHall,
    rng: np.random.Generator,
    stations: Complexes,
    count: int,
    earlier: Placement | None = None,
) -> Placement:
    """`count` devices, with their path loss, shadowing and line of sight to every station.

    Their shadowing continues that of the `earlier` devices of the same drop.
    """
    positions = place_devices(rng, hall.kind, count, stations)
    with sionna_seeded(int(rng.integers(2**63))):
        model = hall.model(1, positions, stations, 0 * positions)
        large = model.sample_lsp()
    gains = (10 ** (-large.pathloss.double() / 10) * large.sf)[0].numpy().T
    # Sionna has no public way to ask for the links' lines of sight, or their shadowing's spread.
    has_sight = model._scenario.los[0].numpy().T
    spread = model._scenario.lsp_log_std[0, :, :, _SHADOWING].double().numpy().T  # in bels
    shadowing = np.log10(large.sf[0].double().numpy().T) / spread
    devices = Placement(positions, gains, has_sight, shadowing)
    if earlier is None:
        return devices
    continued = continued_shadowing(rng, earlier, devices)
    return devices._replace(
        path_gains=gains * 10 ** (spread * (continued - shadowing)), shadowing=continued
    )


def continued_shadowing(rng: np.random.Generator, earlier: Placement, later: Placement) -> Floats:
    """(n, S) for the `later` devices, drawn given the shadowing of the `earlier` ones.

    Sionna correlates only the devices of one call. As there, the links of one station are
    correlated by exp(−distance / 10 m) if both have a line of sight, or neither.
    """
    known = len(earlier.positions)
    positions = np.concatenate([earlier.positions, later.positions])
    has_sight = np.concatenate([earlier.has_sight, later.has_sight])
    nearness = np.exp(-np.abs(positions[:, None] - positions) / _SHADOWING_DISTANCE)
    shadowing = np.empty(later.path_gains.shape)
    for station, sight in enumerate(has_sight.T):
        root = np.linalg.cholesky(nearness * (sight[:, None] == sight))
        past = solve_triangular(root[:known, :known], earlier.shadowing[:, station], lower=True)
        fresh = rng.standard_normal(len(shadowing))
        shadowing[:, station] = root[known:] @ np.concatenate([past, fresh])
    return shadowing


def draw_track(
    hall: FactoryHall,
    rng: np.random.Generator,
    stations: Complexes,
    devices: Placement,
    num_antennas: int,
) -> NDArray[np.complex64]:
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
