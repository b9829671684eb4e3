"""The network agent on `priced`: what it may know, the sizes that it fits, and its losses."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from network_support import SMALL_FRAME, started

import agents
import baselines
from agents.priced.beam_features import NUM_BEAM_FEATURES, Beams
from agents.priced.network import PricedNetwork, power_steps
from agents.priced.policy import Policy, decide
from agents.priced.user_features import NUM_USER_FEATURES, Users
from urllc_env import evaluate_traffic, make_network
from urllc_env.network.mac.history import History

BUSY_FRAME = SMALL_FRAME | {"num_devices": 40}
TIMINGS = {
    "instant": {"num_stations": 2, "arrival_rate": 0.5},
    "late": BUSY_FRAME,
    "no retry": BUSY_FRAME | {"slot_symbols": 7},
    "cooperating": BUSY_FRAME | {"cooperation": "beams", "period": 0.8e-3},
}
SMALL = "--env network --num-stations 2 --num-users 4 --num-blocks 1 --episode-length 10"


def warm_state(**options):
    network, rule = started(2, **options), baselines.make("priced", env="network")
    for _ in range(20):
        network.send(rule.select(network.state()))
    return network.state()


@pytest.fixture(scope="module")
def agent():
    return agents.load(env="network")


@pytest.mark.parametrize("timing", TIMINGS)
def test_an_untrained_agent_is_its_control(timing):
    state = warm_state(**TIMINGS[timing])
    control = baselines.make("control-priced", env="network").select(state)
    assert control.any()
    np.testing.assert_allclose(Policy.of(PricedNetwork(4)).select(state), control)


@pytest.mark.parametrize("timing", TIMINGS)
def test_a_station_decides_from_its_own_users_alone(timing, agent):
    state = warm_state(**TIMINGS[timing])
    places = state.queue.shape[1] // 2
    is_other = np.arange(2 * places) >= places
    factors = np.where(is_other, 3.0, 1.0)

    def louder(history):
        changed = History(history.shape, history.lengths)
        for entry in np.asarray(history).swapaxes(0, 1)[::-1]:
            changed = changed.after(entry * factors, history.lengths)
        return changed

    problems = state.problems[np.arange(2)]
    problems.channels[:, :, is_other] *= 2
    changed = replace(
        state,
        problems=problems,
        interference=state.interference * factors,
        last_interference=state.last_interference * factors,
        path_gains=state.path_gains * factors[:, None],
        gathered=np.where(is_other, 0.5, state.gathered),
        phases=state.phases + is_other,
        past_reports=louder(state.past_reports),
        past_powers=louder(state.past_powers),
    )
    before, after = agent.select(state), agent.select(changed)
    assert before[..., :places].any()
    np.testing.assert_array_equal(after[..., :places], before[..., :places])
    assert not np.allclose(after[..., places:], before[..., places:], rtol=1e-2)


def test_it_decides_for_each_episode_alone_and_leaves_the_state_as_it_was(agent):
    state = warm_state(**BUSY_FRAME)
    kept = pickle.dumps(state)
    both = agent.select(state)
    np.testing.assert_array_equal(agent.select(state[1]), both[1:])
    np.testing.assert_array_equal(agent.select(pickle.loads(kept)), both)
    np.testing.assert_array_equal(agent.select(state), both)


def test_training_and_deciding_run_the_same_neural_network(agent):
    module = agent.scorer.module
    decision = decide(Policy.of(module), warm_state(**BUSY_FRAME))
    users, beams = decision.users, decision.beams
    assert users.features.shape[1] == NUM_USER_FEATURES
    assert beams.features.shape[1] == NUM_BEAM_FEATURES
    in_numpy = power_steps(module.arrays(), users, beams)
    in_torch = power_steps(
        dict(module.named_parameters()),
        Users(torch.as_tensor(users.features), users.stations),
        Beams(torch.as_tensor(beams.features), beams.users, beams.blocks),
    )
    assert in_numpy.std() > 0.01
    np.testing.assert_allclose(in_torch.detach(), in_numpy, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*trained on")
@pytest.mark.parametrize("size", [(1, 1, 1, 1), (2, 30, 2, 8), (9, 3, 7, 2)])
@pytest.mark.parametrize("cooperation", ["none", "beams"])
def test_it_fits_any_size(size, cooperation, agent):
    names = ("num_stations", "num_users", "num_blocks", "num_antennas")
    source = make_network(
        **dict(zip(names, size, strict=True)),
        cooperation=cooperation,
        arrival_rate=0.1,
        episode_length=40,
    )
    copied = pickle.loads(pickle.dumps(agent))
    (result,) = evaluate_traffic({"agent": copied}, source, 3, strict=["agent"])
    assert result.miss_rate < 0.01


@pytest.mark.parametrize("options", [{"arrival_rate": 0.0}, {"snr_db": -50}, {"snr_db": 250}])
@pytest.mark.filterwarnings("ignore:.*trained on", "error::RuntimeWarning")
def test_its_shares_keep_to_the_budget_at_the_extremes(options, agent):
    shares = agent.select(warm_state(num_stations=2, csi_error_db=None, **options))
    assert (shares >= 0).all()
    assert (shares.reshape(2, 4, 2, -1).sum(axis=3) <= 1 + 1e-9).all()


def test_it_loses_under_half_as_much_as_priced_in_a_full_frame(agent):
    methods = {"agent": agent, "priced": baselines.make("priced", env="network")}
    source = make_network("nr-factory", num_devices=550, episode_length=35)
    ours, rule = evaluate_traffic(methods, source, 8)
    assert ours.miss_rate < rule.miss_rate / 2


@pytest.mark.filterwarnings("ignore:.*trained on")
def test_it_serves_a_weak_device_on_a_quiet_site(agent):
    site = [[-114, -120], [-65, -85], [-70, -88], [-85, -66], [-88, -70], [-90, -68]]
    gains = 10 ** (np.array(site) / 10)
    source = make_network(
        channel_model=lambda *_: gains, num_stations=2, num_users=3, arrival_rate=0.1
    )
    methods = {"agent": agent, "earlier": agents.load("network-v1", env="network")}
    ours, earlier = evaluate_traffic(methods, source, 20)
    assert ours.miss_rate < 1e-3 < 1e-2 < earlier.miss_rate


def test_a_table_shows_the_control_that_fits_each_agent(urllc):
    table = urllc(f"evaluate {SMALL} --methods agent --episodes 2").out
    assert "control-priced" in table
    assert "control-rule" not in table
    table = urllc(f"evaluate {SMALL} --methods agent:network-v1 --episodes 2").out
    assert "control-rule" in table
    assert "control-priced" not in table


@pytest.mark.parametrize(
    ("command", "index", "result"),
    [
        ("sweep --grid arrival_rate=0.5 --episodes 2", "sweep.json", "sweep.csv"),
        ("capacity --losses 0.1 --max-episodes 2", "capacity.json", "points.csv"),
    ],
)
def test_results_of_the_earlier_shipped_agent_go_on_with_it(command, index, result, urllc):
    line = f"{command} {SMALL} --workers 1 --out old --methods"
    assert urllc(line, "agent=agent:network-v1").code == 0
    # As the release that shipped it recorded its plain name.
    stored = json.loads(Path("old", index).read_text())["settings"]["methods"]
    assert stored == [["agent", "agent  dc7259d4cecb0ae3"]]
    before = Path("old", result).read_text()
    answer = urllc(line, "agent")
    assert answer.code == 0, answer.err
    assert "agent:network-v1" in answer.err
    assert Path("old", result).read_text() == before
