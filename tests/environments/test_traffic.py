from collections import deque

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0
from support import assert_serves, complex_normal, seeds

import baselines
from urllc_env import Traffic, make_scenario
from urllc_env.evaluation.episodes import evaluate_traffic
from urllc_env.simulation.episodes import EpisodeSource

ARRIVALS = ["bernoulli", "periodic", "bursty"]


def traffic_env(**options):
    return gym.make("URLLC-Traffic-v0", checker="duality", **options)


@settings(max_examples=40)
@given(
    seeds,
    st.sampled_from(ARRIVALS),
    st.lists(st.integers(1, 5), min_size=8, max_size=8),
    st.sampled_from(["zero", "repair"]),
)
def test_packets_follow_a_plain_queue(seed, arrivals, deadlines, infeasible):
    env = traffic_env(
        arrivals=arrivals, deadline=deadlines, infeasible=infeasible, episode_length=30
    )
    observation, _ = env.reset(seed=seed)
    env.action_space.seed(seed)
    queues = [deque([0] if waiting else []) for waiting in observation["backlog"]]
    balance = sum(map(len, queues))
    for slot in range(30):
        problem = env.unwrapped.problem
        observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        assert_serves(problem, info["served"], info["beamformers"])
        assert (reward, terminated, truncated) == (info["served"].sum(), False, slot == 29)
        for user, queue in enumerate(queues):
            if info["served"][user]:
                assert info["delay"][user] == slot - queue.popleft() + 1 <= deadlines[user]
            expires = bool(queue) and slot - queue[0] + 1 == deadlines[user]
            assert info["missed"][user] == expires
            if expires:
                queue.popleft()
            queue.extend([slot + 1] * int(info["arrived"][user]))
        balance += info["arrived"].sum() - info["served"].sum() - info["missed"].sum()
        assert balance == round(float(observation["backlog"].sum()) * max(deadlines))


@settings(max_examples=10)
@given(seeds, st.sampled_from(ARRIVALS))
def test_actions_sway_neither_arrivals_nor_fading(seed, arrivals):
    histories = []
    for action in (np.zeros(8), np.ones(8)):
        env = traffic_env(arrivals=arrivals, infeasible="repair", episode_length=10)
        histories.append([])
        for episode_seed in (seed, None):
            env.reset(seed=episode_seed)
            steps = [env.step(action) for _ in range(10)]
            histories[-1] += [(step[0]["channels"], step[4]["arrived"]) for step in steps]
    np.testing.assert_equal(*histories)


def long_episode(**traffic):
    source = EpisodeSource(make_scenario(), Traffic(episode_length=20_000, **traffic))
    return source.draw(np.random.default_rng(0))


@pytest.mark.parametrize(
    ("traffic", "expected"),
    [
        ({}, 0.9),
        ({"correlation": 0.3}, 0.3),
        ({"speed": 30, "carrier": 3e9, "slot_length": 5e-4}, j0(2 * np.pi * 300.208 * 5e-4)),
    ],
)
def test_fading_has_the_stated_correlation(traffic, expected):
    episode = long_episode(**traffic)
    fading = episode.channels / np.sqrt(episode.problem.path_gains[0])[:, None]
    assert np.mean(np.abs(fading) ** 2) == pytest.approx(1, abs=0.02)
    assert np.vdot(fading[:-1], fading[1:]) / np.vdot(fading, fading) == pytest.approx(
        expected, abs=0.005
    )


@pytest.mark.parametrize(
    ("arrivals", "repeats"), [("bernoulli", 0.25), ("periodic", 0), ("bursty", 0.75)]
)
def test_arrival_processes(arrivals, repeats):
    packets = long_episode(arrivals=arrivals, arrival_rate=0.25).arrivals
    assert packets.mean() == pytest.approx(0.25, abs=0.01)
    assert packets[1:][packets[:-1]].mean() == pytest.approx(repeats, abs=0.01)


def test_stored_samples_are_replayed_as_slots():
    channels = complex_normal(np.random.default_rng(0), 6, 3, 2)
    env = traffic_env(channels=channels)
    env.reset(seed=0)
    for sample in channels:
        np.testing.assert_equal(env.unwrapped.problem.channels, sample)
        truncated = env.step(np.zeros(3))[3]
    assert truncated


def two_users(**options):
    """Only one of them fits in a slot, and each gets a packet in every slot."""
    return {"channels": np.full((10, 2, 1), 1 + 1j), "arrival_rate": 1, "deadline": 1} | options


def test_fairness_pays_more_for_a_starved_user():
    env = traffic_env(**two_users(fairness=2))
    env.reset(seed=0)
    assert [env.step(mask)[1] for mask in ([1, 0], [1, 0], [0, 1])] == [1, 0.5, 1.5]


def test_metrics_of_a_known_case():
    source = traffic_env(**two_users(split="all")).unwrapped.simulator.episodes
    methods = {"first": lambda problem: [1, 0], "turns": baselines.make_traffic("round-robin")}
    first, turns, bound = evaluate_traffic(methods, source, 1, bound=baselines.miss_bound)
    assert (first.packets, first.miss_rate, turns.miss_rate, bound.miss_rate) == (20, 0.5, 0.5, 0.5)
    assert (first.worst_user_miss_rate, first.jain, first.delay_p99) == (1, 0.5, 1)
    assert (turns.worst_user_miss_rate, turns.jain) == (0.5, 1)


@settings(max_examples=15)
@given(seeds, st.sampled_from(ARRIVALS), st.floats(0.3, 0.7), st.integers(1, 4))
def test_no_method_beats_the_bound(seed, arrivals, rate, deadline):
    source = EpisodeSource(make_scenario(), Traffic(arrivals, rate, deadline, episode_length=25))
    methods = {name: baselines.make_traffic(name) for name in baselines.TRAFFIC_METHODS}
    methods["optimal"] = baselines.make("optimal")
    *results, bound = evaluate_traffic(methods, source, 1, seed, bound=baselines.miss_bound)
    assert all(r.miss_rate >= bound.miss_rate and not r.failures + r.overclaims for r in results)
    if deadline == 1:  # with no waiting, the most users in each slot is the best possible
        assert results[-1].miss_rate == bound.miss_rate
