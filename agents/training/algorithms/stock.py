"""Stable-Baselines3's PPO, A2C and SAC as a `Learner`."""

from typing import Any

from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy, MultiInputActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor
from torch.optim import Optimizer

from agents.environments import environment
from agents.network_scorers import scorer_of
from agents.policies import EquivariantPolicy, MaskableEquivariantPolicy
from agents.scorer import Scorer
from agents.training import tensors
from agents.training.envs import training_env
from agents.training.learner import MOST_LOG_POINTS, Monitor, Task

_SAC_REPLAY_SIZE = 200_000
_SAC_WIDTHS = (128, 128)
_SAC_TEMPERATURE = "temperature/log"


class StockLearner:
    """Its state leaves out SAC's replay buffer."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._env = training_env(task)
        build = _sac if task.config.algo == "sac" else _on_policy
        self.model: Any = build(task, self._env)

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

    @steps.setter
    def steps(self, steps: int) -> None:
        self.model.num_timesteps = steps

    def learn(self, monitor: Monitor, logger: Logger) -> None:
        self.model.set_logger(logger)
        self.model.learn(
            self._task.config.count("steps") - self.steps,
            _Relay(self._task, monitor),
            self._log_interval(),
            reset_num_timesteps=False,
        )

    def scorer(self) -> Scorer:
        return scorer_of(self.model.policy)

    def state(self) -> dict[str, Tensor]:
        state = tensors.weight_tensors(self.model.policy)
        for owner, (optimizer, parameters) in self._optimizers().items():
            state |= tensors.moment_tensors(owner, optimizer, parameters)
        if isinstance(self.model, SAC):
            state[_SAC_TEMPERATURE] = self._log_temperature
        return state

    def restore(self, state: dict[str, Tensor]) -> None:
        tensors.restore_weights(self.model.policy, state)
        for owner, (optimizer, parameters) in self._optimizers().items():
            tensors.restore_moments(owner, optimizer, parameters, state)
        if isinstance(self.model, SAC):
            self._log_temperature.data.copy_(state[_SAC_TEMPERATURE])

    @property
    def _log_temperature(self) -> Tensor:
        logarithm: Tensor = self.model.log_ent_coef
        return logarithm

    def _optimizers(self) -> dict[str, tuple[Optimizer, dict[str, Any]]]:
        """Each with its parameters, in its own order."""
        model = self.model
        if self._task.config.algo != "sac":
            return {"optimizer": (model.policy.optimizer, dict(model.policy.named_parameters()))}
        return {
            "actor": (model.actor.optimizer, dict(model.actor.named_parameters())),
            "critic": (model.critic.optimizer, dict(model.critic.named_parameters())),
            "entropy": (model.ent_coef_optimizer, {"log": self._log_temperature}),
        }

    def _log_interval(self) -> int:
        """SAC counts it in episodes, and the others in updates."""
        config = self._task.config
        if config.algo == "sac":
            steps_each = _episode_length(self._env)
        else:
            steps_each = config.count("rollout") * self._env.num_envs
        return max(1, config.count("steps") // steps_each // MOST_LOG_POINTS)


class _Relay(BaseCallback):
    """Passes Stable-Baselines3's events on to a `Monitor`, and lowers the entropy bonus."""

    def __init__(self, task: Task, monitor: Monitor) -> None:
        super().__init__()
        self._task = task
        self._monitor = monitor

    def _on_rollout_start(self) -> None:
        model: Any = self.model
        if not isinstance(model, SAC):  # which sets its own
            model.ent_coef = self._task.entropy_bonus(model.num_timesteps)
        self._monitor.before_rollout()

    def _on_step(self) -> bool:
        infos = self.locals["infos"]
        feasible = [info.get("feasible", True) for info in infos]
        if environment(self._task.config.env).grows_sets:
            infos = [info for info, done in zip(infos, self.locals["dones"], strict=True) if done]
        return self._monitor.after_steps([info["served"].sum() for info in infos], feasible)


def untrained_policy(
    task: Task, observations: spaces.Space[Any], actions: spaces.Space[Any]
) -> ActorCriticPolicy:
    """The run's policy for these spaces, as PPO would build it."""
    if task.config.policy == "equivariant":
        return EquivariantPolicy(observations, actions, task.learning_rate, **_size_of(task))
    assert isinstance(observations, spaces.Dict)
    return MultiInputActorCriticPolicy(observations, actions, task.learning_rate)


def _sac(task: Task, env: VecEnv) -> SAC:
    return SAC(
        _stock_policy(task),
        env,
        buffer_size=_SAC_REPLAY_SIZE,
        batch_size=task.config.batch_size,
        train_freq=task.config.count("rollout"),
        policy_kwargs={"net_arch": list(_SAC_WIDTHS)},
        **_shared_options(task),
    )


def _on_policy(task: Task, env: VecEnv) -> PPO | MaskablePPO | A2C:
    config = task.config
    entry = environment(config.env)
    is_masked = entry.masks_actions and not config.is_stock
    samples = config.count("rollout") * env.num_envs
    if samples < 2:
        raise ValueError(
            f"algo {config.algo!r} compares the steps of a rollout with each other, so num_envs "
            "or rollout must be at least 2"
        )
    options: dict[str, Any] = {
        **_shared_options(task),
        "n_steps": config.rollout,
        "gae_lambda": entry.gae_lambda,
        "ent_coef": config.entropy,
    }
    policy: Any = _stock_policy(task)
    if config.policy == "equivariant":
        policy = MaskableEquivariantPolicy if is_masked else EquivariantPolicy
        options["policy_kwargs"] = _size_of(task)

    if config.algo == "a2c":
        if is_masked:  # A2C has no action masks, but one PPO step on the whole rollout is A2C's
            return MaskablePPO(policy, env, batch_size=samples, n_epochs=1, **options)
        return A2C(policy, env, use_rms_prop=False, normalize_advantage=True, **options)
    batch_size = min(config.batch_size, samples)
    options |= {"batch_size": batch_size, "n_epochs": config.epochs}
    if not is_masked:
        return PPO(policy, env, **options)
    if samples % batch_size == 1:  # MaskablePPO would divide by that minibatch's variance
        raise ValueError(
            f"batch_size {batch_size} leaves a minibatch of one step of the rollout's {samples}; "
            "choose another"
        )
    return MaskablePPO(policy, env, **options)


def _shared_options(task: Task) -> dict[str, Any]:
    return {
        "learning_rate": task.learning_rate,
        "gamma": environment(task.config.env).discount,
        "seed": task.seed,
        "device": task.usable_device(),
    }


def _stock_policy(task: Task) -> str:
    return "MlpPolicy" if task.config.observation == "features" else "MultiInputPolicy"


def _size_of(task: Task) -> dict[str, Any]:
    """The keywords of an equivariant policy."""
    size = {"width": task.config.width, "rounds": task.config.rounds, "inputs": task.inputs}
    return {"features_extractor_kwargs": size}


def _episode_length(env: VecEnv) -> int:
    simulator = env.get_attr("simulator", 0)[0]
    if hasattr(simulator, "episodes"):
        return int(simulator.episodes.length)
    return int(getattr(simulator, "num_blocks", 1))
