"""Finding an agent: shipped, saved, in a run folder, or in a Stable-Baselines3 archive."""

from os import PathLike
from pathlib import Path
from typing import Any, cast

from agents.archives.reading import read_archive
from agents.band.scheduler import BandAgent
from agents.environments import environment
from agents.saved import AGENT_FILE, read_scorer
from agents.schedulers import Agent, TrafficAgent, scheduler_of
from agents.scorer import Scorer

SHIPPED = Path(__file__).parent / "shipped"


def load(
    path: str | PathLike[str] | None = None, *, raw: bool = False, infeasible: str | None = None
) -> Agent:
    """A one-slot agent: the shipped one, or the one at `path`.

    `path` is a run folder (its best checkpoint), a saved agent's folder, or a Stable-Baselines3
    `.zip`. Opening a `.zip` runs pickled code, so name only files that you trust.

    `raw` takes a mask policy's own mask, and repairs it only if it was trained that way. An archive
    does not record that: `infeasible` takes its mask under the environment's rule of that name.
    """
    return cast(Agent, load_for("mask", path, raw, infeasible))


def load_traffic(
    path: str | PathLike[str] | None = None, *, infeasible: str | None = None
) -> TrafficAgent:
    """An agent for `URLLC-Traffic-v0`: the shipped one, or the one at `path` as in `load`."""
    agent = load_for("traffic", path, infeasible=infeasible)
    if not isinstance(agent, TrafficAgent):
        raise ValueError(f"{path} is {environment(agent.scorer.env).kind}")
    return agent


def load_band(
    path: str | PathLike[str] | None = None, *, raw: bool = False, infeasible: str | None = None
) -> BandAgent:
    """An agent for bands: the shipped one, or the one at `path` as in `load`."""
    return cast(BandAgent, load_for("band", path, raw, infeasible))


def load_for(
    env: str,
    path: str | PathLike[str] | None = None,
    raw: bool = False,
    infeasible: str | None = None,
) -> Any:
    """The agent at `path`, or the shipped one, to be scored in the environment named `env`."""
    entry = environment(env)
    scorer = find_scorer(path or SHIPPED / (entry.shipped_raw if raw else entry.shipped))
    if scorer.env not in entry.judges:
        raise ValueError(f"{path} is {environment(scorer.env).kind}")
    return scheduler_of(scorer, raw, infeasible)


def find_scorer(path: str | PathLike[str]) -> Scorer:
    path = Path(path)
    if path.suffix.lower() == ".zip" and path.is_file():
        return read_archive(path)
    for folder in (path.parent if path.name == AGENT_FILE else path, path / "best"):
        if (folder / AGENT_FILE).is_file():
            return read_scorer(folder)
    raise ValueError(
        f"no agent at {path}: expected a run folder, a folder with {AGENT_FILE}, or a .zip file"
    )
