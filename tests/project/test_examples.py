import re
import runpy
from pathlib import Path

import pytest

import urllc_env

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def figures(capsys, tmp_path, monkeypatch):
    """Runs an example, and gives the decimal numbers that it prints."""
    monkeypatch.chdir(tmp_path)

    def run(name):
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return [float(number) for number in re.findall(r"\d+\.\d+", capsys.readouterr().out)]

    return run


def test_own_scheduler(figures):
    own, greedy = figures("own_scheduler.py")
    assert 0.8 < own < greedy < 1


def test_own_traffic_scheduler(urllc):
    method = f"{EXAMPLES / 'own_scheduler.py'}:LongestQueue"
    (row,) = urllc("evaluate --env traffic --episodes 2 --json --methods", method).rows
    assert (row["failures"], row["overclaims"]) == (0, 0)
    assert row["miss_rate"] == pytest.approx(1 - 2 * 200 / row["packets"], abs=0.02)


def test_own_channels_and_reward(figures):
    (reward,) = figures("own_channels_and_reward.py")
    assert 3.5 <= reward < 4


def test_train_with_sb3(figures):
    trained, random = figures("train_with_sb3.py")
    assert trained > random + 0.2


def test_train_without_sb3(figures):
    before, after = figures("train_without_sb3.py")
    assert after > before + 1


def test_train_stations_with_torchrl():
    train = runpy.run_path(str(EXAMPLES / "train_stations_with_torchrl.py"))["train"]
    network = urllc_env.make_network(episode_length=60)
    before, *_, after = (
        urllc_env.evaluate_traffic({"": actor}, network, 6, split="validation")[0].miss_rate
        for slots, actor in train(3000)
        if slots % 3000 == 0
    )
    assert after < 0.95 * before
