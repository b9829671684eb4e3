"""The four NR settings in which the network agent is judged. They were fixed before its training.

Each has as many devices as make `priced`, tuned there, lose about 1e-5.
"""

from typing import Any

SETTINGS: dict[str, dict[str, Any]] = {
    "nr-factory": {},
    "short-slots": {"slot_symbols": 2},
    "long-slots": {"slot_symbols": 7},
    "hall": {"hall": "DH"},
}
