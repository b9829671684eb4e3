"""The settings of a training run. They are also the options of `urllc train`."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from agents.environments import ENVIRONMENTS, environment
from urllc_env.arrays import as_positive, require_count
from urllc_env.envs.simulator import OBSERVATIONS
from urllc_env.feasibility.checkers import Check
from urllc_env.names import require_known


class _Algorithm(NamedTuple):
    defaults: dict[str, Any]
    idle: tuple[str, ...]
    """The settings that it does not read."""
    is_general: bool = True
    """It learns from rewards alone, so it takes a user's reward, and estimated channels."""


_PPO_ONLY = ("batch_size", "epochs")
_NETWORK_IDLE = (*_PPO_ONLY, "rounds", "entropy", "checker", "solver")
_ON_PRICED = _Algorithm(
    {
        "steps": 300_000,
        "num_envs": 6,
        "rollout": 42,
        "width": 32,
        "learning_rate": 5e-4,
        "validation_size": 10,
    },
    _NETWORK_IDLE,
)
ON_PRICED = ("hybrid", "pathwise", "forks")
ON_UTILITY_PLUS = ("evolution", "central-critic")
"""The network's algorithms, by the rule that their agent builds on."""
_ALGORITHMS = {
    **dict.fromkeys(ON_PRICED, _ON_PRICED),
    "ppo": _Algorithm({}, ()),
    "sac": _Algorithm({}, ("epochs", "entropy")),
    "a2c": _Algorithm({"num_envs": 128, "rollout": 4}, _PPO_ONLY),
    "rloo": _Algorithm(
        {"num_envs": 128, "rollout": 1, "width": 48, "boldness": 0.0}, (*_PPO_ONLY, "rollout")
    ),
    "playout": _Algorithm(
        {"rollout": 1, "learning_rate": 3e-3, "entropy": 0.03}, (*_PPO_ONLY, "rollout"), False
    ),
    "dual": _Algorithm(
        {
            "steps": 30_000,
            "num_envs": 12,
            "rollout": 1,
            "width": 24,
            "rounds": 5,
            "learning_rate": 3e-3,
            "entropy": 0.0,
        },
        (*_PPO_ONLY, "rollout", "infeasible", "checker", "solver"),
        False,
    ),
    "evolution": _Algorithm(
        {"steps": 1_500_000, "num_envs": 32, "rollout": 64, "width": 12, "learning_rate": 0.01},
        _NETWORK_IDLE,
    ),
    "central-critic": _Algorithm(
        {"steps": 1_500_000, "num_envs": 16, "rollout": 64, "width": 12, "learning_rate": 0.002},
        _NETWORK_IDLE,
    ),
}
# For Stable-Baselines3's stock algorithms and network, on weights, powers or features.
_STOCK = {"steps": 200_000, "num_envs": 16, "entropy": 0.0, "boldness": 0.0, "policy": "mlp"}
_STOCK_ALGORITHMS = {
    "ppo": {"rollout": 128, "epochs": 10, "learning_rate": 1e-3},
    "a2c": {"rollout": 8, "learning_rate": 1e-3},
    "sac": {"rollout": 1, "learning_rate": 1e-3},
}
_IDLE_BY_POLICY = {"equivariant": (), "mlp": ("width", "rounds")}
_SHAPING = ("boldness", "fairness")
# The least and the most of each count. No run beyond the most could finish or fit in any memory.
_COUNTS = {
    "width": (4, 10**8),
    "batch_size": (2, 10**12),
    "steps": (1, 10**15),
    "threads": (1, 1024),
    "rounds": (1, 1000),
    "num_envs": (1, 10**7),
    "rollout": (1, 10**6),
    "epochs": (1, 10**5),
    "validations": (1, 10**15),
    "validation_size": (1, 10**6),
    "pool": (1, 10**6),
    "warm_up": (0, 10**7),
}
_MOST_BONUS = 10
"""For `entropy` and `boldness`."""
_MOST_LEARNING_RATE = 1e30
"""Adam's step size must fit in single precision."""
_FEWEST_UPDATES = 8
_FEWEST_DEFAULT_ENVS = 8


@dataclass(frozen=True)
class TrainConfig:
    """Settings left at None take the default of the environment and algorithm."""

    env: str = "mask"
    """mask, sequential, traffic, band or network."""
    algo: str | None = None
    """ppo or a2c. Also rloo on the mask environment and playout on traffic, which compare many
    actions in each state, and dual on a band, which learns weights for a search. A network
    takes pathwise, which follows the loss's gradient in the powers, forks, which compares copies of
    an episode, or hybrid for both; evolution and central-critic train its earlier agent. With
    another action or observation, all take ppo and a2c, and for weights or powers sac."""
    policy: str | None = None
    """equivariant, or mlp for Stable-Baselines3's stock network, which is the default and the only
    one with another action or observation."""
    steps: int | None = None
    """Environment steps in all."""
    seed: int = 0
    """Seeds the network and the training problems."""
    checker: str = "sca"
    """The feasibility check that scores actions: sca, or duality, which is exact and faster."""
    infeasible: str = "zero"
    """On the mask and band environments, what an infeasible mask earns: zero, penalty or repair."""
    boldness: float | None = None
    """On the mask environment, a mask of m users earns m·(m/Nt)^boldness. A policy that risks
    larger sets orders users better, and its raw mask fails more often."""
    fairness: float = 0.0
    """On the traffic environment, how much more a user weighs for having missed packets."""
    device: str = "cpu"
    """The torch device, such as cuda or auto."""
    threads: int = 1
    """Torch threads."""
    init: str | None = None
    """Start from the weights of this saved agent, or of the one that ships: shipped."""
    width: int | None = None
    """Features per user in the equivariant neural network."""
    rounds: int | None = None
    """Rounds of message passing."""
    num_envs: int | None = None
    """Environments stepped at once."""
    rollout: int | None = None
    """Steps of each environment between updates."""
    batch_size: int = 512
    """The minibatch of PPO and SAC."""
    epochs: int | None = None
    """PPO's passes over each rollout. (default: 2; with another action or observation: 10)"""
    learning_rate: float | None = None
    """At the start. It falls linearly to a twentieth."""
    entropy: float | None = None
    """The entropy bonus at the start. It falls linearly to zero."""
    validations: int = 20
    """How often the run is validated."""
    validation_size: int | None = None
    """Problems, or traffic episodes, in the fixed validation set."""
    references: str | None = None
    """Methods drawn as reference lines in TensorBoard, comma-separated."""
    solver: str | None = None
    """With the sca check: compiled or cvxpy solves the convex steps. (default: compiled)"""
    pool: int | None = None
    """In a factory hall: how many drops are drawn once, and then trained on. (default: 500)"""
    warm_up: int | None = None
    """Over time: slots before each validation episode. By default, as in urllc evaluate."""
    action: str = "mask"
    """As in the environments: mask or weights, and on a network also power."""
    observation: str = "full"
    """As in the environments: full or features."""

    @property
    def is_stock(self) -> bool:
        """Whether a stock algorithm meets the environment as any user's would."""
        return (self.action, self.observation) != ("mask", "full") or self.algo == "sac"

    def count(self, name: str) -> int:
        """The whole-number setting `name`, once `completed` has filled in its default."""
        value = getattr(self, name)
        if value is None:
            raise ValueError(f"{name} has no value until the settings are completed")
        return int(value)

    def completed(
        self,
        num_users: int,
        *,
        has_reward: bool = False,
        has_error: bool = False,
        is_earlier_agent: bool = False,
    ) -> "TrainConfig":
        """These settings with every default filled in. Refuses bad ones.

        `has_reward` says that the user gives the reward, and `has_error` that the channels are
        estimated. With `is_earlier_agent`, a network's default algorithm is `ON_UTILITY_PLUS`.
        """
        entry = environment(self.env)
        needs_general = has_reward or has_error or self.policy == "mlp"
        usable = (a for a in entry.algorithms if _ALGORITHMS[a].is_general or not needs_general)
        if has_reward or is_earlier_agent:
            usable = (name for name in usable if name not in ON_PRICED)
        algo = self.algo or ("ppo" if self.is_stock else next(usable, entry.algorithms[0]))
        require_known("algo", algo, _ALGORITHMS)
        defaults = {
            "algo": algo,
            "policy": "equivariant",
            "epochs": 2,
            "steps": 300_000,
            "validation_size": 200 if num_users <= 16 else 64,  # exact search grows slow
            "references": next(v for most, v in entry.references.items() if num_users <= most),
            **entry.defaults,
            **_ALGORITHMS[algo].defaults,
        }
        if self.is_stock:
            self._require_stock(algo)
            defaults |= {"width": 32, "rounds": 1} | _STOCK | _STOCK_ALGORITHMS[algo]
        if needs_general and not _ALGORITHMS[algo].is_general:
            raise ValueError(f"algo {algo!r} takes no reward, estimation error or mlp; use 'ppo'")
        if has_error:
            defaults["references"] = entry.references_for_estimates
        if has_reward and algo in ON_PRICED:
            raise ValueError(f"algo {algo!r} lowers the loss, and takes no reward; use 'evolution'")
        if has_reward:
            self._require_room_for_reward()
            defaults["boldness"] = 0.0
        chosen: dict[str, Any] = {k: v for k, v in defaults.items() if getattr(self, k) is None}
        full = replace(self, **chosen)
        full._require_valid()
        if self.num_envs is not None:
            return full
        # A short run should still see some updates.
        most_envs = full.count("steps") // (_FEWEST_UPDATES * full.count("rollout"))
        return replace(
            full, num_envs=min(full.count("num_envs"), max(_FEWEST_DEFAULT_ENVS, most_envs))
        )

    def warn_of_idle_settings(self, algo: str) -> None:
        reasons = dict.fromkeys(_ALGORITHMS[algo].idle, f"algo {algo!r}")
        policy = self.policy or ("mlp" if self.is_stock else "equivariant")
        reasons |= dict.fromkeys(_IDLE_BY_POLICY[policy], f"policy {policy!r}")
        if self.action != "mask":
            idle = ["infeasible"]
            if self.env == "network":  # whose powers need no check
                idle += ["checker", "solver"]
            reasons |= dict.fromkeys(idle, f"action {self.action!r}")
        for name, reason in reasons.items():
            usual = (getattr(TrainConfig, name), _ALGORITHMS[algo].defaults.get(name))
            if getattr(self, name) not in usual:
                warnings.warn(f"{name} has no effect with {reason}", stacklevel=3)

    def _require_stock(self, algo: str) -> None:
        actions = environment(self.env).actions
        require_known(f"action for env {self.env!r}:", self.action, actions)
        known = OBSERVATIONS if len(actions) > 1 else ("full",)
        require_known(f"observation for env {self.env!r}:", self.observation, known)
        if algo == "sac" and self.action == "mask":
            raise ValueError("algo 'sac' needs numbers for actions, such as action 'weights'")
        if algo not in _STOCK_ALGORITHMS or self.policy == "equivariant":
            raise ValueError(
                f"action {self.action!r} with observation {self.observation!r} needs policy 'mlp', "
                "and algo 'ppo', 'a2c' or 'sac'"
            )

    def _require_room_for_reward(self) -> None:
        for name in _SHAPING:
            if getattr(self, name):
                raise ValueError(f"{name} belongs to the default reward; give one or the other")

    def _require_fit_to_env(self) -> None:
        entry = environment(self.env)
        if (
            self.algo in _STOCK_ALGORITHMS
            and self.algo not in entry.algorithms
            and not self.is_stock
        ):
            raise ValueError(f"algo {self.algo!r} here needs another action or observation")
        if self.policy not in entry.policies and not self.is_stock:
            raise ValueError(f"env {self.env!r} needs policy {entry.policies[0]!r}")
        for other in ENVIRONMENTS.values():
            is_foreign = self.algo in other.algorithms and self.algo not in entry.algorithms
            if is_foreign and not self.is_stock:
                raise ValueError(f"algo {self.algo!r} needs env {other.name!r}")
            for name in set(other.settings) - set(entry.settings):
                if (getattr(self, name) or None) not in (None, getattr(TrainConfig, name)):
                    raise ValueError(f"settings such as {name} need env {other.name!r}")

    def _require_valid(self) -> None:
        require_known("policy", str(self.policy), _IDLE_BY_POLICY)
        self._require_fit_to_env()  # first, as another environment's algorithm lacks defaults here
        Check(self.checker, self.solver)
        require_count("seed", self.seed, least=0)
        for name, (least, most) in _COUNTS.items():
            if (value := getattr(self, name)) is None and getattr(TrainConfig, name) is None:
                continue
            require_count(name, value, least)
            if self.count(name) > most:
                raise ValueError(f"{name} must be at most {most:,}, got {value:,}")
        if as_positive("learning_rate", self.learning_rate or 0) > _MOST_LEARNING_RATE:
            raise ValueError(
                f"learning_rate must be at most {_MOST_LEARNING_RATE:g}, got {self.learning_rate:g}"
            )
        for name in ("entropy", "boldness"):
            if not 0 <= (getattr(self, name) or 0) <= _MOST_BONUS:
                raise ValueError(
                    f"{name} must lie in [0, {_MOST_BONUS}], got {getattr(self, name)}"
                )
