"""Training, validation and test share no stored data, by any route."""

import itertools
import pickle
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import baselines
from urllc_env import (
    EpisodeSource,
    Traffic,
    evaluate,
    evaluate_traffic,
    held_out_problems,
    make_scenario,
)
from urllc_env.evaluation.parallel import run_jobs
from urllc_env.instances.streams import held_out_rng, in_split

SPLITS = ("train", "validation", "test")
pytestmark = pytest.mark.filterwarnings(
    "ignore:neighbouring samples", "ignore:there is no interval"
)


def numbered(samples, users):
    """Each gain names its sample and its user, from 1."""
    return (1 + np.arange(samples)[:, None] + 1j * (1 + np.arange(users)))[..., None] * [1, 1]


def held(scenario):
    return set(scenario.channel_model.channels[..., 0].flat)


def samples_of(gains):
    return sorted({int(gain.real) for gain in gains})


def scored(*arguments, **options):
    return [int(p.channels[0, 0].real) for p in held_out_problems(*arguments, **options)]


@pytest.mark.parametrize("limit", [None, 2])
def test_splits_share_no_sample(limit):
    train, validation, test = (
        samples_of(held(make_scenario(channels=numbered(20, 3), split=split, limit=limit)))
        for split in SPLITS
    )
    assert (train, validation, test) == (
        [*range(1, 15)][:limit],
        [15, 16],
        [17, 18, 19, 20][:limit],
    )


@pytest.mark.parametrize("samples", [1, 2, 3, 5, 9, 10, 30])
def test_no_number_of_users_moves_a_gain_between_splits(samples):
    seen, refusals = {split: set() for split in SPLITS}, []
    for split, num_users in itertools.product(SPLITS, (None, 2, 4, 8, 28, 39, 40)):
        try:
            made = make_scenario(channels=numbered(samples, 40), split=split, num_users=num_users)
            seen[split] |= held(made)
        except ValueError as error:
            refusals.append(str(error))
    assert all(seen.values())
    assert sum(map(len, seen.values())) == len(set().union(*seen.values()))
    assert bool(refusals) == (samples < 3)
    assert all("cannot be split" in text or "of their 40 users" in text for text in refusals)


@pytest.mark.parametrize("samples", [1, 20])
def test_a_large_pool_is_split_by_user(samples):
    train, test = (
        make_scenario(channels=numbered(samples, 200), split=split, num_users=4)
        .draw(np.random.default_rng(0), 500)
        .channels[..., 0]
        .imag
        for split in ("train", "test")
    )
    assert not set(train.flat) & set(test.flat)
    assert all(len(set(row)) == 4 for row in train)


def drops_of_subcarriers(drops, **options):
    grid = numbered(drops, 3)[:, None].repeat(7, axis=1)
    return make_scenario(channels=grid, axes="sample,sample,user,antenna", **options)


def test_a_drop_stays_in_one_split():
    drops = [samples_of(held(drops_of_subcarriers(4, split=split))) for split in SPLITS]
    assert drops == [[1, 2], [3], [4]]
    with pytest.raises(ValueError, match="outermost axis cannot be split"):
        drops_of_subcarriers(2, split="test")


def test_the_subcarriers_of_one_site_are_split_by_user():
    site = numbered(16, 50).transpose(1, 2, 0)[:, None]
    train, test = (
        {
            g.imag
            for g in held(make_scenario(channels=site, layout="deepmimo", split=s, num_users=k))
        }
        for s, k in (("train", 4), ("test", 10))
    )
    assert not train & test
    with pytest.warns(UserWarning, match="one drop"):
        make_scenario(channels=site, layout="deepmimo", split="test")


@pytest.mark.parametrize("options", [{}, {"limit": 3}, {"num_users": 2}])
@pytest.mark.parametrize("split", SPLITS)
def test_a_scenario_splits_as_its_file_does(tmp_path, monkeypatch, split, options):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", numbered(20, 30))
    options = {"axes": "sample,user,antenna", **options}
    whole = pickle.loads(pickle.dumps(make_scenario(channels="h.npy", **options)))
    expected = make_scenario(channels="h.npy", split=split, **options).describe()
    monkeypatch.chdir(tmp_path.parent)
    assert in_split(whole, split).describe() == expected
    assert make_scenario(whole, split=split).describe() == expected


def test_one_split_does_not_yield_another():
    train = make_scenario(channels=numbered(20, 3), split="train")
    assert in_split(train, "train") is train
    for attempt in (
        lambda: in_split(train, "test"),
        lambda: make_scenario(train, split="all"),
        lambda: held_out_problems(train, 2, split="test"),
        lambda: evaluate_traffic({}, EpisodeSource(train, Traffic()), 1, split="validation"),
    ):
        with pytest.raises(ValueError, match="only their train split"):
            attempt()
    drawn = make_scenario()
    assert in_split(drawn, "test") is drawn


def test_held_out_problems_come_from_their_split(caplog):
    whole = make_scenario(channels=numbered(20, 3))
    assert scored(whole, 4) == scored(whole, 4, split="test") == [17, 18, 19, 20]
    assert "test split: 4 of 20 samples" in caplog.text
    assert scored(whole, 4, split="validation") == [15, 16]
    assert scored(whole, 20, split="all") == [*range(1, 21)]
    assert set(scored(make_scenario(whole, num_users=2), 50, split="test")) == {17, 18, 19, 20}


def test_all_samples_count_only_with_a_word():
    with pytest.warns(UserWarning, match="too few to hold any out"):
        assert scored(make_scenario(channels=numbered(2, 3)), 2) == [1, 2]
    with pytest.warns(UserWarning, match="test split included"):
        gym.make("URLLC-Mask-v0", channels=numbered(20, 3))


@pytest.mark.parametrize(
    ("split", "expected"),
    [(None, [17, 18, 19, 20]), ("test", [17, 18, 19, 20]), ("validation", [15, 16])],
)
def test_episodes_come_from_their_split(split, expected):
    seen = []

    def note(problem):
        seen.append(problem.channels[0, 0])
        return np.zeros(problem.num_users)

    source = EpisodeSource(make_scenario(channels=numbered(20, 3)), Traffic("bernoulli", 1, 1))
    evaluate_traffic({"note": note}, source, 3, split=split)
    assert samples_of(seen) == expected


def test_samples_left_out_are_named():
    whole = make_scenario(channels=numbered(300, 3), split="all")
    with pytest.warns(UserWarning, match="scoring 200 of 300 samples"):
        assert len(scored(whole, 200)) == 200
    with pytest.warns(UserWarning, match="at most 200 of 300 samples"):
        scored(make_scenario(whole, num_users=2), 200)
    with pytest.warns(UserWarning, match="there are 300"):
        assert len(scored(whole, 400)) == 300
    source = EpisodeSource(whole, Traffic(episode_length=10))
    with pytest.warns(UserWarning, match="scoring 20 of 300 samples"):
        evaluate_traffic({"edf": baselines.make_traffic("edf")}, source, 2)


@pytest.mark.filterwarnings("ignore:scoring")
def test_a_few_instances_reach_every_drop():
    whole = drops_of_subcarriers(10, split="all")
    assert scored(whole, 20) == sorted([*range(1, 11)] * 2)
    (result,) = evaluate({"greedy": baselines.make("greedy")}, held_out_problems(whole, 20))
    assert (result.instances, result.clusters) == (20, 10)


def test_rule_1_keeps_its_splits_and_says_so(caplog):
    old = make_scenario(channels=numbered(5, 40), split="train", num_users=8, split_rule=1)
    assert "split rule 1" in caplog.text
    assert old.describe()["channel_model"].keys() == {"origin", "split", "shape", "sha256"}
    assert old.channel_model.channels.shape == (5, 28, 2)
    assert len(drops_of_subcarriers(4, split="train", split_rule=1).channel_model.channels) == 19
    whole = make_scenario(make_scenario(channels=numbered(20, 3)), split="train", split_rule=1)
    assert len(in_split(whole, "train").channel_model.channels) == 20


def test_only_a_spawned_generator_starts_the_test_stream():
    first = held_out_rng("test", 0).random()
    assert np.random.default_rng(0).spawn(4)[2].random() == first
    assert first not in [np.random.default_rng(seed).random() for seed in range(100)]


def test_workers_follow_the_working_folder(tmp_path, monkeypatch):
    def look(job):
        sys.path.append(str(Path.cwd()))
        return Path("note").read_text(), __import__("module_in_folder").NAME

    for name in ("first", "second"):
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        Path("note").write_text(name)
        Path("module_in_folder.py").write_text(f"NAME = {name!r}")
        assert set(run_jobs(look, range(4), workers=2)) == {(name, name)}


def test_dask_workers_enter_the_working_folder(tmp_path, monkeypatch):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        monkeypatch.chdir(tmp_path)
        (folder,) = run_jobs(lambda job: Path.cwd(), [0], dask_address=cluster.scheduler_address)
    assert folder == tmp_path
