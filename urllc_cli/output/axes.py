"""What a plot's axis calls each setting."""

from typing import NamedTuple

from urllc_cli.output.tables import Row


class Axis(NamedTuple):
    label: str
    unit: float = 1
    """The label's unit, in the setting's own."""


_AXES = {
    "num_users": Axis("candidate users $K$"),
    "num_antennas": Axis("antennas $N_t$"),
    "num_blocks": Axis("blocks $B$"),
    "blocklength": Axis("blocklength $n$"),
    "bits": Axis("packet size (bits)"),
    "error_prob": Axis(r"error probability $\epsilon$"),
    "snr_db": Axis("SNR (dB)"),
    "coding_gap_db": Axis("coding gap (dB)"),
    "csi_error_db": Axis("estimation error (dB)"),
    "pilot_snr_db": Axis("pilot SNR (dB)"),
    "estimate_age": Axis("age of the estimate (ms)", 1e-3),
    "cell_radius": Axis("cell radius (m)"),
    "speed": Axis("speed (m/s)"),
    "carrier": Axis("carrier frequency (GHz)", 1e9),
    "correlation": Axis("channel correlation between slots"),
    "block_correlation": Axis("channel correlation between blocks"),
    "arrival_rate": Axis("load (packets per slot and user)"),
    "deadline": Axis("deadline (slots)"),
    "burst_length": Axis("mean burst length (slots)"),
    "slot_length": Axis("slot length (ms)", 1e-3),
    "pilot_period": Axis("slots between pilots"),
    "feedback_delay": Axis("feedback delay (slots)"),
    "num_stations": Axis("stations"),
    "num_devices": Axis("devices in all"),
    "station_spacing": Axis("distance between stations (m)"),
    "cluster_size": Axis("stations that serve a device"),
    "phase_error_deg": Axis("phase error (degrees)"),
    "bandwidth": Axis("bandwidth (MHz)", 1e6),
    "subcarrier_spacing": Axis("subcarrier spacing (kHz)", 1e3),
    "slot_symbols": Axis("OFDM symbols in a slot"),
    "block_prbs": Axis("resource blocks (PRBs) in a block"),
    "overhead": Axis("share of pilots and control"),
    "total_power_dbm": Axis("a station's power (dBm)"),
    "noise_figure_db": Axis("noise figure (dB)"),
    "latency": Axis("latency limit (ms)", 1e-3),
    "period": Axis("period between a device's packets (ms)", 1e-3),
    "pilot_interval": Axis("time between pilots (ms)", 1e-3),
}
_OVER_TIME = {"num_users": Axis("users $K$")}
_ON_A_NETWORK = {
    "num_users": Axis("devices per station $K$"),
    "num_antennas": Axis("antennas per station $N_t$"),
    "snr_db": Axis("a block's transmit power over the noise (dB)"),
    "arrival_rate": Axis("load (packets per slot and device)"),
}


def axis_of(setting: str, row: Row) -> Axis:
    """In the terms of the environment that `row` is a result of."""
    axes = dict(_AXES)
    if "miss_rate" in row:
        axes |= _OVER_TIME
    if "blocks_used" in row:
        axes |= _ON_A_NETWORK
    return axes.get(setting, Axis(setting.replace("_", " ")))
