"""Each tutorial runs as a reader would follow it, block by block, but at a small size."""

import csv
import re
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import openpyxl
import pytest

TUTORIALS = Path(__file__).parents[2] / "docs" / "tutorials"
SMALL = {"STEPS = ": 8192, "PROBLEMS = ": 100, "EPISODES = ": 4, "SAMPLES = ": 20, "ROUNDS = ": 40}
BLOCK = re.compile(r"(.*?)^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
SAVED_AS = re.compile(r"Save (?:this|it) as `([\w.]+)`")


@pytest.fixture
def follow(urllc, tmp_path, monkeypatch):
    """Gives the names of a tutorial's script, with what its commands printed as `printed`.

    `smaller` replaces phrases of the page. A `text` block that is not saved is output, and each of
    its lines must have been printed.
    """
    monkeypatch.syspath_prepend(tmp_path)
    plt.switch_backend("agg")

    def run(name, smaller=None):
        text, names = (TUTORIALS / f"{name}.md").read_text(encoding="utf-8"), {"printed": ""}
        for start, size in SMALL.items():
            text = re.sub(rf"{start}[\d_]+", f"{start}{size}", text)
        for phrase, replacement in (smaller or {}).items():
            assert phrase in text
            text = text.replace(phrase, replacement)
        for prose, language, block in BLOCK.findall(text):
            if saved := SAVED_AS.search(prose):
                (tmp_path / saved[1]).write_text(block)
            elif language == "sh":
                for line in block.replace("\\\n", " ").splitlines():
                    answer = urllc("", *shlex.split(line)[1:])
                    assert answer.code == 0, answer.err
                    names["printed"] += answer.out
            elif language == "text":
                for line in block.splitlines():
                    assert line in " ".join(names["printed"].split())
            else:
                exec(block, names)
        if "plt" in names:
            assert plt.imread(f"{name}.png").std() > 0
        return names

    yield run
    plt.close("all")
    sys.modules.pop("my_rule", None)


def read(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def test_paper(follow):
    tiny_search = "--budget 20 --episodes 1 --episode-length 14 --warm-up 7 --workers 1"
    smaller = {
        "episode_length = 70": "episode_length = 42",
        "--budget 48 --episodes 10": tiny_search,
        "--budget 100 --episodes 5": tiny_search,
        "--episodes 50": "--episodes 2 --workers 1",
        "120,160,200,240,280": "160,300",
        "30,70": "120",
        "180,210": "260",
        "--minutes 1": "--episodes 4 --max-episodes 4 --workers 1",
    }
    names = follow("paper", smaller)
    for fact in ("num_blocks 6", "slot_length 0.1429 ms", "deadline 5", "feedback_delay 3"):
        assert fact in " ".join(names["printed"].split())
    counted = read("results/all/sweep.csv")
    assert {row["failures"] for row in counted} == {"0"}
    loss = {(row["method"], row["num_devices"]): float(row["miss_rate"]) for row in counted}
    assert 0 < loss["mine", "160"] < 0.3 < loss["mine", "300"]
    for baseline in ("edf", "proportional-fair", "m-lwdf"):
        assert loss["priced", "300"] < loss[baseline, "300"] < loss["mine", "300"]
    (split,) = read("results/mine/sweep.csv")
    assert split["estimator"] == "splitting"
    assert 0 < float(split["miss_rate"]) < loss["mine", "160"]
    assert sorted(point[0] for point in names["curves"]["mine"]) == [120, 160, 300]
    causes = read("figures/methods.csv")[0]
    assert causes["method"] == "mine"
    assert float(causes["other_stations"]) > 0.5
    assert "m-lwdf" in Path("table.tex").read_text(encoding="utf-8")
    assert Path("figures/latency.pdf").exists()
    assert Path("figures/sinr.pdf").exists()


def test_site(follow, urllc):
    smaller = {
        "1e-4": "5e-3",
        "1e-3": "5e-2",
        "--minutes 1 ": "--episodes 60 --max-episodes 60 --workers 1 ",
        "--minutes 2 ": "--workers 1 ",
    }
    follow("site", smaller)
    weak = {row["device"]: row for row in read("devices.csv") if row["verdict"] == "misses"}
    assert {name: row["cause"] for name, row in weak.items()} == {
        "freezer": "out_of_reach",
        "oven": "too_few_resources",
    }
    assert "freezer" in Path("report.html").read_text(encoding="utf-8")
    (answer,) = read("results/stations/loads.csv")
    assert (answer["meets"], answer["misses"]) == ("3", "2")

    workbook = openpyxl.Workbook()
    for row in csv.reader(Path("survey.csv").read_text().splitlines()):
        workbook.active.append([int(c) if c.lstrip("-").isdigit() else c or None for c in row])
    workbook.save("survey.xlsx")
    as_text, as_workbook = (urllc("inspect", f"survey.{form}").out for form in ("csv", "xlsx"))
    assert as_workbook.splitlines()[1:] == as_text.splitlines()[1:]


def test_first_agent(follow):
    best, letter, agent, raw, random = (r.mean_served for r in follow("first-agent")["results"])
    assert best >= letter > random
    assert best >= agent > max(random, raw)


def test_own_channels(follow):
    names = follow("own-channels")
    optima = [row[0] for row in names["served"]]
    assert optima == sorted(optima) == [max(row) for row in names["served"]]
    assert optima[0] < 3 < optima[-1]


def test_agent_per_station(follow):
    learned, zero, *_ = follow("agent-per-station")["results"]
    assert learned.miss_rate < 0.8 * zero.miss_rate
