"""Targets, time limits and fixed drops."""

from pathlib import Path

import numpy as np
import pytest

import baselines
from urllc_env import evaluate_traffic, make_network
from urllc_env.evaluation import stopping
from urllc_env.evaluation.loss_intervals import loss_limits
from urllc_env.evaluation.verdicts import level_of_look, verdicts

SMALL = {"num_stations": 2, "num_users": 4, "num_blocks": 2, "episode_length": 60}
FLAGS = "--env network --num-stations 2 --num-users 4 --num-blocks 2 --episode-length 60"
RULES = {name: baselines.make(name, env="network") for name in ("utility", "reuse")}
SURVEY = "device,north,south\npress,-61,-78\nlathe,-62,-86\nsaw,-64,-82\nfar,-135,-131\n"


def test_a_run_doubles_until_each_method_is_decided():
    source = make_network(**SMALL)
    good, poor = evaluate_traffic(RULES, source, 5, target=5e-3)
    assert (good.verdict, poor.verdict, good.target) == ("meets", "misses", 5e-3)
    assert good.high95 < 5e-3 < poor.low95
    assert good.episodes in (20, 40, 80, 160)
    assert good.user_target == 5e-3
    assert good.device_verdicts is None


def test_to_meet_a_target_takes_twenty_drops():
    rule = {"utility": RULES["utility"]}
    (few,) = evaluate_traffic(rule, make_network(**SMALL), 19, target=0.5, max_episodes=19)
    assert few.high95 < 0.1
    assert few.verdict == "undecided"


@pytest.mark.parametrize("spread", [0.0, 1.0, 1.5])
def test_at_the_target_few_runs_get_a_wrong_verdict(spread):
    rng = np.random.default_rng(0)
    means = 0.2 * rng.lognormal(-(spread**2) / 2, spread, (400, 20 * 2**7))
    losses = rng.poisson(means)
    found = np.full(400, "undecided")
    for look in range(8):
        drops = 20 * 2**look
        limits = loss_limits(losses[:, :drops], 2000, level=level_of_look(look))
        now = verdicts(limits.low, limits.high, drops, 1e-4)
        found = np.where(found == "undecided", now, found)
    assert np.mean(found == "meets") <= 0.05
    assert np.mean(found == "misses") <= 0.05


def test_time_ends_a_run_and_it_says_how_long_a_verdict_needs(monkeypatch):
    ticks = iter(range(0, 10**6, 5))
    monkeypatch.setattr(stopping, "_now", lambda: next(ticks))
    source = make_network(**SMALL, arrival_rate=0.05)
    seen = []
    rule = {"utility": RULES["utility"]}
    (found,) = evaluate_traffic(
        rule, source, 10**6, target=1e-7, minutes=1, watch=seen.append, max_episodes=10**6
    )
    assert found.episodes < 1000
    assert (found.verdict, found.miss_rate) == ("undecided", 0)
    # With no loss, the upper limit falls with the packets.
    assert found.minutes_to_verdict > 0.3 * found.high95 / 1e-7
    assert seen[0][0].high95 > seen[-1][0].high95 == found.high95


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", ["count", "splitting"])
def test_each_device_of_a_survey_gets_a_verdict(tmp_path, estimator):
    (tmp_path / "site.csv").write_text(SURVEY)
    source = make_network(channels=tmp_path / "site.csv", episode_length=100)
    rule = {"link": baselines.make("link-adaptation", env="network")}
    (found,) = evaluate_traffic(rule, source, 200, target=1e-2, estimator=estimator)
    assert found.verdict == "misses"
    names = {"meets": ["press", "lathe", "saw"], "misses": ["far"], "undecided": []}
    assert found.device_verdicts == names
    assert (found.devices_meeting, found.devices_missing, found.devices_undecided) == (3, 1, 0)


def test_fixed_drops_keep_their_gains_and_get_new_fading():
    class Spy:
        def __init__(self):
            self.starts = []

        def select(self, state):
            if state.slot[0] == 0:
                own = zip(state.path_gains, state.problems.channels, strict=True)
                self.starts += [(gains.tobytes(), fading.tobytes()) for gains, fading in own]
            return RULES["utility"].select(state)

    fixed, plain = Spy(), Spy()
    source = make_network(**SMALL)
    options = {"warm_up": 5, "target": 1e-9, "max_episodes": 12}
    (found,) = evaluate_traffic({"spy": fixed}, source, 12, fixed_drops=3, **options)
    evaluate_traffic({"spy": plain}, source, 3, warm_up=5)
    assert [gains for gains, _ in fixed.starts] == [gains for gains, _ in plain.starts] * 4
    assert len({fading for _, fading in fixed.starts}) == 12
    assert found.devices_undecided + found.devices_missing == 3 * 8
    assert found.fixed_drops == 3


def test_the_table_gives_verdicts_within_100_columns(urllc):
    Path("site.csv").write_text(SURVEY)
    answer = urllc(
        "evaluate --env network --channels site.csv --methods link-adaptation,utility "
        "--episode-length 100 --target 1e-2 --workers 1"
    )
    assert "at 1e-2" in answer.out
    assert "Devices that meet 1e-2 under link-adaptation: 3 do, 1 do not, 0 are" in answer.out
    assert "far." in answer.out
    assert max(map(len, answer.out.splitlines())) <= 100


@pytest.mark.parametrize(
    ("words", "file"),
    [
        ("evaluate --episodes 4 --out out/rows.csv", "rows.csv"),
        ("sweep --episodes 4 --grid arrival_rate=0.6 --out out", "sweep.csv"),
        (
            "capacity --target 0.05 --max-episodes 4 --first-load 0.9 --load-step 0.4 --out out",
            "points.csv",
        ),
    ],
)
def test_the_commands_take_the_estimator(urllc, words, file):
    answer = urllc(f"{words} {FLAGS} --methods utility --estimator splitting --workers 1")
    assert answer.code == 0, answer.err
    assert ",splitting," in Path("out", file).read_text()


@pytest.mark.parametrize("estimator", ["count", "splitting"])
def test_every_new_figure_is_plain_json(urllc, estimator):
    words = "--arrival-rate 0.8 --episodes 50 --max-episodes 50 --target 1e-3 --fixed-drops 2"
    answer = urllc(f"evaluate {FLAGS} --methods utility {words} --estimator {estimator} --json")
    (row,) = answer.rows
    assert (row["estimator"], row["verdict"], row["fixed_drops"]) == (estimator, "misses", 2)
    assert row["doubtful"] is False
    assert sum(map(len, row["device_verdicts"].values())) == 16


def test_tune_scores_all_candidates_by_splitting_after_one_pilot(urllc, monkeypatch):
    from urllc_env.evaluation.split_jobs import SplitJob

    calls = []

    def noting(method):
        def noted(job, **options):
            calls.extend([method.__name__] * len(job.warm_ups))
            return method(job, **options)

        return noted

    for name in ("_pilot", "play"):
        monkeypatch.setattr(SplitJob, name, noting(getattr(SplitJob, name)))
    words = "--methods reuse --estimator splitting --budget 20 --episodes 2 --workers 1"
    assert urllc(f"tune {FLAGS} {words}").code == 0
    assert calls == ["_pilot"] + 20 * ["play"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--env traffic --estimator splitting", "splitting needs a network"),
        ("--env traffic --fixed-drops 2", "fixed_drops needs a network"),
        ("--env mask --target 1e-3", "--target does not apply"),
        (f"{FLAGS} --estimator restart", "estimator"),
        (f"{FLAGS} --target 1", "target must lie between 0 and 1"),
        (f"{FLAGS} --minutes 0", "minutes must be positive"),
        (f"{FLAGS} --fixed-drops 1000000000", "fixed_drops must be at most"),
    ],
)
def test_what_cannot_apply_is_refused_in_a_line(urllc, flags, words):
    answer = urllc(f"evaluate {flags} --methods greedy")
    assert answer.code
    assert words in answer.err
