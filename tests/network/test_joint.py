"""Joint transmission in the environment: beams, budgets, phase errors, and what is refused."""

import gymnasium as gym
import numpy as np
import pytest
from network_support import NETWORK, SMALL, SMALL_FRAME, HalvedCSI, SendToReady, started
from support import complex_normal

import agents
import baselines
from urllc_env import Problem, check, make_network, parallel_env

JOINT = {"cooperation": "joint"}
THREE = SMALL | JOINT | {"num_stations": 3}
KNOWN = {"csi_error_db": -np.inf}
STORED = 1e-4 * complex_normal(np.random.default_rng(0), 30, 2, 4, 2, 2)


def played(slots, density=0.4, **options):
    """Each slot's state, action (B, U) of the waiting users, and `info`."""
    env, rng = gym.make(NETWORK, record=True, **options), np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(slots):
        state = env.unwrapped.network_state()
        action = (rng.random(env.action_space.shape) < density).astype(env.action_space.dtype)
        if options.get("action") == "power":
            action *= rng.uniform(0.02, 0.4, action.shape).astype(action.dtype)
        sent = action.reshape(state.interference.shape[1:]) * (state.backlog[0] > 0)
        yield state, sent, env.step(action)[4]


def heard(channels, beams):
    """(B, U, U) the power that each user hears of each beam."""
    return np.abs(channels.reshape(*channels.shape[:2], -1) @ beams) ** 2


def station_parts(state, beams):
    """(B, S, U) each beam's power at each station, in budgets."""
    parts = np.abs(beams.reshape(len(beams), state.num_stations, -1, beams.shape[2])) ** 2
    return parts.sum(axis=2) / state.problems.power


@pytest.mark.parametrize("action", ["mask", "power"])
@pytest.mark.parametrize(
    "options",
    [
        THREE,
        THREE | {"cluster_size": 2, "phase_error_deg": 20, "feedback_delay": 1},
        THREE | {"cluster_size": 1, "csi": HalvedCSI()},
        THREE | {"num_stations": 12, "cluster_size": 3},
        SMALL_FRAME | JOINT | {"phase_error_deg": 10},
        JOINT | {"channels": STORED, "axes": "slot,cell,user,station,antenna", "split": "all"},
    ],
    ids=["all", "pairs", "own csi", "far stations", "frame", "file"],
)
def test_beams_keep_to_clusters_and_budgets_and_give_the_reported_sinr(options, action):
    for state, sent, info in played(8, action=action, **options):
        powers = heard(info["true_channels"], info["beamformers"])
        signal = np.einsum("buu->bu", powers)
        sinr = signal / (1 + (powers * ~np.eye(signal.shape[1], dtype=bool)).sum(axis=2))
        np.testing.assert_allclose(info["sinr"], sinr, rtol=1e-4)
        parts = station_parts(state, info["beamformers"])
        assert np.array_equal(parts.any(axis=1), sent > 0)
        assert not parts[:, ~state.serving[0].T].any()
        busiest = parts.sum(axis=2).max(axis=1)
        if action == "mask":
            np.testing.assert_allclose(busiest, sent.any(axis=1))
            continue
        asked = sent * state.num_stations
        lit = sent.any(axis=1)
        scales = parts.sum(axis=(1, 2))[lit] / asked.sum(axis=1)[lit]
        np.testing.assert_allclose(parts.sum(axis=1)[lit], scales[:, None] * asked[lit], rtol=1e-6)
        np.testing.assert_allclose(np.maximum(scales, busiest[lit]), 1, rtol=1e-6)


def test_a_user_is_served_by_its_strongest_stations():
    state = started(2, **THREE, cluster_size=2).state()
    weakest = state.path_gains == state.path_gains.min(axis=2, keepdims=True)
    assert np.array_equal(state.serving, ~weakest)
    alone = started(2, **SMALL).state()
    assert np.array_equal(alone.serving, alone.station_of[..., None] == np.arange(2))


def test_other_stations_are_those_that_do_not_serve_the_user():
    network = started(1, **THREE, cluster_size=2, arrival_rate=1)
    state, channels = network.state(), np.asarray(network.true_channels)[0]
    report = network.send(SendToReady(0.05).select(state))
    is_foreign = ~state.serving[0][:, state.station_of[0]]
    expected = (heard(channels, report.beamformers[0]) * is_foreign).sum(axis=2)
    np.testing.assert_allclose(report.interference[0], expected, rtol=1e-4)


@pytest.mark.parametrize("action", ["mask", "power"])
def test_one_station_with_known_channels_is_as_without_cooperation(action):
    options = KNOWN | {"num_stations": 1, "arrival_rate": 0.9, "action": action}
    for (*_, alone), (*_, joint) in zip(
        played(10, **options), played(10, **options, **JOINT), strict=True
    ):
        np.testing.assert_allclose(joint["sinr"], alone["sinr"], rtol=2e-3)


@pytest.mark.parametrize("cluster_size", [2, 3])
def test_a_mask_equalises_the_expected_sinr_over_target(cluster_size):
    options = THREE | {"cluster_size": cluster_size, "bits_choices": (64, 256), "arrival_rate": 1}
    for state, sent, info in played(3, **options):
        powers = heard(state.joint_channels[0], info["beamformers"])
        parts = state.problems.power * station_parts(state, info["beamformers"])
        error = np.einsum("bus,bsv->bu", state.joint_error_variance[0], parts)
        signal = np.einsum("buu->bu", powers)
        levels = signal / (1 + error + powers.sum(axis=2) - signal) / state.problems.sinr_targets
        for block in np.flatnonzero(sent.any(axis=1)):
            own = levels[block, sent[block] > 0]
            np.testing.assert_allclose(own, own[0], rtol=1e-4)


def test_a_mask_reaches_no_more_than_the_sum_of_the_budgets_allows():
    reached = []
    for state, sent, info in played(20, **THREE, **KNOWN, snr_db=78, arrival_rate=1):
        mask, targets = sent[0] > 0, state.problems.sinr_targets[0]
        channels = info["true_channels"][0].reshape(len(mask), -1)
        if mask.any():
            level = (info["sinr"][0] / targets)[mask].min()
            problem = Problem(channels, 0.999 * level * targets, 3 * state.problems.power)
            assert check(problem, mask, "duality").feasible
            problem = Problem(channels, 1.001 * level * targets, state.problems.power)
            reached.append(not check(problem, mask, "duality").feasible)
    assert np.mean(reached) > 0.9  # and nearly always more than one budget does


def test_phase_errors_turn_the_truth_and_not_the_estimates():
    options = SMALL | JOINT | {"num_stations": 5, "pilot_period": 2, "action": "power"}
    phases = []
    for (state, _, info), (shown, _, turned) in zip(
        played(160, 0, **options), played(160, 0, **options, phase_error_deg=20), strict=True
    ):
        assert np.array_equal(state.joint_channels, shown.joint_channels)
        ratio = turned["true_channels"] / info["true_channels"]
        np.testing.assert_allclose(ratio / ratio[0, 0, :, :1], 1, atol=1e-5)
        phases.append(np.angle(ratio[0, 0, :, 0], deg=True))
    at_pilots, between = np.array(phases[::2]), np.array(phases[1::2])
    np.testing.assert_allclose(at_pilots, between, atol=1e-3)
    assert at_pilots.std() == pytest.approx(20, rel=0.12)
    assert np.diff(at_pilots, axis=0).std() == pytest.approx(20 * 2**0.5, rel=0.12)
    assert np.diff(at_pilots, axis=1).std() == pytest.approx(20 * 2**0.5, rel=0.12)


def test_copies_keep_their_phases_until_the_next_pilot():
    network = started(2, **THREE, **KNOWN, phase_error_deg=30, pilot_period=2, correlation=1)
    before = np.asarray(network.true_channels)
    network.play_slot(np.zeros(network.shape))
    copies = network.copy_rows(np.array([1, 1]), np.random.default_rng(0))
    copies.open_slot()
    np.testing.assert_allclose(np.asarray(copies.true_channels), before[[1, 1]], rtol=1e-5)
    copies.send(SendToReady(0.1).select(copies.state()))
    first, second = np.asarray(copies.true_channels)
    assert not np.allclose(first / second, 1, atol=0.01)


def test_the_observation_holds_the_links_from_all_serving_stations():
    env = gym.make(NETWORK, **THREE, cluster_size=2)
    observation, _ = env.reset(seed=0)
    state = env.unwrapped.network_state()
    assert observation in env.observation_space
    assert np.array_equal(observation["serving"], state.serving.ravel())
    links = state.joint_channels[0][:, state.serving[0]] * np.sqrt(state.problems.power)
    norms = np.linalg.norm(links, axis=2, keepdims=True)
    expected = links / norms * np.log1p(norms**2) / 2
    np.testing.assert_allclose(observation["channels"].view(np.complex64), expected.ravel(), 1e-5)


def test_the_vector_environment_plays_as_single_ones():
    options = THREE | {"cluster_size": 2, "phase_error_deg": 10, "episode_length": 3}
    vector, single = gym.make_vec(NETWORK, 2, **options), gym.make(NETWORK, **options)
    vector.reset(seed=[4, 5])
    single.reset(seed=5)
    masks = np.ones(vector.action_space.shape, np.int8)
    for _ in range(3):
        np.testing.assert_allclose(
            vector.step(masks)[4]["sinr"][1], single.step(masks[1])[4]["sinr"]
        )


class FromEveryStation:
    def precode(self, action, known):
        count, blocks, users = action.shape
        size = known.serving.shape[2] * known.estimates.channels.shape[3]
        return np.ones((count, blocks, size, users)) * (action > 0)[:, :, None]


def test_an_own_precoder_may_span_the_cluster_and_no_more():
    options = THREE | {"precoder": FromEveryStation(), "arrival_rate": 1}
    ((_, sent, info),) = played(1, **options)
    np.testing.assert_allclose(info["power"], 6 * sent)
    with pytest.raises(ValueError, match="outside its cluster"):
        list(played(1, **options, cluster_size=2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster_size": 2}, "cluster_size has no effect without"),
        ({"cooperation": "beams", "phase_error_deg": 5}, "phase_error_deg has no effect without"),
        (JOINT | {"cluster_size": 7}, "num_stations is only 6"),
        (JOINT | {"cluster_size": 0}, "cluster_size"),
        (JOINT | {"cluster_size": 2.5}, "cluster_size"),
        (JOINT | {"phase_error_deg": -1}, "between 0 and"),
        (JOINT | {"phase_error_deg": np.nan}, "between 0 and"),
        (JOINT | {"phase_error_deg": 5, "cluster_size": 1}, "from one station"),
        (JOINT | {"num_antennas": 64}, "at most 256 antennas"),
        (JOINT | {"num_antennas": 200, "cluster_size": 1}, "at most 1,024 antennas"),
        (JOINT | {"action": "weights"}, "station by station"),
        (JOINT | {"checker": "sca"}, "checker has no effect"),
    ],
)
def test_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make(NETWORK, **options)


def test_what_works_station_by_station_is_refused():
    with pytest.raises(ValueError, match="one processor decides"):
        parallel_env(**THREE)
    state = started(1, **THREE).state()
    rules = [baselines.make(name, env="network") for name in ("utility", "control-constant")]
    for scheduler in (*rules, agents.load(env="network")):
        with pytest.raises(ValueError, match="one processor decides"):
            scheduler.select(state)
    assert make_network(**THREE).scenario.describe()["cooperation"] == "joint"
