from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.special import j0
from support import problems_of

import baselines
from urllc_env import (
    BandProblem,
    EpisodeSource,
    Traffic,
    error_probability,
    evaluate_traffic,
    make_scenario,
)
from urllc_env.envs.registration import ENV_IDS

CAUSES = {"pilot_snr_db": 25, "speed": 3 / 3.6, "carrier": 4e9, "estimate_age": 2e-3}


@pytest.mark.parametrize("checker", ["sca", "duality"])
@pytest.mark.parametrize("env_id", [ENV_IDS[env] for env in ENV_IDS if env != "network"])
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
        ({"csi_error_db": -20, "error_variance": 0.1}, "not both"),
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
        "URLLC-Traffic-v0",
        40,
        checker="duality",
        csi_error_db=-10,
        error_prob=0.3,
        draw_errors=True,
        episode_length=60,
        snr_db=6,
    )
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


@pytest.mark.parametrize("more", [{}, {"estimate_age": 2e-3, "pilot_snr_db": 20}])
def test_at_a_speed_the_estimate_and_the_truth_follow_j0_at_the_real_age(more):
    options = {"speed": 3, "pilot_period": 6, "draw_errors": True, "episode_length": 6, **more}
    source, rng = (
        gym.make("URLLC-Traffic-v1", **options).unwrapped.simulator.episodes,
        np.random.default_rng(0),
    )
    episodes = [source.draw(rng) for _ in range(600)]
    gains = np.array([episode.problem.path_gains for episode in episodes])
    known, true = (
        np.array([part(e) for e in episodes]) / np.sqrt(gains)[..., None]
        for part in (lambda e: e.channels, lambda e: e.truth.channels)
    )
    ages = 1e-3 * np.array([0, 1, 2, 3, 4, 5, 0]) + more.get("estimate_age", 0)
    turn, pilot = (
        2 * np.pi * 3 * 3.5e9 / 299_792_458,
        100 * gains / (1 + 100 * gains) if more else 1,
    )
    expected = np.broadcast_to(1 - pilot * j0(turn * ages)[:, None] ** 2, known.shape[:3])
    np.testing.assert_allclose([e.error_variance for e in episodes] / gains, expected, atol=1e-12)
    measured = (np.abs(true - known) ** 2).mean(axis=(0, 2, 3))
    np.testing.assert_allclose(measured, expected.mean(axis=(0, 2)), rtol=0.03, atol=1e-12)
    likeness = (true[:, :1].conj() * true).mean(axis=(0, 2, 3)).real
    np.testing.assert_allclose(likeness, j0(turn * 1e-3 * np.arange(7)), atol=0.03)


@pytest.mark.parametrize("name", ["optimal", "sca-tuned", "sus"])
def test_a_trusting_method_sends_what_it_chose_and_the_true_channel_decides(name):
    traffic, method = Traffic(episode_length=25, draw_errors=True), {"": baselines.make(name)}
    known, fine, rough = (
        evaluate_traffic(method, EpisodeSource(make_scenario(csi_error_db=db), traffic), 3)[0]
        for db in (None, -60, -10)
    )
    assert fine.miss_rate == pytest.approx(known.miss_rate, abs=0.02)
    assert (known.retries, fine.retries, fine.trusts_estimate) == (0, 0, True)
    assert 0.05 * rough.transmissions < rough.retries < rough.transmissions
    assert known.miss_rate < rough.miss_rate < 0.9


def test_beams_beyond_the_budget_are_not_sent():
    def loud(problem):
        schedule = baselines.make("optimal")(problem.trusted())
        return replace(schedule, beamformers=100 * schedule.beamformers)

    source = EpisodeSource(
        make_scenario(csi_error_db=-30), Traffic(episode_length=9, draw_errors=True)
    )
    assert evaluate_traffic({"": loud}, source, 1)[0].transmissions == 0


@pytest.mark.parametrize("checker", ["sca", "duality"])
def test_users_with_no_error_among_estimates_are_judged_exactly(checker):
    env = gym.make("URLLC-Mask-v0", csi_error_db=-20, checker=checker)
    for problem in problems_of("hotspot", 10):
        best = baselines.make("optimal")(problem)
        env.reset(options={"problem": replace(problem, power=1.00001 * best.power)})
        assert env.step(best.mask)[1] == best.count


@pytest.mark.parametrize("name", ["lookahead", "blockwise", "backoff", "greedy", "beam"])
def test_an_all_zero_block_among_estimates_is_left_empty(name):
    (band,) = problems_of("band", 1, num_users=6, num_blocks=3)
    gains = band.channels * np.array([0, 1, 1])[:, None, None]
    schedule = baselines.make(name, env="band")(
        BandProblem.from_qos(gains, snr_db=20, csi_error_db=-25)
    )
    assert not schedule.blocks[0].count
    assert sum((block.believed or block).count for block in schedule.blocks) >= 4
