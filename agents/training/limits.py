"""Refusing a run that cannot fit in memory, before anything large is built.

Each estimate is a lower bound, so no run that would fit is refused.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from agents.environments import environment
from agents.training.config import ON_PRICED, TrainConfig
from urllc_env.instances.sources import ProblemSource
from urllc_env.network.features import FEATURES

_GIB = 2**30
_ASSUMED_MEMORY = 64 * _GIB
"""Where the system does not tell."""
_SINGLE, _DOUBLE, _COMPLEX = 4, 8, 16
_BYTES_PER_WEIGHT = 4 * _SINGLE
"""Itself, its gradient and Adam's two moments."""
_BYTES_PER_OBJECT = 500
"""What Python spends on a problem or an environment, beside its channels."""
_SQUARE_LAYERS = 6
"""Of the agent on `priced`."""
_SIZE_SETTINGS = "width, rounds, num_envs, rollout, batch_size or validation_size"


def require_memory(config: TrainConfig, source: ProblemSource) -> None:
    """`config` has its defaults filled in."""
    memory = machine_memory()
    for names, needed in _needs(config, source):
        if needed > memory:
            settings = " with ".join(f"{name} {getattr(config, name):,}" for name in names)
            raise ValueError(
                f"{settings} would need over {needed / _GIB:,.0f} GiB of memory; this machine has "
                f"{memory / _GIB:,.0f} GiB"
            )


@contextmanager
def naming_sizes() -> Iterator[None]:
    """Where memory runs out all the same, say which settings use it."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        # Torch has no error of its own for the CPU's memory.
        words = str(error)
        if isinstance(error, MemoryError) or "allocate memory" in words or "out of memory" in words:
            raise MemoryError(f"the run ran out of memory; lower {_SIZE_SETTINGS}") from error
        raise


def machine_memory() -> int:
    """In bytes."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        return _ASSUMED_MEMORY


def _needs(config: TrainConfig, source: ProblemSource) -> Iterator[tuple[tuple[str, ...], int]]:
    """Each large thing that a run holds: the settings that size it, and its bytes."""
    entry = environment(config.env)
    width = config.count("width")
    num_envs = config.count("num_envs")
    steps = num_envs * config.count("rollout")
    users = source.num_users * (getattr(source, "num_stations", None) or 1)
    blocks = source.num_blocks or 1
    gains = blocks * users * source.num_antennas
    problem = _BYTES_PER_OBJECT + _COMPLEX * gains

    yield ("num_envs",), num_envs * problem
    if "warm_up" not in entry.settings:  # episodes over time are drawn as they are played
        yield ("validation_size",), config.count("validation_size") * problem
    if config.pool is not None:
        yield ("pool",), config.pool * _COMPLEX * gains

    observation = _SINGLE * (users if config.observation == "features" else 2 * gains)
    if config.algo in ("ppo", "a2c"):
        yield ("rollout", "num_envs"), steps * observation
    elif config.algo == "sac":
        yield ("batch_size",), 2 * config.batch_size * observation  # before and after the step
    if config.policy != "equivariant":
        return

    if config.algo in ON_PRICED:
        yield ("width",), _BYTES_PER_WEIGHT * _SQUARE_LAYERS * width**2
        yield ("rollout", "num_envs"), _DOUBLE * steps
        return
    if entry.has_stations:
        weights = len(FEATURES) * width
        yield ("width",), _BYTES_PER_WEIGHT * weights
        if config.algo == "evolution":  # each episode has weights of its own
            yield ("width", "num_envs"), _DOUBLE * num_envs * (weights + users * width)
            yield ("rollout", "num_envs"), _DOUBLE * steps
        else:
            yield (
                ("rollout", "num_envs", "width"),
                _DOUBLE * steps * users * (len(FEATURES) + width),
            )
        return
    rounds = config.count("rounds")
    # A round has at least two square layers, and keeps at least two of their results for each user.
    yield ("width", "rounds"), _BYTES_PER_WEIGHT * 2 * rounds * width**2
    rows = min(config.batch_size, steps) if config.algo == "ppo" else num_envs
    batch = "batch_size" if config.algo == "ppo" else "num_envs"
    yield ("width", "rounds", batch), _SINGLE * 2 * rounds * width * rows * users
