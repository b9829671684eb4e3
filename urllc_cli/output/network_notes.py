"""Lines under a network's table: what each method knows, and why it loses packets."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from urllc_cli.output.console import printable
from urllc_cli.output.figures import rate
from urllc_env.network.state import OWN_STATION

_LEAST_SHARE = 0.005
_KNOWLEDGE = {OWN_STATION: "Knows its own station", None: "Does not state what it knows"}


def who_loses(labels: Sequence[str], rows: Sequence[dict[str, Any]]) -> list[str]:
    """Where the causes were collected: their shares, and the device that loses most."""
    lines = []
    for label, row in zip(labels, rows, strict=True):
        shares = sorted((row.get("causes") or {}).items(), key=lambda entry: -entry[1])
        parts = [f"{name} {100 * share:.0f} %" for name, share in shares if share >= _LEAST_SHARE]
        if not parts:
            continue
        lines.append(f"Causes under {label}: {', '.join(parts)}.")
        if weakest := row.get("weakest_devices"):
            device = weakest[0]
            name = f"{printable(device['device'])} in drop {device['drop']}"
            lines[-1] += f" The weakest device is {name}, with {rate(device['miss_rate'])}."
    return lines


def what_they_know(labels: Sequence[str], rows: Sequence[dict[str, Any]]) -> list[str]:
    """A line for each kind of knowledge. Rows of earlier releases lack the key."""
    methods = defaultdict(list)
    for label, row in zip(labels, rows, strict=True):
        if "knows" in row:
            methods[row["knows"]].append(label)
    return [
        f"{_KNOWLEDGE.get(knows) or f'Knows {printable(knows)}'}: {', '.join(names)}."
        for knows, names in methods.items()
    ]
