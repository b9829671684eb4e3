"""One counted test episode again, slot by slot, in the environment."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from urllc_env.envs.network import NetworkEnv
from urllc_env.evaluation.kinds import NetworkKind
from urllc_env.evaluation.limits import MOST_SCORED, MOST_WARM_UP, require_at_most
from urllc_env.evaluation.players import NetworkPlayer
from urllc_env.evaluation.traffic_result import COUNT
from urllc_env.instances.streams import held_out_rng
from urllc_env.network.source import NetworkSource
from urllc_env.network.state import NetworkState


class Step(NamedTuple):
    """One slot of a replay."""

    slot: int
    """From the start of the warm-up, as in a trace."""
    is_counted: bool
    """The warm-up is over, so the packets in `info["missed"]` are in the result."""
    state: NetworkState
    """What the scheduler was shown."""
    action: NDArray[Any]
    """(B, U) its answer."""
    info: dict[str, Any]
    """The environment's, with "true_channels"."""
    env: NetworkEnv
    """After the slot. `env.render()` draws it, if there is a `render_mode`."""


def replay(
    scheduler: Any,
    source: NetworkSource,
    episode: int,
    *,
    warm_up: int,
    seed: int = 0,
    split: str | None = None,
    fixed_drops: int | None = None,
    render_mode: str | None = None,
) -> Iterator[Step]:
    """Play the episode of that number, from 0, as `evaluate_traffic` counted it.

    It loses the same packets, unless the scheduler draws random numbers or remembers earlier
    episodes. The scheduler's errors are raised, so that a debugger stops in them.

    Args:
        warm_up: The `warm_up` of the result. Another one gives other channels and packets.
        seed, split, fixed_drops: As they were given to `evaluate_traffic`.
    """
    if not isinstance(source, NetworkSource):
        raise ValueError("replay takes a network, as make_network gives")
    require_at_most("episode", episode, MOST_SCORED, least=0)
    require_at_most("warm_up", warm_up, MOST_WARM_UP, least=0)
    kind = NetworkKind(source, split).prepared(COUNT, fixed_drops, held_out_rng(split, seed))
    rng = held_out_rng(split, seed)
    kind.skip(rng, range(episode))
    player = NetworkPlayer(scheduler, kind.source, warm_up, tolerant=False)
    env = NetworkEnv(kind.source, record=True, render_mode=render_mode)  # type: ignore[arg-type]
    env.simulator.take_over(player.start([kind.source.draw(rng, episode, warm_up)]))
    return _steps(player, env, warm_up)


def _steps(player: NetworkPlayer, env: NetworkEnv, warm_up: int) -> Iterator[Step]:
    network = env.simulator.network
    player.restart()
    for slot in range(network.length):
        if 0 < slot == warm_up and not network.source.generates_warm_up:
            network.forget()
            player.restart()
        state = env.network_state()
        (action,) = player.decide(env.network_state(), player.scheduler)
        env.simulator.expect("mask" if action.dtype == np.bool_ else "power")
        info = env.step(action.ravel())[4]
        yield Step(slot, slot >= warm_up, state, action, info, env)
