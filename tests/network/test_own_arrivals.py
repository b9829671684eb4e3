"""A user's own arrivals as an array or a function, and an own observation."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from network_support import NETWORK, SMALL, SMALL_FRAME, DriftingFading, SendToReady

from urllc_env import evaluate_traffic, make_network, parallel_env


def pattern(slots, devices):
    return np.random.default_rng(3).random((slots, devices)) < 0.3


def coins(rng, slots, devices):
    return rng.random((slots, devices)) < 0.3


def arrivals_seen(env, slots, seed=0):
    """(slots, U)."""
    infos = [env.reset(seed=seed)[1]]
    infos += [env.step(np.zeros(env.action_space.shape))[-1] for _ in range(slots - 1)]
    return np.array([info["arrived"] for info in infos])


@pytest.fixture
def survey(tmp_path):
    """Its first and last devices are the second station's."""
    path = tmp_path / "site.csv"
    path.write_text("device,north,south\npress,-85,-64\nlathe,-61,-78\nsaw,-80,-66\n")
    return path


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, lambda array: array.astype(int)])
def test_an_array_is_replayed_and_sets_the_length(form):
    given = pattern(12, 6)
    env = gym.make(NETWORK, **SMALL, arrivals=form(given))
    np.testing.assert_array_equal(arrivals_seen(env, 12), given)
    assert env.step(np.zeros(12))[3]


def test_a_function_draws_each_episode_from_its_seed():
    env = gym.make(NETWORK, **SMALL, arrivals=coins, episode_length=40)
    first, other, again = (arrivals_seen(env, 40, seed) for seed in (0, 1, 0))
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()
    assert first.mean() == pytest.approx(0.3, abs=0.08)


@pytest.mark.parametrize("is_function", [False, True])
@pytest.mark.parametrize("site", ["floor", "survey"])
def test_columns_are_devices_wherever_they_sit(site, is_function, survey):
    options, devices = (SMALL_FRAME, 10) if site == "floor" else ({"channels": survey}, 3)
    given = pattern(12, devices)
    own = (lambda rng, slots, count: pattern(slots, count)) if is_function else given
    env = gym.make(NETWORK, **options, arrivals=own, episode_length=12).unwrapped
    for seed in (0, 1):
        seen = arrivals_seen(env, 12, seed)
        places = env.simulator.network.drops[0].devices
        assert (places[places >= 0] != np.arange(devices)).any()
        np.testing.assert_array_equal(seen[:, places >= 0], given[:, places[places >= 0]])
        assert not seen[:, places < 0].any()


@pytest.mark.parametrize("own", [pattern(8, 6), coins], ids=["array", "function"])
def test_all_fronts_get_the_same_arrivals(own):
    options = SMALL | {"arrivals": own, "episode_length": 8}
    expected = arrivals_seen(gym.make(NETWORK, **options), 8, seed=4)
    vector, stations = gym.make_vec(NETWORK, 2, **options), parallel_env(**options)
    vector.reset(seed=[0, 4])
    stations.reset(seed=4)
    for slot in range(1, 8):
        if slot == 3:
            vector.reset(options={"reset_mask": np.array([True, False])})
        infos = stations.step(dict.fromkeys(stations.agents, np.zeros(6)))[-1]
        joined = np.concatenate([info["arrived"] for info in infos.values()])
        np.testing.assert_array_equal(joined, expected[slot])
        np.testing.assert_array_equal(vector.step(np.zeros((2, 12)))[-1]["arrived"][1], joined)


@pytest.mark.parametrize("delay", [0, 2])
def test_evaluation_counts_each_packet_of_an_array_once(delay):
    """Those of its last slots fall due after the end, and the warm-up brings them first."""
    given = pattern(40, 6)
    source = make_network(**SMALL, arrivals=given, feedback_delay=delay)
    silent, _ = evaluate_traffic({"silent": SendToReady(0.0), "busy": SendToReady()}, source, 2)
    assert (silent.packets, silent.miss_rate) == (2 * given.sum(), 1)


def test_evaluation_asks_a_function_for_the_warm_up_too():
    def every_other(rng, slots, devices):
        return np.broadcast_to(np.arange(slots)[:, None] % 2 == 0, (slots, devices))

    source = make_network(**SMALL, arrivals=every_other, episode_length=30)
    assert evaluate_traffic({"rule": SendToReady()}, source, 2)[0].packets == 2 * 15 * 6


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"arrivals": pattern(9, 5)}, r"shape \(9, 6\), got shape \(9, 5\)"),
        ({"arrivals": 2 * pattern(9, 6)}, "other numbers than 0 and 1"),
        ({"arrivals": pattern(9, 6)[0]}, r"by slot and device.*got shape \(6,\)"),
        ({"arrivals": np.array(True)}, "by slot and device"),
        ({"arrivals": [[1, 0], [1]]}, "rows of unequal size"),
        ({"arrivals": pattern(9, 6), "episode_length": 10}, "exceeds the arrivals' 9 slots"),
        ({"arrivals": lambda rng, slots, devices: pattern(devices, slots)}, "arrivals function"),
    ],
)
def test_wrong_arrivals_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        make_network(**SMALL | options)


def test_a_surveys_periods_are_refused_beside_own_arrivals(tmp_path):
    path = tmp_path / "site.csv"
    path.write_text("device,period,north,south\npress,0.002,-85,-64\nlathe,0.001,-61,-78\n")
    with pytest.raises(ValueError, match="own periods have no effect"):
        make_network("nr-factory", channels=path, arrivals=coins)


@pytest.mark.parametrize(
    "own", [{"arrivals": pattern(9, 6)}, {"arrivals": coins}, {"fading": DriftingFading()}]
)
def test_one_cell_points_to_the_network(own):
    with pytest.raises(ValueError, match=r"^in one cell, .* only URLLC-Network-v0 takes your own"):
        gym.make("URLLC-Traffic-v1", **own)


ROW = spaces.Box(0, 9, (6,))


@pytest.mark.parametrize(
    "observe",
    [
        lambda state: state.backlog,
        lambda state: state.backlog[0],
        lambda state: state.backlog.ravel(),
        lambda state: state.backlog.sum(axis=0),
    ],
    ids=["batched", "first row", "flattened", "reduced"],
)
@pytest.mark.parametrize("is_dict", [False, True])
@pytest.mark.parametrize("count", [1, 6])
def test_an_observation_may_be_of_one_episode_or_of_all(observe, is_dict, count):
    own = {"observation": observe, "observation_space": ROW}
    if is_dict:
        own["observation"] = lambda state: {"packets": observe(state), "twice": 2 * observe(state)}
        own["observation_space"] = spaces.Dict({"packets": ROW, "twice": ROW})
    vector, single = gym.make_vec(NETWORK, count, **SMALL | own), gym.make(NETWORK, **SMALL | own)
    vector.reset(seed=list(range(count)))
    single.reset(seed=0)
    for _ in range(3):
        rows, one = vector.step(np.zeros((count, 12)))[0], single.step(np.zeros(12))[0]
        assert rows in vector.observation_space
        assert one in single.observation_space
        backlog = vector.unwrapped.network_state().backlog
        np.testing.assert_array_equal(rows["twice"] / 2 if is_dict else rows, backlog)
        np.testing.assert_array_equal(one["packets"] if is_dict else one, backlog[0])


@pytest.mark.parametrize(
    ("observe", "space", "cause"),
    [
        (lambda state: state.queue, ROW, r"observation <lambda> must return an array of shape"),
        (lambda state: state.backlog * np.nan, ROW, "observation <lambda> .* NaN"),
        (lambda state: state.backlog, spaces.Dict({"packets": ROW}), "a dict of packets"),
        (lambda state: state.backlog, None, "needs an observation_space"),
        ("full", ROW, "observation_space has no effect"),
    ],
)
def test_a_wrong_observation_is_named(observe, space, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(NETWORK, **SMALL, observation=observe, observation_space=space).reset(seed=0)
