"""Gymnasium environments for scheduling users on a uRLLC downlink. Importing registers them."""

from importlib import metadata

from urllc_env.envs.features import network_features
from urllc_env.envs.registration import parallel_env, register_environments
from urllc_env.envs.rewards import Outcome, minus_expected_misses, minus_misses
from urllc_env.envs.weights import shares_from_weights
from urllc_env.evaluation.episodes import evaluate_traffic
from urllc_env.evaluation.found_starts import find_starts
from urllc_env.evaluation.slots import evaluate
from urllc_env.feasibility.checkers import Verdict, check
from urllc_env.feasibility.errors import SolverFailure
from urllc_env.files import load_channels
from urllc_env.instances.make_scenario import make_scenario
from urllc_env.instances.scenario import Scenario
from urllc_env.instances.streams import held_out_problems
from urllc_env.network.source import make_network
from urllc_env.network.state import NetworkState
from urllc_env.physics.band import BandSchedule
from urllc_env.physics.channels import Drop
from urllc_env.physics.floor import NetworkDrop
from urllc_env.physics.problem import BandProblem, Problem
from urllc_env.physics.rate import achievable_rate, min_sinr
from urllc_env.physics.schedule import Schedule, error_probability, verify
from urllc_env.pictures import save_animation
from urllc_env.replays import replay
from urllc_env.simulation.episodes import EpisodeSource
from urllc_env.simulation.queues import TrafficState
from urllc_env.simulation.traffic import Traffic
from urllc_env.splitting.starts import Starts

__version__ = metadata.version("urllc-env")
__all__ = [
    "BandProblem",
    "BandSchedule",
    "Drop",
    "EpisodeSource",
    "NetworkDrop",
    "NetworkState",
    "Outcome",
    "Problem",
    "Scenario",
    "Schedule",
    "SolverFailure",
    "Starts",
    "Traffic",
    "TrafficState",
    "Verdict",
    "achievable_rate",
    "check",
    "error_probability",
    "evaluate",
    "evaluate_traffic",
    "find_starts",
    "held_out_problems",
    "load_channels",
    "make_network",
    "make_scenario",
    "min_sinr",
    "minus_expected_misses",
    "minus_misses",
    "network_features",
    "parallel_env",
    "replay",
    "save_animation",
    "shares_from_weights",
    "verify",
]

register_environments()
