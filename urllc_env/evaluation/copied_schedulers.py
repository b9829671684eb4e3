"""A scheduler under splitting, whose memory of an episode must go with that episode's copies."""

import copy
import hashlib
import io
import random
from collections.abc import Callable
from typing import Any, Self

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from urllc_env.arrays import Ints
from urllc_env.evaluation.players import NetworkPlayer
from urllc_env.network.simulation import Network
from urllc_env.network.stages.own import OwnStage
from urllc_env.splitting.population import Decider

_SLOTS_TO_SETTLE, _SLOTS_TO_WATCH = 4, 8
"""The first decisions may fill caches. A change in the later ones is taken for memory."""
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


class _SideBySide:
    """One scheduler for all copies. If it has a `copy_rows`, that copies what it remembers."""

    def __init__(self, player: NetworkPlayer, scheduler: Any) -> None:
        self._player = player
        self._scheduler = scheduler

    def decide(self, network: Network) -> NDArray[Any]:
        return self._player.decide(self._player.state_of(network), self._scheduler)

    def copy_rows(self, rows: Ints) -> Self:
        if not hasattr(self._scheduler, "copy_rows"):
            return self
        return type(self)(self._player, self._scheduler.copy_rows(rows))

    def restarted(self, count: int) -> Decider:
        return decider_for(self._player, count)


class _OneEach:
    """A scheduler with a `reset` plays one episode, so each copy gets a deep copy of it."""

    def __init__(self, player: NetworkPlayer, schedulers: list[Any]) -> None:
        self._player = player
        self._schedulers = schedulers

    def decide(self, network: Network) -> NDArray[Any]:
        state = network.state()
        each = [self._player.decide(state[row], own) for row, own in enumerate(self._schedulers)]
        # A failed call gives shares of 0, which must not turn the others' masks into shares.
        if all(action.dtype == np.bool_ or not action.any() for action in each):
            return np.concatenate(each).astype(np.bool_)
        if any(action.dtype == np.bool_ and action.any() for action in each):
            raise ValueError("under splitting, a scheduler must give always masks or always shares")
        return np.concatenate(each).astype(np.float64)

    def copy_rows(self, rows: Ints) -> Self:
        return type(self)(self._player, [copy.deepcopy(self._schedulers[row]) for row in rows])

    def restarted(self, count: int) -> Decider:
        return decider_for(self._player, count)


def decider_for(player: NetworkPlayer, count: int) -> Decider:
    """The `player`'s scheduler, at the start of `count` episodes."""
    scheduler = player.scheduler
    if hasattr(scheduler, "copy_rows"):
        player.restart()
        return _SideBySide(player, scheduler.copy_rows(np.zeros(count, np.int64)))
    if not callable(getattr(scheduler, "reset", None)):
        return _SideBySide(player, scheduler)
    schedulers = []
    for _ in range(count):
        player.restart()
        schedulers.append(copy.deepcopy(scheduler))
    return _OneEach(player, schedulers)


def require_copyable(name: str, player: NetworkPlayer, network: Network) -> None:
    """Refuse a scheduler or a stage whose memory cannot be copied. It plays some of `network`."""
    scheduler = player.scheduler
    # What must stay as it is, and what to do if it does not.
    watched = {
        stage.name: (stage.stage, "a method copy_rows(rows, rng)")
        for stage in network.stages
        if isinstance(stage, OwnStage) and not hasattr(stage.stage, "copy_rows")
    }
    if not hasattr(scheduler, "copy_rows") and not callable(getattr(scheduler, "reset", None)):
        watched[name] = (scheduler, "a method reset(), so that each copy gets its own")
    player.restart()

    def digests_after(slots: int) -> dict[str, bytes]:
        for _ in range(slots):
            network.send(player.decide(network.state(), scheduler))
        return {
            owner: _unless_it_fails(owner, lambda thing=thing: _digest(thing))  # type: ignore[misc]
            for owner, (thing, _) in watched.items()
        }

    before = digests_after(_SLOTS_TO_SETTLE)
    for _ in range(_SLOTS_TO_WATCH):
        for owner, digest in digests_after(1).items():
            if digest != before[owner]:
                raise ValueError(
                    f"{owner} changes as it plays, and splitting cannot copy that with an "
                    f"episode; give it {watched[owner][1]}, or use the estimator count"
                )
    network.play_slot(np.zeros(network.shape))
    network.copy_rows(np.zeros(1, np.int64), np.random.default_rng(0))  # its stages may refuse
    _unless_it_fails(name, lambda: decider_for(player, 1).copy_rows(np.zeros(2, np.int64)))


def _unless_it_fails(owner: str, attempt: Callable[[], Any]) -> Any:
    try:
        return attempt()
    except Exception as error:
        raise ValueError(
            f"splitting cannot copy {owner} ({type(error).__name__}: {error}); "
            "use the estimator count"
        ) from error


class _WithoutGenerators(cloudpickle.Pickler):  # type: ignore[misc]
    """Random draws are no memory: copies may share a generator."""

    def persistent_id(self, thing: Any) -> str | None:
        return "generator" if isinstance(thing, _GENERATORS) else None


def _digest(thing: Any) -> bytes:
    file = io.BytesIO()
    _WithoutGenerators(file).dump(thing)
    return hashlib.sha256(file.getvalue()).digest()
