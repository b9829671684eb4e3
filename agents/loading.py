"""Finding an agent: shipped, saved, in a run folder, or in a Stable-Baselines3 archive."""

from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import baselines
from agents.archives.reading import read_archive
from agents.environments import EARLIER_NETWORK_AGENT, environment
from agents.saved import AGENT_FILE, read_scorer
from agents.scorer import Scorer, single_precision

SHIPPED = Path(__file__).parent / "shipped"


def load(
    path: str | PathLike[str] | None = None,
    *,
    env: str = "mask",
    raw: bool = False,
    infeasible: str | None = None,
) -> Any:
    """The agent at `path`, or the shipped one, as a scheduler for the environment named `env`.

    `path` is a run folder (its best checkpoint), a saved agent's folder, or a Stable-Baselines3
    `.zip`. Opening a `.zip` runs pickled code, so name only files that you trust. "network-v1"
    names the earlier network agent, unless a folder has that name.

    `raw` takes a mask policy's own mask, and repairs it only if it was trained that way. An archive
    does not record that: `infeasible` takes its mask under the environment's rule of that name.
    """
    entry = environment(env)
    path = path or SHIPPED / (entry.shipped_raw if raw else entry.shipped)
    scorer = find_scorer(path)
    if scorer.env not in entry.judges:
        raise ValueError(f"{path} is {environment(scorer.env).kind}")
    agent = resolve_name(environment(scorer.env).scheduler)(scorer, raw, infeasible=infeasible)
    return agent if scorer.env == env else baselines.make(agent, env=env)


def load_traffic(path: str | PathLike[str] | None = None, *, infeasible: str | None = None) -> Any:
    """`load` for "traffic", where the agent must have been trained too."""
    agent = load(path, env="traffic", infeasible=infeasible)
    if agent.scorer.env != "traffic":
        raise ValueError(f"{path} is {environment(agent.scorer.env).kind}")
    return agent


def load_band(
    path: str | PathLike[str] | None = None, *, raw: bool = False, infeasible: str | None = None
) -> Any:
    """Short for `load` with env="band"."""
    return load(path, env="band", raw=raw, infeasible=infeasible)


@single_precision()
def find_scorer(path: str | PathLike[str]) -> Scorer:
    path = Path(path)
    if path == Path(EARLIER_NETWORK_AGENT) and not path.exists():
        path = SHIPPED / path
    if path.suffix.lower() == ".zip" and path.is_file():
        return read_archive(path)
    for folder in (path.parent if path.name == AGENT_FILE else path, path / "best"):
        if (folder / AGENT_FILE).is_file():
            return read_scorer(folder)
    raise ValueError(
        f"no agent at {path}: expected a run folder, a folder with {AGENT_FILE}, or a .zip file"
    )
