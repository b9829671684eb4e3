"""The earlier network agent, the rule under it, and both ways of training it."""

import pickle

import numpy as np
import pytest

import agents
import baselines
from agents.stations.network import StationNetwork
from agents.stations.scheduler import NetworkAgent, StationScorer
from baselines.network.distilled import Distilled
from baselines.network.utility import Utility
from baselines.network.utility_plus import UtilityPlus
from urllc_env import evaluate_traffic, make_network
from urllc_env.feasibility.checkers import Check
from urllc_env.network.simulation import Network

SMALL = "--env network --num-stations 2 --num-users 4 --num-blocks 1 --arrival-rate 0.5"
QUICK = "--episode-length 10 --num-envs 4 --rollout 8 --validations 1 --validation-size 2"


def busy(**options):
    source = make_network(arrival_rate=0.5, **options)
    network, rng = Network(source, 2, Check("duality")), np.random.default_rng(0)
    network.start([source.draw(rng) for _ in range(2)])
    for _ in range(3):
        network.send(np.full(network.shape, 0.02))
    return network.state()


def test_with_its_own_fields_at_zero_utility_plus_is_utility():
    state = busy()
    np.testing.assert_allclose(UtilityPlus().select(state), Utility().select(state))


def test_cutting_lowers_powers_and_keeps_the_blocks():
    state = busy()
    plain, cut = UtilityPlus().select(state), UtilityPlus(cut=0.8).select(state)
    assert np.array_equal(plain > 0, cut > 0)
    assert (cut <= plain).all()
    assert cut.sum() < 0.9 * plain.sum()


def test_distilled_scales_weight_and_power_by_what_a_packet_has_gathered():
    state, plain = busy(), UtilityPlus()
    ours = Distilled(weight_gathered=-1, power_gathered=-2).bids(state, plain.logs(state))
    theirs, share = plain.bids(state, plain.logs(state)), np.minimum(state.gathered, 1)
    assert 0.1 < (share > 0).mean() < 0.9
    np.testing.assert_allclose(ours.weights, theirs.weights * np.exp(-share))
    np.testing.assert_allclose(ours.powers, theirs.powers * np.exp(-2 * share))
    np.testing.assert_array_equal(ours.steepness, theirs.steepness)


@pytest.mark.parametrize("method", ["utility-plus", "distilled"])
def test_every_parameter_has_an_effect(method):
    state, rule = busy(), baselines.make(method, env="network").under("none")
    values = {name: getattr(rule, name) for name in rule.tunable}
    for name, value in values.items():
        parameter = rule.tunable[name]
        other = value + 1 if parameter.low < 0 and not parameter.log else value / 4 + 0.01
        changed = type(rule)(**values | {name: other})
        assert not np.array_equal(changed.select(state), rule.select(state)), name


@pytest.mark.parametrize("cooperation", ["none", "beams"])
def test_an_untrained_agent_is_its_control(cooperation):
    state, untrained = busy(cooperation=cooperation), NetworkAgent(StationScorer(StationNetwork(4)))
    control = baselines.make("control-rule", env="network")
    np.testing.assert_allclose(untrained.select(state), control.select(state))


@pytest.mark.parametrize("size", [(1, 1, 1, 1), (2, 30, 2, 8), (9, 3, 7, 2)])
@pytest.mark.parametrize("cooperation", ["none", "beams"])
def test_the_shipped_agent_fits_any_size(size, cooperation):
    names = ("num_stations", "num_users", "num_blocks", "num_antennas")
    source = make_network(
        **dict(zip(names, size, strict=True)),
        cooperation=cooperation,
        arrival_rate=0.1,
        episode_length=40,
    )
    agent = pickle.loads(pickle.dumps(agents.load("network-v1", env="network")))
    (result,) = evaluate_traffic({"agent": agent}, source, 3, strict=["agent"])
    assert result.miss_rate < 0.01


def test_the_shipped_agent_loses_under_half_as_much_as_utility():
    methods = {
        "agent": agents.load("network-v1", env="network"),
        "": baselines.make("utility", env="network"),
    }
    source = make_network(arrival_rate=0.38, episode_length=100)
    agent, rule = evaluate_traffic(methods, source, 10)
    assert agent.miss_rate < rule.miss_rate / 2


@pytest.mark.parametrize("algo", ["evolution", "central-critic"])
def test_a_run_trains_resumes_and_is_scored(algo, urllc):
    answer = urllc(f"train {SMALL} {QUICK} --algo {algo} --steps 64 --out run")
    assert answer.code == 0, answer.err
    before = agents.load("run/latest", env="network").fingerprint()
    assert urllc("train --resume run --steps 160").code == 0
    assert agents.load("run/latest", env="network").fingerprint() != before
    (row,) = urllc(f"evaluate {SMALL} --methods agent:run --episodes 2 --json").rows
    assert row["failures"] == 0
    assert 0 < row["miss_rate"] < 0.5


def test_a_run_adapts_the_shipped_agent(urllc):
    line = f"train {SMALL} {QUICK} --algo evolution --init shipped --steps 32 --out run"
    assert urllc(f"{line} --learning-rate 1e-9").code == 0
    state = busy()
    adapted, shipped = (agents.load(path, env="network") for path in ("run/latest", "network-v1"))
    np.testing.assert_allclose(adapted.select(state), shipped.select(state), rtol=1e-3)
