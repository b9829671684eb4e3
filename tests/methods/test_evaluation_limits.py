"""Episodes too short to trust get a warning, and runs too large to finish a refusal."""

import numpy as np
import pytest

import baselines
from urllc_env import EpisodeSource, Traffic, evaluate_traffic, held_out_problems, make_scenario
from urllc_env.network.source import make_network

EDF = {"edf": baselines.make_traffic("edf")}
SOURCES = {
    "cell": lambda **traffic: EpisodeSource(make_scenario(), Traffic(**traffic)),
    "network": lambda **traffic: make_network(num_stations=2, num_users=2, **traffic),
}


def methods(kind):
    return EDF if kind == "cell" else {"utility": baselines.make("utility", env="network")}


@pytest.mark.parametrize("kind", SOURCES)
@pytest.mark.parametrize("name", ["episodes", "max_episodes", "warm_up"])
@pytest.mark.parametrize("huge", [10**12, 10**30])
def test_a_huge_count_is_refused_by_name(kind, name, huge):
    options = {"episodes": 2, "precision": 0.5, name: huge}
    with pytest.raises(ValueError, match=f"^{name} must be at most"):
        evaluate_traffic(methods(kind), SOURCES[kind](), **options)


def test_a_warm_up_that_memory_cannot_hold_is_refused():
    source = EpisodeSource(make_scenario(num_users=64, num_antennas=64), Traffic())
    with pytest.raises(ValueError, match="warm_up of 1,000,000 slots does not fit"):
        evaluate_traffic(EDF, source, 2, warm_up=10**6)


@pytest.mark.filterwarnings("ignore")
def test_a_distant_max_episodes_costs_nothing_on_a_pool():
    pool = np.random.default_rng(0).normal(size=(40, 20, 2)) + 0j
    scenario = make_scenario(channels=pool, num_users=4, split="all")
    source = EpisodeSource(scenario, Traffic(arrival_rate=1, episode_length=4))
    (result,) = evaluate_traffic(EDF, source, 10, precision=10, max_episodes=10**9)
    assert result.episodes == 10


@pytest.mark.parametrize("kind", SOURCES)
def test_short_episodes_get_a_warning_and_the_default_none(kind, recwarn):
    evaluate_traffic(methods(kind), SOURCES[kind](), 2)
    assert not [warning for warning in recwarn if "could hide" in str(warning.message)]
    with pytest.warns(UserWarning, match="about 15% of its loss; raise episode_length to 30"):
        evaluate_traffic(methods(kind), SOURCES[kind](deadline=4, episode_length=10), 2)


def test_generated_problems_have_a_limit_and_a_file_gives_what_it_holds(channels):
    with pytest.raises(ValueError, match="instances must be at most 1,000,000,000"):
        held_out_problems(make_scenario(), 10**12)
    assert len(list(held_out_problems(make_scenario(channels=channels), 10**12))) == 4


@pytest.mark.parametrize(
    "line",
    [
        "evaluate --methods greedy",
        "evaluate --env network --methods utility",
        "sweep --methods greedy --grid snr_db=1,2",
        "tune --methods sca --out t.toml",
        "draw --out d.npz",
        "draw --scenario workshop --out d.npz",
        "reproduce",
    ],
)
@pytest.mark.parametrize("count", [10**12, 10**30])
def test_commands_refuse_instances_without_end(urllc, line, count):
    answer = urllc(f"{line} --instances {count}")
    assert answer.code != 0
    assert f"{count:,}" in answer.err.splitlines()[-1]
