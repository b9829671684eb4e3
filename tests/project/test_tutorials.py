"""Each tutorial runs as a reader would follow it, block by block, but at a small size."""

import re
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

TUTORIALS = Path(__file__).parents[2] / "docs" / "tutorials"
SMALL = {
    "STEPS = ": 8192,
    "PROBLEMS = ": 100,
    "EPISODES = ": 4,
    "SAMPLES = ": 20,
    "ROUNDS = ": 40,
    "--budget ": 20,
    "--episodes ": "1 --episode-length 30 --workers 1",
}


@pytest.fixture
def follow(urllc, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    plt.switch_backend("agg")

    def run(name):
        text, names = (TUTORIALS / f"{name}.md").read_text(encoding="utf-8"), {}
        for start, size in SMALL.items():
            text = re.sub(rf"{start}[\d_]+", f"{start}{size}", text)
        for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
            if language == "sh":
                for line in block.splitlines():
                    assert (answer := urllc("", *shlex.split(line)[1:])).code == 0, answer.err
            elif module := re.match(r"# (\w+\.py)\n", block):
                (tmp_path / module[1]).write_text(block)
            else:
                exec(block, names)
        assert plt.imread(f"{name}.png").std() > 0
        return names

    yield run
    plt.close("all")
    sys.modules.pop("my_rule", None)


def test_first_agent(follow):
    best, letter, agent, raw, random = (r.mean_served for r in follow("first-agent")["results"])
    assert best >= letter > random
    assert best >= agent > max(random, raw)


def test_own_scheduler(follow):
    mine, tuned, _, rival = follow("own-scheduler")["results"]
    assert 0 < rival.miss_rate < min(mine.miss_rate, tuned.miss_rate) < 0.2
    assert mine.overclaims == tuned.overclaims == 0


def test_own_channels(follow):
    names = follow("own-channels")
    optima = [row[0] for row in names["served"]]
    assert optima == sorted(optima) == [max(row) for row in names["served"]]
    assert optima[0] < 3 < optima[-1]
    assert 0 < names["result"].miss_rate < 0.5


def test_agent_per_station(follow):
    learned, zero, *_ = follow("agent-per-station")["results"]
    assert learned.miss_rate < 0.8 * zero.miss_rate
