"""Finding an agent: shipped, saved, in a run folder, or in a Stable-Baselines3 archive."""

import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

from gymnasium import spaces
from stable_baselines3.common.save_util import load_from_zip_file

from agents.policies import EquivariantPolicy, MaskableEquivariantPolicy, env_kind
from agents.saved import AGENT_FILE, read_scorer
from agents.schedulers import Agent, TrafficAgent, scheduler_of
from agents.scorers import PolicyScorer, Scorer, scorer_of

SHIPPED = Path(__file__).parent / "shipped"


def load(
    path: str | PathLike[str] | None = None, *, raw: bool = False, infeasible: str | None = None
) -> Agent:
    """A one-slot agent: the shipped one, or the one at `path`.

    `path` is a run folder (its best checkpoint), a saved agent's folder, or a Stable-Baselines3
    `.zip`. Opening a `.zip` runs pickled code, so name only files that you trust.
    With `raw`, the policy's own mask is taken unrepaired. `infeasible` takes that mask too, and
    treats it as the environment's option of that name does.
    """
    scorer = find_scorer(path or SHIPPED / ("agent-raw" if raw else "agent"))
    agent = scheduler_of(scorer, raw, infeasible)
    if not isinstance(agent, Agent):
        raise ValueError(f"{path} is a traffic agent: use --env traffic, or agents.load_traffic")
    return agent


def load_traffic(
    path: str | PathLike[str] | None = None, *, infeasible: str | None = None
) -> TrafficAgent:
    """An agent for `URLLC-Traffic-v0`: the shipped one, or the one at `path` as in `load`."""
    agent = scheduler_of(find_scorer(path or SHIPPED / "traffic"), infeasible=infeasible)
    if not isinstance(agent, TrafficAgent):
        raise ValueError(f"{path} is a one-slot agent: use agents.load")
    return agent


def load_for(
    env: str,
    path: str | PathLike[str] | None = None,
    raw: bool = False,
    infeasible: str | None = None,
) -> Agent | TrafficAgent:
    """The agent at `path`, or the shipped one, to be judged in the environment named `env`."""
    if env == "traffic" and path:  # a one-slot agent may run on the backlog too
        return scheduler_of(find_scorer(path), raw, infeasible)
    if env == "traffic" and not raw:
        return load_traffic(infeasible=infeasible)
    return load(path, raw=raw, infeasible=infeasible)


def find_scorer(path: str | PathLike[str]) -> Scorer:
    path = Path(path)
    if path.suffix == ".zip" and path.is_file():
        return _unpickle_scorer(path)
    for folder in (path.parent if path.name == AGENT_FILE else path, path / "best"):
        if (folder / AGENT_FILE).is_file():
            return read_scorer(folder)
    raise ValueError(
        f"no agent at {path}: expected a run folder, a folder with {AGENT_FILE}, or a .zip file"
    )


def _unpickle_scorer(path: Path) -> Scorer:
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is not a zip file, or is truncated")
    data, parameters, _ = load_from_zip_file(path, device="cpu")
    if not data or not hasattr(data.get("policy_class"), "get_distribution"):
        raise ValueError(f"{path} holds no Stable-Baselines3 actor-critic policy")
    observations, actions = data["observation_space"], data["action_space"]
    kind = env_kind(observations)
    if not isinstance(actions, spaces.Discrete if kind == "sequential" else spaces.MultiBinary):
        raise ValueError(f"{path} acts in {actions}, which is not the {kind} environment's space")
    policy: Any = data["policy_class"](
        observations, actions, lambda _: 0.0, **data["policy_kwargs"]
    )
    policy.load_state_dict(parameters["policy"])
    # Over time our own scorer means weights, but a policy trained on masks means masks.
    ours = isinstance(policy, EquivariantPolicy | MaskableEquivariantPolicy) and kind != "traffic"
    return scorer_of(policy) if ours else PolicyScorer(policy)
