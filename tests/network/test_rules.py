"""The network's rules, and the commands that measure them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import baselines
from baselines.network.link_adaptation import colour_stations
from baselines.network.utility import Utility
from urllc_env import evaluate_traffic, make_network, shares_from_weights
from urllc_env.feasibility.checkers import Check
from urllc_env.network.allocation import allocate
from urllc_env.network.features import features_of
from urllc_env.network.ready import ReadyUsers
from urllc_env.network.simulation import Network

SMALL = "--env network --num-stations 2 --num-users 4 --num-blocks 2 --episode-length 20"

ANY_TRAFFIC = [name for name in baselines.NETWORK_METHODS if name != "semi-persistent"]


def busy_state():
    source = make_network(num_stations=2, num_users=5, num_blocks=3, arrival_rate=0.7)
    network, rng = Network(source, 4, Check("duality")), np.random.default_rng(0)
    network.start([source.draw(rng) for _ in range(4)])
    for _ in range(3):
        network.send(np.full(network.shape, 0.05))
    return network.state()


def plain_allocation(state, bids, price, row, users):
    """One station's greedy choice, with every worth computed afresh."""
    known = state.problems

    def worth(chosen):
        packets, spent = np.zeros(len(state.backlog[row])), 0
        for block, members in enumerate(map(list, chosen)):
            if members:
                rows, powers = known.channels[row, block, members], bids.powers[row, members]
                gains = 1 / np.linalg.inv(rows @ rows.conj().T).diagonal().real
                used = min(powers.sum(), 1)
                noise = (1 + bids.forecast[row, block, members]) / known.power
                noise += known.error_variance[row, block, members] * used
                sinr = powers / max(powers.sum(), 1) * gains / noise / 10**0.2
                packets[members] += 128 * np.log2(1 + sinr) / 256
                spent += used
        return bids.weights[row] @ -np.expm1(-bids.steepness[row] * packets) - price * spent

    chosen = [set(), set(), set()]
    while True:
        options = [
            [members | {user} if at == block else members for at, members in enumerate(chosen)]
            for block in range(3)
            for user in users
            if state.backlog[row, user] and len(chosen[block]) < 3
        ]
        if (best := max([chosen, *options], key=worth)) == chosen:
            return chosen
        chosen = best


def test_utility_adds_the_pair_that_gains_most():
    state = busy_state()
    rule = Utility(power=0.4)
    listed = ReadyUsers(state)
    shares = listed.among_all(allocate(listed, rule.bids(listed, rule.logs(listed)), 0.3).shares)
    bids = rule.bids(state, rule.logs(state))
    assert np.count_nonzero(shares) > 30
    for row, first in np.ndindex(4, 2):
        users = range(5 * first, 5 * first + 5)
        ours = [{user for user in users if block[user]} for block in shares[row]]
        assert ours == plain_allocation(state, bids, 0.3, row, users)


def decision(name, state):
    if name == "features":
        return features_of(state).swapaxes(1, 2)
    if name == "weights":
        return shares_from_weights(state, np.full((4, 20), 0.1))
    return baselines.make(name, env="network").select(state)


@pytest.mark.parametrize("name", [*ANY_TRAFFIC, "strongest", "weights", "features"])
def test_a_packet_that_awaits_feedback_counts_as_none(name):
    state = busy_state()
    assert decision(name, state)[..., ::2].any()
    emptied = state.queue.copy()
    emptied[:, ::2] = False
    expected = decision(name, replace(state, queue=emptied))
    found = decision(name, replace(state, awaiting=state.queue & ~emptied))
    assert found[..., 1::2].any()
    assert not found[..., ::2].any()
    np.testing.assert_array_equal(found, expected)
    assert not decision(name, replace(state, queue=np.zeros_like(emptied))).any()


@pytest.mark.parametrize("name", [*ANY_TRAFFIC, "strongest", "weights", "features"])
def test_a_decision_leaves_the_state_as_it_was(name):
    state = busy_state()
    arrays = [array for array in vars(state).values() if isinstance(array, np.ndarray)]
    arrays += [getattr(state.problems, field) for field in state.problems.array_names()]
    before = [array.copy() for array in arrays]
    decision(name, state)
    assert all(map(np.array_equal, arrays, before))


def test_the_plain_rules_send_to_one_user_a_block_and_reuse_keeps_to_its_colour():
    state = busy_state()
    free, coloured = (
        baselines.make(name, env="network", **options).select(state).reshape(4, 3, 2, 5).sum(axis=3)
        for name, options in (("link-adaptation", {}), ("reuse", {"colours": 2}))
    )
    for users_in_block in (free, coloured.sum(axis=2)):
        assert set(users_in_block.ravel()) <= {0, 1}
        assert users_in_block.mean() > 0.8
    line = np.arange(4.0)
    assert colour_stations(1 / (np.subtract.outer(line, line)[None] ** 2 + 1e-9), 2).tolist() == [
        [0, 1, 0, 1]
    ]


def test_the_shipped_rules_meet_their_losses_on_the_workshop():
    rules = {name: baselines.make(name, env="network") for name in ("utility", "link-adaptation")}
    utility, plain = evaluate_traffic(rules, make_network(arrival_rate=0.35), 24)
    (cooperating,) = evaluate_traffic(
        {"utility": rules["utility"]}, make_network(arrival_rate=0.35, cooperation="beams"), 24
    )
    assert cooperating.miss_rate <= utility.miss_rate / 3
    assert 0 < utility.miss_rate <= 2e-3 < plain.miss_rate
    assert utility.power < 0.3 < plain.power


def test_the_report_counts_what_was_sent():
    class FirstUser:
        def select(self, state):
            shares = np.zeros(state.interference.shape)
            shares[:, :2, 0] = 0.5
            return shares

    source = make_network(num_stations=1, num_users=2, arrival_rate=1, deadline=1)
    (result,) = evaluate_traffic({"first": FirstUser()}, source, 3)
    assert (result.miss_rate, result.worst_user_miss_rate, result.users_meeting_target) == (
        0.5,
        1,
        0.5,
    )
    assert (result.transmissions_per_packet, result.blocks_per_packet) == (0.5, 1)
    assert (result.blocks_used, result.power) == pytest.approx((0.5, 0.25))


def test_a_scheduler_that_fails_sends_nothing_and_is_named():
    class Broken:
        def select(self, state):
            return np.full(state.interference.shape, np.nan)

    (result,) = evaluate_traffic({"broken": Broken()}, make_network(episode_length=5), 2)
    assert result.miss_rate == 1
    assert "nan" in result.first_error


def test_counts_do_not_depend_on_the_workers(urllc):
    line = (
        f"evaluate {SMALL} --arrival-rate 0.8 --methods utility,beam --episodes 60 --json --workers"
    )
    one, two = ([row | {"ms_per_slot": 0} for row in urllc(line, n).rows] for n in (1, 2))
    assert one == two
    assert all(0 < row["miss_rate"] < 0.9 and not row["failures"] for row in one)


def test_sweep_and_capacity_follow_the_load(urllc):
    grid = "--grid arrival_rate=0.3,0.9 --grid cooperation=none,beams"
    assert urllc(f"sweep {SMALL} --methods reuse {grid} --episodes 4 --workers 1 --out s").code == 0
    table = np.genfromtxt("s/sweep.csv", delimiter=",", names=True, usecols=range(8), dtype=None)
    losses = table["miss_rate"][np.argsort(table["arrival_rate"])]
    assert losses[:2].max() < losses[2:].min()
    assert Path("s/sweep.png").exists()
    answer = urllc(f"capacity {SMALL} --methods reuse --losses 0.1 --max-episodes 50 --workers 1")
    assert answer.code == 0, answer.err
    assert "reuse" in answer.out


def test_results_record_one_carrier(urllc):
    (row,) = urllc(f"evaluate {SMALL} --methods reuse --episodes 2 --carrier 2e9 --json").rows
    assert row["traffic"]["carrier"] == row["scenario"]["carrier"] == 2e9


def test_a_tuned_rule_in_ones_own_loop_is_silent_on_its_own_setting(urllc, recwarn):
    assert urllc(f"tune {SMALL} --methods utility --budget 20 --episodes 2 --workers 1").code == 0
    source = make_network(num_stations=2, num_users=4, num_blocks=2)
    network = Network(source, 1, Check("duality"))
    network.start([source.draw(np.random.default_rng(0))])
    baselines.make("utility:tuned.toml", env="network").select(network.state())
    assert not [said for said in recwarn if "another setting" in str(said.message)]


@pytest.mark.parametrize("name", baselines.NETWORK_METHODS)
@pytest.mark.parametrize("feedback_delay", [0, 1])
def test_a_rule_that_borrows_the_state_scores_as_on_a_copy(name, feedback_delay):
    rule = baselines.make(name, env="network")

    class OnCopies:
        select = staticmethod(rule.select)

    traffic = (
        {"arrival_rate": 0.5}
        if name in ANY_TRAFFIC
        else {"arrivals": "periodic", "arrival_rate": 0.5}
    )
    source = make_network(episode_length=30, feedback_delay=feedback_delay, **traffic)
    borrowed, copied = evaluate_traffic({"borrowed": rule, "copied": OnCopies()}, source, 2)
    assert rule.borrows_state
    assert borrowed.miss_rate == copied.miss_rate > 0
    assert borrowed.power == copied.power
