"""Drawing a network's drops once, into a file."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from urllc_env.arrays import require_count
from urllc_env.feasibility.checkers import Check
from urllc_env.files.drawn import write_drawn
from urllc_env.files.limits import require_bytes
from urllc_env.instances.drawing import stream_rng
from urllc_env.instances.scenario import Scenario
from urllc_env.network.simulation import Network
from urllc_env.network.source import make_network
from urllc_env.physics.track import PLACES

_KEPT = ("path_gains", "positions", "station_positions")


def draw_network_to_file(
    path: Path,
    scenario: Scenario,
    count: int,
    *,
    seed: int,
    stream: str,
    track: Callable[[range], Iterable[Any]] = iter,
) -> None:
    """Save the first `count` drops of a stream, with their channels before any estimation.

    Those are a floor's first slot, or a hall's at the places of each device's track.
    """
    require_count("instances", count)
    rng, source = stream_rng(stream, seed), make_network(scenario.without_error())
    if source.stored_drops is not None:
        source = source.held_out(stream)
    gains = source.size[0] * int(np.prod(source.size)) * (PLACES if scenario.hall else 1)
    require_bytes(f"{count:,} drops", 16 * count * gains, "; draw fewer")
    network = Network(source, 1, Check("duality"))
    drops = []
    channels: list[Any] = []
    for index in track(range(count)):
        episode = source.draw(rng, index)
        drop = episode.drop
        drops.append(drop)
        if drop.track is None:
            network.start([episode])
            channels.append(np.asarray(network.true_channels, np.complex128))
        else:
            channels.append(drop.track * np.sqrt(drop.path_gains)[..., None])
    arrays = {name: np.array([getattr(drop, name) for drop in drops]) for name in _KEPT}
    write_drawn(path, arrays | {"channels": np.array(channels)}, scenario.describe(), stream, seed)
