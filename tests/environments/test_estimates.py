import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.special import j0
from support import problems_of

import baselines
from urllc_env import EpisodeSource, Traffic, error_probability, evaluate_traffic, make_scenario
from urllc_env.envs.registration import ENV_IDS

CAUSES = {"pilot_snr_db": 25, "speed": 3 / 3.6, "carrier": 4e9, "estimate_age": 2e-3}


@pytest.mark.parametrize("checker", ["sca", "duality"])
@pytest.mark.parametrize("env_id", ENV_IDS.values())
def test_every_environment_keeps_the_promise(env_id, checker):
    env = gym.make(env_id, scenario="hotspot", checker=checker, csi_error_db=-20).unwrapped
    check_env(env, skip_render_check=True)
    rng, served = np.random.default_rng(0), 0
    for seed in range(25):
        observation, _ = env.reset(seed=seed)
        problem = env.problem.block(0) if "Band" in env_id else env.problem
        relative = np.expm1(2.0 * observation["csi_error"]) / problem.snr
        np.testing.assert_allclose(relative, 0.01, rtol=1e-4)
        action = rng.integers(8) if "Sequential" in env_id else rng.permutation(8) < 2
        info = env.step(action)[4]
        errors = error_probability(problem, info["beamformers"])
        np.testing.assert_allclose(info["error_probability"], errors, rtol=1e-6)
        assert np.array_equal(errors <= 1.001e-6, info["served"])
        served += info["served"].sum()
    assert served > 5


def test_the_causes_split_the_path_gain_between_estimate_and_error():
    true, known = (make_scenario(**c).draw(np.random.default_rng(0), 500) for c in ({}, CAUSES))
    gains, pilot = true.path_gains, 10**2.5
    share = (
        j0(2 * np.pi * 3 / 3.6 * 4e9 / 299_792_458 * 2e-3) ** 2
        * pilot
        * gains
        / (1 + pilot * gains)
    )
    np.testing.assert_allclose(known.channels, true.channels * np.sqrt(share)[..., None])
    np.testing.assert_allclose(known.error_variance, gains * (1 - share))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"csi_error_db": -20, "pilot_snr_db": 20}, "not both"),
        ({"speed": 3}, "needs estimate_age"),
        ({"estimate_age": 1e-3}, "needs a speed"),
        ({"error_variance": [1, 2]}, "one per user"),
    ],
)
def test_a_scenario_refuses_half_or_double_settings(options, cause):
    with pytest.raises(ValueError, match=cause):
        make_scenario(**options)


def test_a_given_problem_must_not_lose_its_error():
    (problem,) = problems_of("hotspot", 1, csi_error_db=-20)
    with pytest.raises(ValueError, match="needs an environment made with one"):
        gym.make("URLLC-Mask-v0").reset(options={"problem": problem})
    env = gym.make("URLLC-Mask-v0", csi_error_db=-10)
    env.reset(options={"problem": problem})
    np.testing.assert_array_equal(env.unwrapped.problem.error_variance, problem.error_variance)


@pytest.mark.parametrize("options", [{}, {"csi_error_db": -15}, CAUSES])
def test_between_pilots_the_stated_error_is_the_true_one(options):
    traffic = Traffic(correlation=0.95, episode_length=11, pilot_period=4, draw_errors=True)
    source, rng = EpisodeSource(make_scenario(**options), traffic), np.random.default_rng(0)
    episodes = [source.draw(rng) for _ in range(300)]
    errors = np.array([episode.lots.channels - episode.channels for episode in episodes])
    stated = np.array([episode.error_variance for episode in episodes]).mean(axis=(0, 2))
    np.testing.assert_allclose((np.abs(errors) ** 2).mean(axis=(0, 2, 3)), stated, rtol=0.05)
    assert np.all(np.diff(stated[:4]) > 0)
    assert stated[4] < stated[1]
    assert abs(np.mean(errors * np.array([episode.channels for episode in episodes]).conj())) < 3e-3


def test_drawing_errors_changes_neither_arrivals_nor_channels():
    plain, drawn = (
        EpisodeSource(make_scenario(csi_error_db=-20), Traffic(draw_errors=flag))
        for flag in (False, True)
    )
    first, second = np.random.default_rng(0), np.random.default_rng(0)
    for _ in range(2):
        one, other = plain.draw(first), drawn.draw(second)
        assert np.array_equal(one.arrivals, other.arrivals)
        assert np.array_equal(one.channels, other.channels)


def test_transmissions_fail_at_the_computed_rate_and_stay_queued():
    envs = gym.make_vec(
        "URLLC-Traffic-v0", 40, checker="duality", csi_error_db=-10, error_prob=0.3,
        draw_errors=True, episode_length=60, snr_db=6,
    )  # fmt: skip
    envs.reset(seed=0)
    scheduler, failed, expected = baselines.make_traffic("round-robin"), 0, 0
    for _ in range(59):
        before = envs.traffic_state()
        info = envs.step(scheduler.select(before))[4]
        sent = info["served"] | info["failed"]
        failed, expected = (
            failed + info["failed"].sum(),
            expected + info["error_probability"][sent].sum(),
        )
        left = before.backlog - info["served"] - info["missed"] + info["arrived"]
        assert np.array_equal(envs.traffic_state().backlog, left)
    assert expected > 300
    assert failed == pytest.approx(expected, abs=3 * np.sqrt(expected))


def test_a_looser_promise_with_retries_can_lose_fewer_packets():
    def missed(error_prob):
        scenario = make_scenario(csi_error_db=-15, error_prob=error_prob)
        source = EpisodeSource(scenario, Traffic(episode_length=30, draw_errors=True))
        return evaluate_traffic({"": baselines.make_traffic("max-weight")}, source, 6)[0].miss_rate

    assert missed(0.03) < missed(1e-6) / 2
