"""What differs between the environments, for training and for using agents.

Parts that need torch are named as "module:object", like Gymnasium's entry points, so that the
command's help can read this table without loading it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any

from urllc_env.envs.registration import ENV_IDS, TRAFFIC_V1_ID
from urllc_env.names import require_known
from urllc_env.network.settings import DEFAULT_TRAFFIC
from urllc_env.simulation.traffic import Traffic

EARLIER_NETWORK_AGENT = "network-v1"
"""The name of the one on `utility-plus`, which was the network's agent in release 0.2."""


@dataclass(frozen=True, kw_only=True)
class Environment:
    """One row of the table: how agents are used in an environment, and then how they train."""

    name: str
    """As in `--env`."""
    observes: frozenset[str] = frozenset()
    """Its released observations, by which a space that has lost its name is known."""
    depth_option: str | None = None
    """An option of which each unit adds one observed number per user."""
    features: str = ""
    """A `Features`, where the equivariant network reads its observations."""
    scheduler: str
    """The `Learned` class of agents trained here."""
    kind: str
    """What such an agent is called, and how to use it."""
    judges: tuple[str, ...]
    """The environments whose agents can be scored here."""
    shipped: str
    """The folder of the shipped agent, under agents/shipped."""
    shipped_raw: str = "agent-raw"
    """The same for `load(raw=True)`."""

    scenario: str = "hotspot"
    """What a run trains on by default."""
    curricula: tuple[str, ...] = ("curriculum", "curriculum-small", "curriculum-loud")
    """The mixes of settings that it can train on instead."""
    has_blocks: bool = False
    has_stations: bool = False
    training_env: str = ""
    """An `EnvBuilder`, where PPO and A2C train with masks and full observations."""
    validation: str = "agents.training.validation:SlotValidation"
    """A `Validation` class."""
    algorithms: tuple[str, ...]
    """The default first."""
    policies: tuple[str, ...] = ("equivariant", "mlp")
    """With masks and full observations."""
    actions: tuple[str, ...] = ("mask", "weights")
    """With more than one, it also has `observation="features"`."""
    settings: tuple[str, ...] = ()
    """The fields of `TrainConfig` that other environments lack."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """Its own arguments of `gym.make` that a run may set, with their defaults."""
    defaults: Mapping[str, Any]
    """For the fields of `TrainConfig`."""
    references: Mapping[float, str]
    """The default reference methods, for up to so many users."""
    references_for_estimates: str = "robust,backoff,greedy"
    discount: float
    """γ, for each step."""
    gae_lambda: float
    """λ of generalised advantage estimation."""
    masks_actions: bool
    """Our policy chooses only among the actions that fit."""
    grows_sets: bool = False
    """The served set is complete only when an episode ends."""
    takes_pools: bool = True
    """Its episodes need only single drops."""
    later_ids: tuple[str, ...] = ()
    """Its Gymnasium ids after version 0."""

    @property
    def ids(self) -> tuple[str, ...]:
        """Every version, the newest last."""
        return (ENV_IDS[self.name], *self.later_ids)


_PROBLEM = frozenset({"channels", "sinr_targets"})
_ONE_SLOT: dict[str, Any] = {
    "kind": "a one-slot agent: use agents.load, or blockwise: in front on a band",
    "judges": ("mask", "sequential"),
    "shipped": "agent",
    "references": {
        16: "optimal,exhaustive,sca-tuned,beam,greedy",
        48: "optimal,sca-tuned,beam,greedy",
        inf: "beam,greedy",
    },
}
_TABLE = (
    Environment(
        name="mask",
        observes=_PROBLEM,
        features="agents.features:MASK",
        scheduler="agents.schedulers:MaskAgent",
        training_env="agents.training.envs:mask_env",
        algorithms=("ppo", "a2c", "rloo"),
        settings=("infeasible", "boldness"),
        defaults={
            "num_envs": 1024,
            "rollout": 2,
            "width": 32,
            "rounds": 3,
            "learning_rate": 3e-3,
            "entropy": 0.05,
            "boldness": 2.0,
        },
        discount=0.0,
        gae_lambda=1.0,
        masks_actions=False,
        **_ONE_SLOT,
    ),
    Environment(
        name="sequential",
        observes=_PROBLEM | {"selected", "fits", "power_share"},
        features="agents.features:SEQUENTIAL",
        scheduler="agents.schedulers:SequentialAgent",
        training_env="agents.training.envs:sequential_env",
        algorithms=("ppo", "a2c"),
        actions=("mask",),
        defaults={
            "num_envs": 256,
            "rollout": 16,
            "width": 48,
            "rounds": 3,
            "learning_rate": 1e-3,
            "entropy": 0.01,
        },
        discount=1.0,
        gae_lambda=0.8,
        masks_actions=True,
        grows_sets=True,
        **_ONE_SLOT,
    ),
    Environment(
        name="traffic",
        observes=_PROBLEM | {"queue", "mean_snr", "service", "backlog", "time_to_deadline"},
        depth_option="deadline",
        features="agents.features:TRAFFIC",
        scheduler="agents.schedulers:TrafficAgent",
        kind="a traffic agent: use --env traffic, or agents.load(env='traffic')",
        judges=("traffic", "mask", "sequential"),  # a one-slot agent runs on the backlog
        shipped="traffic",
        training_env="agents.training.envs:traffic_env",
        validation="agents.training.validation:TrafficValidation",
        algorithms=("playout", "ppo", "a2c"),
        policies=("equivariant",),  # its agent gives each user a weight
        settings=("fairness", "warm_up"),
        options=vars(Traffic()),
        defaults={
            "num_envs": 256,
            "rollout": 32,
            "width": 32,
            "rounds": 2,
            "learning_rate": 1e-3,
            "entropy": 0.005,
            "validation_size": 50,
        },
        references={inf: "max-weight,edf,optimal"},
        discount=0.9,
        gae_lambda=0.7,
        masks_actions=True,
        takes_pools=False,
        later_ids=(TRAFFIC_V1_ID,),
        curricula=("curriculum-traffic",),
    ),
    Environment(
        name="band",
        observes=_PROBLEM | {"served", "block"},
        features="agents.features:BAND",
        scheduler="agents.band.scheduler:BandAgent",
        kind="a band agent: use --env band, or agents.load(env='band')",
        judges=("band",),
        shipped="band",
        shipped_raw="band",
        scenario="band",
        curricula=("curriculum-band",),
        has_blocks=True,
        training_env="agents.training.envs:band_env",
        validation="agents.training.validation:BandValidation",
        algorithms=("dual", "ppo", "a2c"),
        settings=("infeasible",),
        defaults={
            "num_envs": 128,
            "rollout": 8,
            "width": 32,
            "rounds": 3,
            "learning_rate": 2e-3,
            "entropy": 0.01,
            "validation_size": 50,
        },
        references={inf: "optimal,lookahead,blockwise"},
        references_for_estimates="lookahead,blockwise",
        discount=1.0,
        gae_lambda=0.5,
        masks_actions=False,
    ),
    Environment(
        name="network",
        scheduler="agents.stations.scheduler:NetworkAgent",
        kind="a network agent: use --env network, or agents.load(env='network')",
        judges=("network", "mask", "sequential"),  # a one-slot agent runs at each station
        shipped="network",
        shipped_raw="network",
        scenario="workshop",
        has_stations=True,
        actions=("mask", "power", "weights"),
        curricula=("curriculum-sites", "curriculum-network"),
        validation="agents.training.validation:NetworkValidation",
        algorithms=("hybrid", "pathwise", "forks", "evolution", "central-critic"),
        policies=("equivariant",),
        settings=("warm_up",),
        options=vars(Traffic()) | DEFAULT_TRAFFIC,
        defaults={"rounds": 1, "entropy": 0.0, "validation_size": 50},
        references={inf: "priced,edf"},
        references_for_estimates="priced,edf",
        discount=0.9,
        gae_lambda=0.5,
        masks_actions=False,
        takes_pools=False,
    ),
)
ENVIRONMENTS = {entry.name: entry for entry in _TABLE}


def environment(name: str) -> Environment:
    require_known("env", name, ENVIRONMENTS)
    return ENVIRONMENTS[name]


def environment_of(observations: Any) -> str:
    """The name that an environment gave its observation space.

    Archives of the first releases, and wrappers that build a new `Dict`, leave it unnamed. Such a
    space must have all the keys of a released environment, and none of another's.
    """
    if hasattr(observations, "environment"):
        return str(observations.environment)
    known = frozenset().union(*(entry.observes for entry in _TABLE))
    keys = known.intersection(getattr(observations, "spaces", ()))
    for entry in _TABLE:
        if keys and entry.observes == keys:
            return entry.name
    raise ValueError("the observations are not those of a urllc-env environment")
