"""A run's learner, with the weights that it starts from: new, another agent's, or its own."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from agents.environments import EARLIER_NETWORK_AGENT, environment
from agents.loading import SHIPPED, find_scorer
from agents.saved import AGENT_FILE, read_manifest, read_tensors
from agents.scorer import Scorer
from agents.stations.scheduler import StationScorer
from agents.training.algorithms.central_critic import CentralActorCritic
from agents.training.algorithms.dual_descent import DualDescent
from agents.training.algorithms.evolution import Evolution
from agents.training.algorithms.playout_gradient import PlayoutGradient
from agents.training.algorithms.priced_learner import ForkedEvolution, Pathwise, PricedLearner
from agents.training.algorithms.rloo import RLOO
from agents.training.algorithms.stock import StockLearner
from agents.training.config import ON_UTILITY_PLUS, TrainConfig
from agents.training.learner import Learner, Task
from agents.training.setting import Setting
from urllc_env.network.stages.keywords import part_stages

SHIPPED_INIT = "shipped"
LEARNERS: dict[str, Callable[[Task], Learner]] = {
    "ppo": StockLearner,
    "a2c": StockLearner,
    "sac": StockLearner,
    "rloo": RLOO,
    "playout": PlayoutGradient,
    "dual": DualDescent,
    "hybrid": PricedLearner,
    "pathwise": Pathwise,
    "forks": ForkedEvolution,
    "evolution": Evolution,
    "central-critic": CentralActorCritic,
}


def new_learner(task: Task) -> Learner:
    """Untrained, or with the weights of the agent that `init` names."""
    path = init_path(task.config)
    if path is None:
        return LEARNERS[str(task.config.algo)](task)
    given = find_scorer(path)
    learner = _learner_like(given, task)
    own = learner.scorer()
    if given.describe() != own.describe():
        raise ValueError(f"{task.config.init} is {given.describe()}, but this run {own.describe()}")
    own.module.load_state_dict(given.module.state_dict())
    if task.source.has_error and "estimates" not in getattr(own.module, "inputs", ["estimates"]):
        warnings.warn(
            f"{task.config.init} does not read the error level, so neither will this agent",
            stacklevel=2,
        )
    return learner


def resumed_learner(task: Task, checkpoint: Path, steps: int) -> Learner:
    """As it was when it saved `checkpoint`, after so many `steps`."""
    learner = _learner_like(find_scorer(checkpoint), task)
    learner.restore(read_tensors(checkpoint, read_manifest(checkpoint)["files"]["learner"]))
    learner.steps = steps
    return learner


def init_path(config: TrainConfig) -> Path | None:
    """An agent in a folder named "shipped" wins over the word for the shipped agent."""
    if config.init is None:
        return None
    path = Path(config.init)
    is_there = (path / AGENT_FILE).exists() or (path / "best" / AGENT_FILE).exists()
    if config.init == SHIPPED_INIT and not is_there:
        is_earlier = config.algo in ON_UTILITY_PLUS
        return SHIPPED / (EARLIER_NETWORK_AGENT if is_earlier else environment(config.env).shipped)
    return path


def needs_earlier_agent(config: TrainConfig, setting: Setting) -> bool:
    """Whether a run on a network has something that only `ON_UTILITY_PLUS` take by default."""
    if not environment(config.env).has_stations:
        return False
    is_its_mix = isinstance(setting.scenario, str) and setting.scenario == "curriculum-network"
    if is_its_mix or part_stages(setting.options)[0]:
        return True
    path = init_path(config) if config.algo is None else None
    return path is not None and isinstance(find_scorer(path), StationScorer)


def _learner_like(scorer: Scorer, task: Task) -> Learner:
    """A neural network that goes on keeps what it reads. A new one reads all that it is shown."""
    inputs = list(getattr(scorer.module, "inputs", ()))
    return LEARNERS[str(task.config.algo)](replace(task, inputs=inputs))
