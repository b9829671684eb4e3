"""Drawing a scenario's channels once, to keep them."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from urllc_env.arrays import require_count
from urllc_env.files.drawn import write_drawn
from urllc_env.files.limits import require_bytes
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.streams import ProblemStream, held_out_rng
from urllc_env.names import require_known
from urllc_env.physics.problem import ProblemBatch

STREAMS = ("test", "validation", "train")


def stream_rng(stream: str, seed: int) -> np.random.Generator:
    require_count("seed", seed, least=0)
    require_known("stream", stream, STREAMS)
    return np.random.default_rng(seed) if stream == "train" else held_out_rng(stream, seed)


def draw_to_file(
    path: Path,
    scenario: Scenario,
    count: int,
    *,
    seed: int,
    stream: str,
    track: Callable[[range], Iterable[Any]] = iter,
) -> None:
    """Save the channels of the first `count` problems of a stream, before any estimation."""
    require_count("instances", count)
    rng = stream_rng(stream, seed)
    gains = count * (scenario.num_blocks or 1) * scenario.num_users * scenario.num_antennas
    require_bytes(f"{count:,} instances", 16 * gains, "; draw fewer")
    problems = ProblemStream(scenario.without_error(), rng)
    drawn = ProblemBatch.join([problems.take(1) for _ in track(range(count))])
    arrays = {
        "channels": drawn.channels,
        "path_gains": drawn.path_gains,
        "positions": drawn.positions,
        "picks": scenario.picks_of(drawn),
    }
    kept = {name: array for name, array in arrays.items() if array is not None}
    write_drawn(path, kept, scenario.describe(), stream, seed)
