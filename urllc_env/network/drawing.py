"""Drawing a network's drops once, into a file."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from urllc_env.arrays import require_count
from urllc_env.files.drawn import write_drawn
from urllc_env.files.limits import require_bytes
from urllc_env.instances.drawing import stream_rng
from urllc_env.instances.scenario import Scenario
from urllc_env.network.links import Links
from urllc_env.network.source import make_network
from urllc_env.physics.floor import NetworkDrop
from urllc_env.physics.track import PLACES


def draw_network_to_file(
    path: Path, scenario: Scenario, count: int, *, seed: int, stream: str,
    track: Callable[[range], Iterable[Any]] = iter,
) -> None:  # fmt: skip
    """Save the first `count` drops of a stream, with their channels before any estimation.

    Those are a floor's first slot, or a hall's at the places of each device's track.
    """
    require_count("instances", count)
    rng, source = stream_rng(stream, seed), make_network(scenario.without_error())
    if source.kept is not None:
        source = source.held_out(stream)
    gains = source.size[0] * int(np.prod(source.size)) * (PLACES if scenario.hall else 1)
    require_bytes(f"{count:,} drops", 16 * count * gains, "; draw fewer")
    drops, channels, links = [], [], Links(source, 1, 0)
    for index in track(range(count)):
        drops.append((episode := source.draw(rng, index)).drop[:3])
        if (fading := episode.drop.track) is None:
            links.start([episode], np.zeros(1, np.int64))
            links.open_slot(np.zeros(1, np.int64), np.zeros(1, np.int64))
            fading = links.measured
        channels.append(fading * np.sqrt(episode.drop.path_gains)[..., None])
    arrays = dict(zip(NetworkDrop._fields, map(np.array, zip(*drops, strict=True)), strict=False))
    write_drawn(path, arrays | {"channels": np.array(channels)}, scenario.describe(), stream, seed)
