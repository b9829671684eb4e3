import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from support import complex_normal, random_problem, seeds

from agents.network import UserNetwork
from agents.network_scorers import EquivariantScorer
from urllc_env import Problem
from urllc_env.envs.encoding import encode_problems
from urllc_env.envs.registration import ENV_IDS
from urllc_env.physics.problem import ProblemBatch


def random_network(env):
    torch.manual_seed(0)
    network = UserNetwork(env, 16, 3)
    torch.nn.init.normal_(network.score.weight, std=0.3)
    return network


def scores_of(problem):
    return EquivariantScorer(random_network("mask"))(encode_problems(ProblemBatch.of([problem])))[0]


@pytest.mark.parametrize("env", ["mask", "sequential", "traffic", "band"])
@pytest.mark.parametrize(("users", "antennas"), [(8, 4), (3, 16), (20, 2), (1, 1)])
def test_compiled_scores_equal_torchs(env, users, antennas):
    envs = gym.make_vec(
        ENV_IDS[env], 250, checker="duality", num_users=users, num_antennas=antennas
    )
    envs.reset(seed=0)
    envs.action_space.seed(0)
    observation = envs.step(envs.action_space.sample())[0]
    network = random_network(env)
    expected = network({key: torch.as_tensor(value) for key, value in observation.items()})[0]
    compiled = EquivariantScorer(network)(observation)
    np.testing.assert_allclose(compiled, expected.detach().numpy(), atol=2e-3)


@settings(max_examples=30)
@given(seeds)
def test_scores_follow_the_users_and_ignore_phase_rotation_and_units(seed):
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    order = rng.permutation(problem.num_users)
    rotation = np.linalg.qr(complex_normal(rng, problem.num_antennas, problem.num_antennas)).Q
    phases = np.exp(2j * np.pi * rng.random((problem.num_users, 1)))
    channels = 1e-6 * phases * problem.channels[order] @ rotation
    moved = Problem(channels, problem.sinr_targets[order], problem.power * 1e12)
    np.testing.assert_allclose(scores_of(moved), scores_of(problem)[order], atol=1e-3)


def test_all_zero_users_and_antennas_change_nothing():
    problem = random_problem(3)
    channels = np.pad(problem.channels, ((0, 2), (0, 3)))
    padded = Problem(channels, np.append(problem.sinr_targets, [1, 1]), problem.power)
    np.testing.assert_allclose(scores_of(padded)[:-2], scores_of(problem), atol=1e-4)
