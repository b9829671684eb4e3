"""3GPP TR 38.901's indoor factory, as Sionna draws it. Only the cell's layout is set here.

One base station stands in the middle of the hall. Its omnidirectional antennas form a line along
the hall's length, half a wavelength apart. Devices are uniform over the floor.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from urllc_env.arrays import Bools, Complexes, Floats
from urllc_env.names import require_known
from urllc_env.physics.channels import Drop

POWER_DBM, NOISE_DBM = 7.0, -109.4
"""Per block. The noise is thermal over `BLOCK_WIDTH`, with a noise figure of 9 dB."""
BLOCK_WIDTH = 360e3
"""In Hz: twelve subcarriers of 30 kHz."""


class _Hall(NamedTuple):
    size: tuple[float, float, float]
    mast: float


# In metres, from the standard's calibration of sparse or dense clutter and a low or high mast.
HALLS = {
    "SL": _Hall((120.0, 60.0, 10.0), 1.5),
    "DL": _Hall((300.0, 150.0, 10.0), 1.5),
    "SH": _Hall((300.0, 150.0, 10.0), 8.0),
    "DH": _Hall((120.0, 60.0, 10.0), 8.0),
}
_DEVICE_HEIGHT, _LEAST_DISTANCE = 1.5, 1.0
_ON_CPU = {"precision": "single", "device": "cpu"}
# Sionna's seed belongs to the process.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class FactoryHall:
    """A `ChannelModel`. Its gains include path loss and shadowing, and are not normalised."""

    kind: str
    carrier: float
    num_blocks: int | None
    """A block has the gain at its centre frequency."""
    block_width: float = BLOCK_WIDTH
    """In Hz."""

    def __post_init__(self) -> None:
        require_known("hall", self.kind, HALLS)
        if not 0.5e9 <= self.carrier <= 100e9:
            raise ValueError(
                f"TR 38.901 covers carriers from 0.5e9 to 100e9 Hz, got {self.carrier:g}"
            )

    def __call__(
        self, rng: np.random.Generator, count: int, num_users: int, num_antennas: int, /
    ) -> Drop:
        drops = [self._draw(rng, num_users, num_antennas, 0.0, 1.0, 1) for _ in range(count)]
        channels, gains, positions = (np.array(parts) for parts in zip(*drops, strict=True))
        return Drop(channels[:, 0] if self.num_blocks else channels[:, 0, 0], gains, positions)

    def moving(
        self,
        rng: np.random.Generator,
        num_users: int,
        num_antennas: int,
        speed: float,
        slot_length: float,
        slots: int,
    ) -> tuple[Drop, Complexes]:
        """A drop's first slot, and its slots (T, K, Nt) as devices move at `speed` in m/s."""
        series, gains, positions = self._draw(
            rng, num_users, num_antennas, speed, slot_length, slots
        )
        return Drop(series[:1, 0], gains[None], positions[None]), np.ascontiguousarray(series[:, 0])

    def model(
        self,
        num_antennas: int,
        devices: Complexes,
        stations: Complexes,
        velocities: Complexes,
        has_sight: Bools | None = None,
    ) -> Any:
        """Sionna's model of these places. Given `has_sight` (n, S), it has only the fading."""
        import torch
        from sionna.phy.channel import tr38901

        def vectors(flat: Complexes, height: float) -> Any:
            parts = np.stack([flat.real, flat.imag, np.full(len(flat), height)], axis=-1)
            return torch.tensor(parts[None]).float()

        hall, is_whole = HALLS[self.kind], has_sight is None
        arrays = (
            tr38901.PanelArray(1, antennas, "single", "V", "omni", self.carrier, **_ON_CPU)
            for antennas in (1, num_antennas)
        )
        model = tr38901.InF(
            self.carrier,
            *arrays,
            "downlink",
            self.kind,
            hall.size,
            enable_pathloss=is_whole,
            enable_shadow_fading=is_whole,
            **_ON_CPU,
        )
        # Sionna's panels extend along y, so that is the hall's length.
        places = vectors(1j * devices, _DEVICE_HEIGHT), vectors(1j * stations + 0.0, hall.mast)
        bearings = (torch.zeros(1, len(each), 3).float() for each in (devices, stations))
        los = None if has_sight is None else torch.from_numpy(has_sight.T[None].copy())
        model.set_topology(*places, *bearings, vectors(velocities, 0.0), los=los)
        return model

    def respond(self, model: Any, samples: int, rate: float) -> tuple[Any, Any]:
        """Sionna's paths, and their sum in each block, at `rate` samples a second."""
        import torch
        from sionna.phy.channel import cir_to_ofdm_channel

        paths, delays = model(samples, rate)
        frequencies = self.block_width * torch.arange(self.num_blocks or 1, dtype=torch.float32)
        return paths, cir_to_ofdm_channel(frequencies, paths, delays, normalize=False)

    def _draw(
        self,
        rng: np.random.Generator,
        num_users: int,
        num_antennas: int,
        speed: float,
        slot_length: float,
        slots: int,
    ) -> tuple[Complexes, Floats, Complexes]:
        """Channels (T, B, K, Nt), path gains (K,), and positions (K,) from the base station."""
        positions = place_devices(rng, self.kind, num_users, np.zeros(1, np.complex128))
        headings = np.exp(2j * np.pi * rng.random(num_users))
        with sionna_seeded(int(rng.integers(2**63))):
            model = self.model(num_antennas, positions, 0 * positions[:1], speed * headings)
            paths, response = self.respond(model, slots, 1 / slot_length)
        # Both have the axes batch, device, its antenna, base station, its antenna, and two more.
        gains = (paths[0, :, 0, 0].abs() ** 2).sum(dim=2).mean(dim=(1, 2)).double().numpy()
        channels = response[0, :, 0, 0].permute(2, 3, 0, 1).numpy().astype(np.complex128, order="C")
        return channels, gains, positions


def place_devices(
    rng: np.random.Generator, kind: str, count: int, stations: Complexes
) -> Complexes:
    """(count,) uniform over the floor, from its middle, and not right under any of `stations`."""
    positions = np.full(count, stations[0])
    while (near := np.abs(positions[:, None] - stations).min(axis=1) < _LEAST_DISTANCE).any():
        positions[near] = (rng.random((near.sum(), 2)) - 0.5) * HALLS[kind].size[:2] @ [1, 1j]
    return positions


@contextmanager
def sionna_seeded(seed: int) -> Iterator[None]:
    """Seeding Sionna reseeds torch, and so does importing it. Both are undone afterwards."""
    import torch

    with _ONE_AT_A_TIME, torch.random.fork_rng(range(torch.cuda.device_count())), torch.no_grad():
        try:
            from sionna.phy import config
        except ImportError as error:
            raise ValueError(
                "the factory scenario needs Sionna: pip install 'urllc-env[sionna]'"
            ) from error
        before = dict(vars(config))
        try:
            config.seed = seed
            yield
        finally:
            vars(config).update(before)
