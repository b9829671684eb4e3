"""A 5G NR frame: from hertz, seconds and dBm to the blocks and slots that the simulator counts."""

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from urllc_env.arrays import as_floats, as_positive, require_count

SUBCARRIERS_PER_PRB = 12
SLOT_SYMBOLS = (2, 4, 7, 14)
THERMAL_NOISE_DBM_PER_HZ = -174.0
_SYMBOLS_PER_SECOND_AT_15_KHZ = 14_000  # with the normal cyclic prefix
_ROUNDING = 1e-9
"""Decimal inputs are inexact in binary, so a count this near a whole number is that number."""
_SECONDS_BELOW = {"latency": 0.3, "period": 3600, "pilot_interval": 1}
"""Larger values are mistaken milliseconds, or span more slots than a simulation holds."""


class _Numerology(NamedTuple):
    decoding_symbols: float
    """N1 of TS 38.214, capability 2: from the end of a transmission to its acknowledgement."""
    preparation_symbols: float
    """N2, likewise: from a grant to its transmission."""
    prbs: dict[int, int]
    """TS 38.101-1, table 5.3.2-1: the resource blocks in each bandwidth, in MHz."""


# fmt: off
_NUMEROLOGIES = {
    15e3: _Numerology(3, 5, {
        3: 15, 5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242, 50: 270,
    }),
    30e3: _Numerology(4.5, 5.5, {
        5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133,
        60: 162, 70: 189, 80: 217, 90: 245, 100: 273,
    }),
    60e3: _Numerology(9, 11, {
        10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65,
        60: 79, 70: 93, 80: 107, 90: 121, 100: 135,
    }),
}
# fmt: on

_DERIVED = (
    "num_prbs",
    "num_blocks",
    "block_width",
    "slot_length",
    "blocklength",
    "snr_db",
    "processing_time",
    "deadline",
    "feedback_delay",
    "pilot_period",
    "arrival_rate",
)


@dataclass(frozen=True, kw_only=True)
class NRFrame:
    """The numerology, link budget and timing of a network, and what follows from them.

    Attributes:
        bandwidth: Of the carrier, in Hz.
        subcarrier_spacing: 15e3, 30e3 or 60e3 Hz.
        slot_symbols: OFDM symbols in a scheduling slot: 2, 4, 7 or 14.
        block_prbs: Physical resource blocks (PRBs) of 12 subcarriers in one block.
        overhead: The share of the resource elements that pilots and control take.
        total_power_dbm: Of one station, over the whole band.
        noise_figure_db: Of a device.
        latency: Seconds within which a packet must be decoded.
        period: Seconds between a device's packets.
        pilot_interval: Seconds between channel estimates.
    """

    bandwidth: float
    subcarrier_spacing: float
    slot_symbols: int
    block_prbs: int
    overhead: float
    total_power_dbm: float
    noise_figure_db: float
    latency: float
    period: float
    pilot_interval: float

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if as_floats(name, value).ndim:
                raise ValueError(f"{name} must be one value, got {value!r}")
        self._check_band()
        self._check_budget()
        self._check_timing()

    @property
    def num_prbs(self) -> int:
        return self._numerology.prbs[round(self.bandwidth / 1e6)]

    @property
    def bandwidths(self) -> list[float]:
        """All that NR has at this subcarrier spacing, in Hz and rising."""
        return [1e6 * megahertz for megahertz in self._numerology.prbs]

    @property
    def num_blocks(self) -> int:
        """B. The PRBs that fill no whole block stay unused."""
        return self.num_prbs // self.block_prbs

    @property
    def block_width(self) -> float:
        """In Hz."""
        return float(SUBCARRIERS_PER_PRB * self.block_prbs * self.subcarrier_spacing)

    @property
    def symbol_length(self) -> float:
        """In seconds, with the cyclic prefix."""
        return 1 / self._symbol_rate

    @property
    def slot_length(self) -> float:
        """In seconds."""
        return self.slot_symbols / self._symbol_rate

    @property
    def blocklength(self) -> int:
        """n: the channel uses that carry data in one block and slot."""
        elements = SUBCARRIERS_PER_PRB * self.block_prbs * self.slot_symbols
        return math.floor(elements * (1 - self.overhead) + _ROUNDING)

    @property
    def block_power_dbm(self) -> float:
        return self.total_power_dbm - 10 * math.log10(self.num_blocks)

    @property
    def block_noise_dbm(self) -> float:
        return THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(self.block_width) + self.noise_figure_db

    @property
    def snr_db(self) -> float:
        """A block's power over its noise, before path loss."""
        return self.block_power_dbm - self.block_noise_dbm

    @property
    def processing_time(self) -> float:
        """The seconds of the latency that encoding and decoding take: (N1 + N2)/2 symbols."""
        return self._processing_symbols / self._symbol_rate

    @property
    def deadline(self) -> int:
        """The slots in which a packet may be sent, if it arrives at a slot's start."""
        return math.floor((self.latency - self.processing_time) / self.slot_length + _ROUNDING)

    @property
    def feedback_delay(self) -> int:
        """The slots between a transmission and the first that can answer its outcome.

        The device decodes, its acknowledgement takes a symbol, and the station prepares anew.
        """
        symbols = self._numerology.decoding_symbols + 1 + self._processing_symbols
        return math.ceil(symbols / self.slot_symbols)

    @property
    def pilot_period(self) -> int:
        """`pilot_interval` in the nearest number of slots, and at least one."""
        return max(1, math.floor(self.pilot_interval / self.slot_length + 0.5 + _ROUNDING))

    @property
    def arrival_rate(self) -> float:
        """Packets per slot and device."""
        return min(1.0, self.slot_length / self.period)

    def describe(self) -> dict[str, Any]:
        """The inputs and the derived values, for JSON."""
        return asdict(self) | {name: getattr(self, name) for name in _DERIVED}

    @property
    def _numerology(self) -> _Numerology:
        return _NUMEROLOGIES[self.subcarrier_spacing]

    @property
    def _symbol_rate(self) -> float:
        return _SYMBOLS_PER_SECOND_AT_15_KHZ * self.subcarrier_spacing / 15e3

    @property
    def _processing_symbols(self) -> float:
        return (self._numerology.decoding_symbols + self._numerology.preparation_symbols) / 2

    def _check_band(self) -> None:
        if self.subcarrier_spacing not in _NUMEROLOGIES:
            raise ValueError(
                f"subcarrier_spacing must be 15e3, 30e3 or 60e3 Hz, got {self.subcarrier_spacing:g}"
            )
        widths = self._numerology.prbs
        if self.bandwidth / 1e6 not in widths:
            raise ValueError(
                f"NR has no bandwidth of {self.bandwidth:g} Hz at a subcarrier_spacing of "
                f"{self.subcarrier_spacing / 1e3:g} kHz. Choose from: "
                + ", ".join(f"{megahertz}e6" for megahertz in widths)
            )
        require_count("slot_symbols", self.slot_symbols)
        if self.slot_symbols not in SLOT_SYMBOLS:
            raise ValueError(f"slot_symbols must be 2, 4, 7 or 14, got {self.slot_symbols}")
        require_count("block_prbs", self.block_prbs)
        if self.block_prbs > self.num_prbs:
            raise ValueError(
                f"block_prbs is {self.block_prbs}, but the bandwidth has only {self.num_prbs} PRBs"
            )
        if not 0 <= self.overhead < 1 or self.blocklength < 1:
            raise ValueError(
                f"overhead must be a share from 0 to below 1 that leaves a channel use in a "
                f"block, got {self.overhead:g}"
            )

    def _check_budget(self) -> None:
        if not abs(self.total_power_dbm) <= 100:
            raise ValueError(
                f"total_power_dbm must lie between -100 and 100, got {self.total_power_dbm:g}"
            )
        if not 0 <= self.noise_figure_db <= 100:
            raise ValueError(
                f"noise_figure_db must lie between 0 and 100, got {self.noise_figure_db:g}"
            )

    def _check_timing(self) -> None:
        for name, limit in _SECONDS_BELOW.items():
            if (seconds := as_positive(name, getattr(self, name))) >= limit:
                raise ValueError(
                    f"{name} is in seconds, and must be below {limit}; got {seconds:g}"
                )
        slot = f"a slot of {self.slot_length:.6g} s"
        if self.deadline < 1:
            raise ValueError(
                f"a latency of {self.latency:g} s does not hold {slot} after "
                f"{self.processing_time:.6g} s of processing; raise it, or lower slot_symbols"
            )
        if self.period / self.slot_length < 1 - _ROUNDING:
            raise ValueError(f"a period of {self.period:g} s is shorter than {slot}")
