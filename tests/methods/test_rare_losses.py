from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import baselines
from urllc_env import EpisodeSource, Traffic, evaluate_traffic, make_scenario
from urllc_env.evaluation.loss_intervals import loss_estimate

METHODS = {"edf": baselines.make_traffic("edf")}
SHORT = EpisodeSource(make_scenario(), Traffic(episode_length=12))


def counts(results):
    return [replace(result, ms_per_slot=None) for result in results]


def test_workers_change_no_count(urllc):
    alone = evaluate_traffic(METHODS, SHORT, 600)
    assert counts(evaluate_traffic(METHODS, SHORT, 600, workers=2)) == counts(alone)
    Path("mine.py").write_text("import baselines\nedf = baselines.make_traffic('edf')")
    line = "evaluate --env traffic --methods mine.py:edf --episodes 600 --episode-length 12 --json"
    assert urllc(f"{line} --workers 2").rows[0]["miss_rate"] == alone[0].miss_rate


def test_a_run_goes_on_until_its_interval_is_narrow():
    (result,) = evaluate_traffic(METHODS, SHORT, 10, precision=0.1)
    assert result.ci95 <= 0.1 * result.miss_rate
    assert counts(evaluate_traffic(METHODS, SHORT, result.episodes)) == counts([result])
    with pytest.warns(UserWarning, match="not reached in 50 episodes"):
        evaluate_traffic(METHODS, SHORT, 10, precision=0.01, max_episodes=50)


def test_packets_that_nobody_could_send_are_counted_apart():
    gains = np.ones((12, 2, 1), complex)
    gains[3:7, 0], gains[:, 1] = 0.1, 0.1
    scenario = make_scenario(channels=gains, split="all")
    (result,) = evaluate_traffic(METHODS, EpisodeSource(scenario, Traffic("bernoulli", 1, 3)), 1)
    assert (result.packets, result.unservable_rate) == (24, (2 + 12) / 24)
    assert result.miss_rate >= result.unservable_rate


@pytest.mark.parametrize("draw_errors", [False, True])
def test_unservable_packets_count_the_margin_for_the_error(draw_errors):
    scenario = make_scenario(num_users=1, csi_error_db=-8)
    source = EpisodeSource(
        scenario, Traffic("bernoulli", 1, 1, episode_length=30, draw_errors=draw_errors)
    )
    (result,) = evaluate_traffic({"": baselines.make_traffic("round-robin")}, source, 10)
    assert result.miss_rate == result.unservable_rate > 0.3


def test_the_upper_limit_rises_with_every_packet_lost():
    sizes = np.full(4000, 560.0)
    highs = [loss_estimate(np.arange(4000) < lost, sizes).high for lost in range(300)]
    assert np.all(np.diff(highs) > 0)
    assert 3.7 < highs[0] * sizes.sum() < 100
    assert highs[-1] * sizes.sum() == pytest.approx(299 + 1.96 * 299**0.5, rel=0.01)


@pytest.mark.parametrize("arrivals", ["bernoulli", "bursty", "periodic"])
def test_the_chances_of_arrival_are_calibrated(arrivals):
    envs = gym.make_vec("URLLC-Traffic-v1", 200, arrivals=arrivals, arrival_rate=0.3)
    observation, told, came = envs.reset(seed=0)[0], [], []
    for _ in range(40):
        told.append(observation["arrival_chance"].reshape(200, 8, 3))
        observation, *_, info = envs.step(np.zeros((200, 8), bool))
        came.append(info["arrived"])
    told, came = np.array(told)[5:], np.array(came)[5:]
    for ahead in range(3):
        chances, facts = told[: len(told) - ahead, ..., ahead], came[ahead:]
        for chance in np.unique(chances):
            assert facts[chances == chance].mean() == pytest.approx(chance, abs=0.07)
    assert (told.std() > 0.05) == (arrivals != "bernoulli")


def test_the_time_of_a_slot_leaves_out_the_first_decision(monkeypatch):
    class SlowToStart:
        clock = 0.0

        def select(self, state):
            self.clock += 0.004 if self.clock else 60
            return np.zeros(state.backlog.shape, bool)

    scheduler = SlowToStart()
    monkeypatch.setattr("urllc_env.evaluation.players.perf_counter", lambda: scheduler.clock)
    (result,) = evaluate_traffic({"slow": scheduler}, SHORT, 4)
    assert result.ms_per_slot == pytest.approx(1)
