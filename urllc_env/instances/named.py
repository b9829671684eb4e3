"""The settings of the named scenarios, where they differ from the defaults."""

from typing import Any

from urllc_env.instances.derived import USUAL_FRAME, WALKING_SPEED
from urllc_env.physics.factory_hall import NOISE_DBM, POWER_DBM

NETWORK_CARRIER = 4e9
NETWORK_BLOCK_CORRELATION = 0.5
_BUDGET = {"snr_db": POWER_DBM - NOISE_DBM}
_NETWORK_LINK = {"carrier": NETWORK_CARRIER, "csi_error_db": -15.0, "coding_gap_db": 2.0}
_FLOOR = {**_NETWORK_LINK, "block_correlation": NETWORK_BLOCK_CORRELATION}

NAMED_SETTINGS: dict[str, dict[str, Any]] = {
    "paper": {"cell_radius": 300.0},
    "hotspot": {},
    "mixed": {
        "num_users": 12,
        "bits_choices": (64, 128, 256),
        "error_prob_choices": (1e-5, 1e-7, 1e-9),
    },
    "dense": {"num_users": 16, "num_antennas": 8},
    "ultra-dense": {"num_users": 32, "num_antennas": 8},
    "band": {"num_users": 32, "cell_radius": 50.0, "num_blocks": 8},
    "wide": {"num_users": 64, "cell_radius": 50.0, "num_blocks": 16},
    "factory": {
        "num_users": 64,
        "num_antennas": 8,
        "num_blocks": 16,
        "hall": "DH",
        "carrier": 4e9,
        **_BUDGET,
    },
    "workshop": {"num_stations": 6, "num_users": 10, "num_blocks": 4, **_BUDGET, **_FLOOR},
    "plant": {"num_stations": 18, "num_users": 20, "num_blocks": 8, **_BUDGET, **_FLOOR},
    "factory-network": {
        "num_stations": 18,
        "num_users": 10,
        "num_blocks": 4,
        "hall": "DH",
        **_BUDGET,
        **_NETWORK_LINK,
    },
    "nr-factory": {
        "floor_size": (120.0, 50.0),
        "num_stations": 12,
        "num_devices": 240,
        "speed": WALKING_SPEED,
        **USUAL_FRAME,
        **_FLOOR,
    },
}
