"""Training the network agent on `priced`, through the command and from Python."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from network_support import CoinTraffic, FeedbackInPairs, FirstAntenna
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
from agents.priced.network import PricedNetwork
from agents.priced.scorer import PricedScorer
from agents.saved import save_agent
from agents.training.rare.loads import Loads
from agents.training.site_curriculum import sites
from urllc_env import evaluate_traffic, make_network, minus_misses

SIZE = {"num_stations": 2, "num_users": 4, "num_blocks": 1, "episode_length": 10}
SMALL = "--env network --num-stations 2 --num-users 4 --num-blocks 1 --episode-length 10"
QUICK = "--num-envs 2 --rollout 4 --validations 1 --validation-size 2"


def quick(**settings):
    usual = {"steps": 200, "num_envs": 2, "rollout": 4, "validations": 1, "validation_size": 2}
    return agents.TrainConfig(env="network", **usual | settings)


def weights_of(path):
    return agents.load(path, env="network").scorer.module.arrays()


def algo_of(run):
    return json.loads(Path(run, "run.json").read_text())["config"]["algo"]


@pytest.mark.parametrize(
    ("algo", "trained"),
    [
        ("hybrid", {"offsets.0", "step_from_beam"}),
        ("pathwise", {"step_from_beam"}),
        ("forks", {"offsets.0"}),
    ],
)
def test_a_run_trains_its_own_weights_resumes_and_is_scored(algo, trained, urllc):
    load = f"{SMALL} --arrival-rate 0.5"
    answer = urllc(f"train {load} {QUICK} --algo {algo} --steps 200 --out run")
    assert answer.code == 0, answer.err
    before = weights_of("run/latest")
    names = {"offsets.0", "offsets.1", "offsets.2", "step_from_beam"}
    assert {name for name in names if before[name].any()} == trained
    assert urllc("train --resume run --steps 600").code == 0
    after = weights_of("run/latest")
    assert all((after[name] != before[name]).any() for name in trained)
    for line in ("agent", "priced", "edf"):
        events = EventAccumulator(f"run/tensorboard/{line}").Reload()
        assert events.Scalars("validation/miss_rate")[-1].step >= 600
    (row,) = urllc(f"evaluate {load} --methods agent:run --episodes 2 --json").rows
    assert row["failures"] == 0
    assert 0 < row["miss_rate"] < 0.5


@pytest.mark.parametrize(
    ("algo", "steps", "learning_rate"), [("pathwise", 12_000, 1e-2), ("forks", 36_000, 4e-3)]
)
def test_each_learner_mends_a_spoiled_agent(algo, steps, learning_rate, tmp_path):
    spoiled = PricedNetwork(4)
    if algo == "pathwise":
        spoiled.step_from_user.data[1] = 1.0  # more power for the users with a good geometry
    else:
        spoiled.offsets[0].data[1, 1] = 8.0  # their packets seem to need more, and others' less
    save_agent(tmp_path / "spoiled", PricedScorer(spoiled), {})
    options = SIZE | {"num_blocks": 2, "arrival_rate": 0.3, "deadline": 1, "episode_length": 50}
    config = quick(algo=algo, steps=steps, num_envs=8, width=4)
    config = replace(config, learning_rate=learning_rate, init=str(tmp_path / "spoiled"))
    run = agents.train(tmp_path / "run", config, **options)
    methods = {
        path.name: agents.load(path, env="network")
        for path in (run / "latest", tmp_path / "spoiled")
    }
    mended, start = evaluate_traffic(methods, make_network(**options), 100)
    assert mended.miss_rate < 0.6 * start.miss_rate


def test_rare_losses_are_trained_and_validated_by_splitting(urllc):
    line = f"train {SMALL} --arrival-rate 0.03 --deadline 4 {QUICK} --steps 700 --out run"
    assert urllc(line).code == 0
    events = EventAccumulator("run/tensorboard/agent").Reload()
    assert [event.value for event in events.Scalars("rollout/splitting_share")][-1] == 1


def test_a_run_adapts_the_shipped_agent(urllc):
    line = f"train {SMALL} {QUICK} --init shipped --learning-rate 1e-9 --steps 200 --out run"
    assert urllc(line).code == 0
    adapted, shipped = weights_of("run/latest"), weights_of(None)
    for name, values in shipped.items():
        np.testing.assert_allclose(adapted[name], values, atol=1e-5)


def test_what_only_the_earlier_agent_takes_still_trains_it(tmp_path):
    earlier = agents.train(tmp_path / "init", quick(init="network-v1"), **SIZE)
    rewarded = agents.train(tmp_path / "reward", quick(), reward=minus_misses, **SIZE)
    staged = agents.train(tmp_path / "stage", quick(), feedback=FeedbackInPairs(), **SIZE)
    assert [algo_of(run) for run in (earlier, rewarded, staged)] == ["evolution"] * 3
    assert algo_of(agents.train(tmp_path / "plain", quick(), **SIZE)) == "hybrid"


@pytest.mark.parametrize(
    ("algo", "options"),
    [
        ("hybrid", {"arrivals": CoinTraffic()}),
        ("forks", {"precoder": FirstAntenna()}),
        ("hybrid", {"arrivals": np.ones((10, 8), bool)}),
        ("hybrid", {"cooperation": "beams", "feedback_delay": 1}),
    ],
)
def test_it_trains_beside_your_own_stages(algo, options, tmp_path):
    run = agents.train(tmp_path / "run", quick(algo=algo), **SIZE | options)
    assert weights_of(run / "latest")[
        "offsets.1" if "feedback_delay" in options else "offsets.0"
    ].any()


@pytest.mark.parametrize(
    ("algo", "options", "words"),
    [
        ("hybrid", SIZE | {"reward": minus_misses}, "takes no reward"),
        ("pathwise", SIZE | {"precoder": FirstAntenna()}, "built-in precoder"),
        ("forks", SIZE | {"feedback": FeedbackInPairs()}, "copy_rows"),
        ("hybrid", SIZE | {"cooperation": "joint"}, "the agent that 'hybrid' trains"),
        ("hybrid", {"scenario": "curriculum-network"}, "takes curriculum-sites"),
        ("evolution", {"scenario": "curriculum-sites"}, "takes curriculum-network"),
    ],
)
def test_what_does_not_fit_is_refused_before_anything_is_written(algo, options, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        agents.train(tmp_path / "run", quick(algo=algo), **options)
    assert not (tmp_path / "run").exists()


def test_the_curriculum_runs_from_noise_limited_to_crowded_in_both_timings():
    kinds = {(site.has_frame, site.extra_loss_db > 0) for site in sites()}
    assert len(kinds) == 4
    assert sum(site.share for site in sites()) == pytest.approx(1)
    site = next(site for site in sites() if site.weak_devices == 2)
    drop = site.network(5 * site.stations).draw(np.random.default_rng(0)).drop
    assert (drop.devices >= 0).sum() == 5 * site.stations
    weak = 10 * np.log10(drop.path_gains[(drop.devices == 0) | (drop.devices == 1)].max(axis=1))
    assert ((weak > -114) & (weak < -108)).all()


def test_a_sites_load_follows_its_loss_and_ends_where_losses_are_rare():
    def loss_on(source):
        return 4e-4 * (source.scenario.channel_model.floor.num_devices / 500) ** 20

    loads, rng = Loads(None), np.random.default_rng(0)
    seen = {}
    for progress in np.repeat([0.0, 1.0], 150):
        lesson = loads.next_lesson(rng, progress, loss_on)
        loads.hear(lesson, loss_on(lesson.source), progress)
        if lesson.number == 0:
            seen[progress] = (loss_on(lesson.source), lesson.is_rare)
    assert seen[0.0] == (pytest.approx(4e-4, rel=0.2), False)
    assert seen[1.0] == (pytest.approx(3e-5, rel=0.2), True)
