import csv
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import baselines
from urllc_env import EpisodeSource, Traffic, evaluate_traffic, make_scenario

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
    assert (result.packets, result.unservable_rate) == (20, (2 + 10) / 20)
    assert result.miss_rate >= result.unservable_rate


def test_the_load_is_read_off_between_the_points_that_bracket_each_loss(urllc):
    line = "capacity --methods edf --snr-db 20 --losses 3e-2,3e-3 --episode-length 30"
    assert urllc(f"{line} --first-load 0.6 --load-step 0.05 --workers 1 --out c").code == 0
    loads, points = (
        list(csv.DictReader(Path(f"c/{n}.csv").read_text().splitlines()))
        for n in ("loads", "points")
    )
    curve = np.array(
        [[float(point[key]) for key in ("miss_rate", "arrival_rate")] for point in points]
    )[::-1]
    for row in loads:
        expected = np.interp(np.log(float(row["loss"])), np.log(curve[:, 0]), curve[:, 1])
        assert float(row["low95"]) < float(row["load"]) == pytest.approx(expected)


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
