"""Resets from the states that splitting finds."""

import pickle
from dataclasses import fields
from functools import cache
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from network_support import (
    NETWORK,
    SMALL,
    SMALL_FRAME,
    DriftingFading,
    SendToReady,
    SlowFeedback,
    started,
)
from pettingzoo.test import parallel_api_test
from support import complex_normal

import agents
import urllc_env
from agents.stations.vec_env import EachStation
from urllc_env import find_starts, make_network, minus_expected_misses
from urllc_env.instances.streams import held_out_rng
from urllc_env.network.source import NetworkSource
from urllc_env.splitting.plan import Plan
from urllc_env.splitting.population import Steering
from urllc_env.splitting.start_sampler import StartSampler

RULE = SendToReady(0.3)
BUSY = SMALL | {"arrival_rate": 0.3, "episode_length": 24}
KINDS = {
    "plain": SMALL,
    "frame": SMALL_FRAME,
    "joint": SMALL | {"cooperation": "joint", "phase_error_deg": 10},
    "own stages": SMALL | {"fading": DriftingFading(), "feedback": SlowFeedback(2)},
}


@cache
def few_starts(kind="plain", count=8):
    network = make_network(**KINDS[kind], episode_length=12)
    return find_starts(RULE, network, count=count, episodes=3, slots=5)


@cache
def many_starts():
    return find_starts(RULE, make_network(**BUSY), count=3000, episodes=2000, slots=2)


def weighted(outcome):
    return outcome.start_weight * minus_expected_misses(outcome)


def play(env, slots, rule=RULE):
    """The steps of a single or a vector environment."""
    shape = env.action_space.shape
    state = env.unwrapped.network_state
    return [env.step(rule.select(state()).reshape(shape)) for _ in range(slots)]


def episode(starts, seed, **options):
    env = gym.make(NETWORK, starts=starts, action="power", **options)
    return [env.reset(seed=seed), *play(env, starts.slots)]


def sinr_of(steps):
    return np.array([step[-1]["sinr"] for step in steps])


@pytest.mark.parametrize("policy", [RULE, SendToReady(0.0)], ids=["the finder", "silence"])
def test_weighted_losses_are_those_of_a_takeover_in_plain_play(policy):
    options = {"action": "power", "reward": minus_expected_misses}
    plain = gym.make_vec(NETWORK, 8000, **BUSY, **options)
    plain.reset(seed=0)
    play(plain, 15)
    reference = -sum(step[1] for step in play(plain, 2, policy))

    found = gym.make_vec(NETWORK, 3000, starts=many_starts(), **options)
    weights = found.reset(seed=0)[1]["start_weight"]
    losses = -sum(step[1] for step in play(found, 2, policy))
    # The states are a sample too, as large as that of the resets.
    variance = 2 * (weights * losses).var() / 3000 + reference.var() / 8000
    assert abs((weights * losses).mean() - reference.mean()) < 3 * np.sqrt(variance)
    assert np.sqrt(variance) < 0.1 * reference.mean()
    assert weights.mean() == pytest.approx(1, abs=0.06)
    assert losses.mean() > 3 * reference.mean()


def test_keeping_few_states_leaves_each_its_weight_on_average():
    network = started(4, **SMALL, episode_length=2)
    network.play_slot(np.zeros(network.shape))
    levels, importances = np.array([1.0, 2, 8, 4]), np.array([[0.1], [3], [8], [20]])
    copies = SimpleNamespace(network=network, levels=levels)
    row_of = {gains.sum(): row for row, gains in enumerate(network.path_gains)}
    plan, rng = Plan.of(network.source, 0, 4, False), np.random.default_rng(0)
    shares = np.zeros((1000, 4))
    for own in shares:
        sampler = StartSampler(network.source, Steering(None), plan, 3, 1, rng)
        sampler.see(copies, None, importances)
        starts = sampler.starts(episodes=2)
        rows = [row_of[state.path_gains.sum()] for state in starts._states]
        own[rows] = starts.probabilities * starts.weights
    assert (np.count_nonzero(shares, axis=1) == 3).all()
    np.testing.assert_allclose(shares.mean(axis=0), 1 / levels / 2, rtol=0.08)


def test_with_room_for_every_state_the_weights_count_each_slot_once():
    starts = few_starts(count=10_000)
    assert 3 * 7 <= len(starts) < 10_000
    assert starts.probabilities.sum() == pytest.approx(1)
    # A state's probability times its weight is 1/R over the 3 episodes of 7 slots, and R ≥ 1.
    assert (starts.probabilities * starts.weights).max() == pytest.approx(1 / 21)


@pytest.mark.parametrize("kind", KINDS)
def test_a_row_of_a_vector_environment_is_a_single_one_with_its_seed(kind):
    starts = few_starts(kind)
    options = {"reward": weighted, "record": True}
    envs = gym.make_vec(NETWORK, 3, starts=starts, action="power", **options)
    steps = [envs.reset(seed=[4, 5, 6]), *play(envs, 5)]
    for row in range(3):
        for alone, together in zip(episode(starts, 4 + row, **options), steps, strict=True):
            for part, parts in zip(alone, together, strict=True):
                if isinstance(part, dict):
                    np.testing.assert_equal(part, {key: parts[key][row] for key in part})
                else:
                    assert part == parts[row]
    assert [step[3].all() for step in steps[1:]] == [False] * 4 + [True]
    assert not any(step[2].any() for step in steps[1:])


@pytest.mark.parametrize("kind", ["frame", "joint"])
def test_the_state_of_the_rows_is_that_of_each(kind):
    envs = gym.make_vec(NETWORK, 2, starts=few_starts(kind))
    envs.reset(seed=[0, 1])
    env = gym.make(NETWORK, starts=few_starts(kind))
    env.reset(seed=1)
    row, alone = envs.network_state()[1], env.unwrapped.network_state()
    assert alone.share_history.any()
    for name in {field.name for field in fields(alone)} - {"problems", "traffic"}:
        np.testing.assert_array_equal(getattr(row, name), getattr(alone, name), name)


def test_a_kept_state_has_the_history_of_its_last_slots():
    env = gym.make(NETWORK, starts=few_starts())
    env.reset(seed=0)
    state = env.unwrapped.network_state()
    np.testing.assert_array_equal(state.interference_history[:, 0], state.last_interference)
    assert state.share_history.max() == pytest.approx(0.3)


def test_a_row_restarts_alone():
    envs = gym.make_vec(NETWORK, 2, starts=few_starts(), action="power")
    envs.reset(seed=[0, 1])
    before = play(envs, 2)
    envs.reset(options={"reset_mask": np.array([True, False])})
    after = play(envs, 5)
    assert [step[3].tolist() for step in after[2::2]] == [[False, True], [True, False]]
    undisturbed = sinr_of(episode(few_starts(), 1)[1:])
    np.testing.assert_array_equal(sinr_of(before + after[:3])[:, 1], undisturbed)


def test_each_reset_has_fresh_draws_and_leaves_the_state_as_it_was():
    starts = few_starts(count=1)
    stored = pickle.dumps(starts)
    first, second = episode(starts, 0), episode(starts, 1)
    assert pickle.dumps(starts) == stored
    np.testing.assert_array_equal(first[0][0]["path_gains"], second[0][0]["path_gains"])
    assert (first[0][0]["channels"] != second[0][0]["channels"]).all()
    np.testing.assert_array_equal(sinr_of(episode(starts, 0)), sinr_of(first))


def test_waiting_packets_get_fresh_luck():
    starts = find_starts(RULE, make_network(**BUSY, deadline=5), count=1, episodes=10)
    rng = np.random.default_rng(0)
    first, second = (starts.draw(rng)[0].processes for _ in range(2))
    waiting = first["is_open"] & ~first["is_decoded"]
    assert waiting.any()
    assert (first["luck"][waiting] != second["luck"][waiting]).all()


def test_a_reset_shows_no_outcome_before_its_feedback():
    envs = gym.make_vec(NETWORK, 30, starts=few_starts("frame"))
    observation, _ = envs.reset(seed=0)
    assert envs.single_observation_space == gym.make(NETWORK, **SMALL_FRAME).observation_space
    assert observation in envs.observation_space
    shown, true = envs.network_state(), envs.simulator.network.queues.packets
    delivered_unknown = shown.queue & ~true
    assert delivered_unknown.any()
    assert shown.awaiting[delivered_unknown].all()


@pytest.mark.parametrize("kind", KINDS)
def test_pickled_starts_give_the_same_episodes(kind):
    copied = pickle.loads(pickle.dumps(few_starts(kind)))
    np.testing.assert_equal(episode(copied, 0), episode(few_starts(kind), 0))


def test_subprocesses_play_the_same_episodes():
    options = {"starts": few_starts(), "observation": "features"}
    spawned = {"vectorization_mode": "async", "vector_kwargs": {"context": "spawn"}}
    envs = gym.make_vec(NETWORK, 1, **spawned, **options)
    observation, info = envs.reset(seed=3)
    envs.close()
    expected, its_info = gym.make(NETWORK, **options).reset(seed=3)
    np.testing.assert_array_equal(observation[0], expected)
    assert info["start_weight"][0] == its_info["start_weight"]


def test_stations_get_the_weight():
    starts = few_starts()
    weight = episode(starts, 0)[0][1]["start_weight"]
    assert weight in starts.weights
    stations = urllc_env.parallel_env(starts=starts, reward_scope="station", reward=weighted)
    assert [info["start_weight"] for info in stations.reset(seed=0)[1].values()] == [weight] * 2
    parallel_api_test(stations, num_cycles=8)

    rows = EachStation(agents.make_vec_env(NETWORK, 1, seed=0, starts=starts))
    rows.reset()
    for _ in range(5):
        _, _, dones, infos = rows.step(np.ones((2, 6), np.int8))
    assert dones.all()
    assert [(info["start_weight"], info["TimeLimit.truncated"]) for info in infos] == [
        (weight, True)
    ] * 2


def test_the_environments_checker_designs_the_beams():
    def beams(checker):
        env = gym.make(NETWORK, starts=few_starts(), checker=checker)
        env.reset(seed=0)
        return np.array([env.step(np.ones(12, np.int8))[4]["beamformers"] for _ in range(5)])

    assert not np.array_equal(beams("sca"), beams("duality"))


def test_the_seed_picks_the_states_and_none_is_of_a_held_out_episode(monkeypatch):
    drawn, draw = [], NetworkSource.draw
    monkeypatch.setattr(NetworkSource, "draw", lambda *a: drawn.append(draw(*a)) or drawn[-1])
    network = make_network(**SMALL, episode_length=12)
    same, other = (find_starts(RULE, network, count=8, episodes=3, slots=5, seed=s) for s in (0, 1))
    np.testing.assert_array_equal(same.weights, few_starts().weights)
    assert not np.array_equal(same.weights, other.weights)
    for split in ("validation", "test"):
        held_out = {*held_out_rng(split, 0).integers(2**63, size=1000).tolist()}
        assert not held_out & {episode.seed for episode in drawn}


def test_of_stored_drops_only_the_training_split_is_played():
    channels = 1e-4 * complex_normal(np.random.default_rng(0), 20, 12, 2, 3, 2, 2)
    options = {"channels": channels, "axes": "sample,slot,cell,user,station,antenna"}
    starts = find_starts(RULE, make_network(**options), count=40, episodes=20)
    train = make_network(**options, split="train")
    assert len(train.stored_drops) < 20
    known = {
        train.stored_drops.drop(i, *train.size).path_gains.sum()
        for i in range(len(train.stored_drops))
    }
    rng = np.random.default_rng(0)
    met = {starts.draw(rng)[0].drops[0].path_gains.sum() for _ in range(100)}
    assert len(met) > 5
    assert met <= known
    with pytest.raises(ValueError, match="holds only its test split"):
        find_starts(RULE, make_network(**options, split="test"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scheduler": "priced"}, "takes a scheduler"),
        ({"network": "workshop"}, "takes a network"),
        ({"count": 0}, "count must be"),
        ({"count": 10**9}, "GiB of memory"),
        ({"episodes": 1.5}, "episodes must be"),
        ({"slots": 0}, "slots must be a whole number"),
        ({"slots": 24}, "below the network's episode_length of 24"),
        ({"seed": -1}, "seed must be"),
        ({"network": make_network(**SMALL, episode_length=1)}, "episode_length must be"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        find_starts(**{"scheduler": RULE, "network": make_network(**BUSY)} | options)


def test_the_environment_refuses_other_starts_and_other_networks():
    with pytest.raises(ValueError, match="starts must come from find_starts"):
        gym.make(NETWORK, starts=[])
    with pytest.raises(ValueError, match="scenario cannot be given beside starts"):
        gym.make(NETWORK, scenario="plant", starts=few_starts())
    with pytest.raises(ValueError, match="unexpected keyword argument 'starts'"):
        gym.make("URLLC-Traffic-v1", starts=few_starts())
