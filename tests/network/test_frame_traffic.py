"""Packets in an NR frame: their periods, waits and deadlines, and the commands that run them."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from network_support import NETWORK, SMALL_FRAME, SendToReady, started

from urllc_env import evaluate_traffic, make_network

SLOT = 1e-3 / 7
PROCESSING = 5 / 28e3
FLAGS = "--scenario nr-factory --num-stations 2 --num-devices 12 --floor-size 40,20 --block-prbs 8"


class AlwaysDecoded:
    def decode(self, tries):
        return np.ones(len(tries.rows), bool)


class LastMoment:
    def select(self, state):
        is_last = (state.slots_left == 1) & (state.ready > 0)
        return 0.1 * np.broadcast_to(is_last[:, None], state.interference.shape)


def arrival_times(network, scheduler, slots):
    """For each user of the first episode: when its packets came and were delivered, in slots."""
    times = [[] for _ in range(network.shape[2])]
    for slot in range(slots):
        report = network.send(scheduler.select(network.state()))
        assert not report.missed.any()
        for user in np.flatnonzero(report.served[0]):
            times[user].append((slot + 1 - report.packets.latency[0, user], slot + 1))
    return {user: np.transpose(own) for user, own in enumerate(times) if own}


@pytest.mark.parametrize("period", [1e-3, 0.5e-3, 0.16e-3, 1.234e-3, SLOT])
def test_packets_come_a_period_apart_and_wait_for_the_next_slot(period):
    network = started(1, **SMALL_FRAME, period=period, link=AlwaysDecoded())
    times = arrival_times(network, SendToReady(0.1), 60)
    assert len(times) == 10
    for came, delivered in times.values():
        np.testing.assert_allclose(np.diff(came), period / SLOT)
        np.testing.assert_array_equal(delivered, np.ceil(came) + 1)
        assert abs(len(came) - 60 * SLOT / period) < 1 + 1e-9


@pytest.mark.parametrize("latency", [1e-3, 0.9e-3, 0.5e-3])
@pytest.mark.parametrize("period", [1e-3, 0.45e-3, 0.16e-3])
def test_a_packet_has_every_slot_that_fits_into_its_latency_and_no_more(period, latency):
    options = {"period": period, "latency": latency, "feedback_delay": 0}
    network = started(1, **SMALL_FRAME | options, link=AlwaysDecoded())
    came, delivered = np.hstack(list(arrival_times(network, LastMoment(), 40).values()))
    seconds = (delivered - came) * SLOT + PROCESSING
    assert seconds.max() <= latency + 1e-12
    assert seconds.min() > latency - SLOT


def test_phases_are_uniform_from_the_first_slot_on():
    network = started(40, **SMALL_FRAME | {"num_devices": 40, "period": 2.5 * SLOT})
    rates = [network.state().backlog.sum() / 1600]
    rates += [network.send(np.zeros(network.shape)).arrived.sum() / 1600 for _ in range(5)]
    np.testing.assert_allclose(rates, 0.4, atol=0.04)


@pytest.mark.parametrize("period", [1e-3, 0.45e-3])
def test_delays_in_milliseconds_hold_the_wait_and_the_processing(period):
    source = make_network(**SMALL_FRAME, period=period, link=AlwaysDecoded(), episode_length=63)
    first, last = evaluate_traffic({"first": SendToReady(0.1), "last": LastMoment()}, source, 3)
    assert first.packets == pytest.approx(3 * 10 * 63 * SLOT / period, abs=1)
    assert first.miss_rate == last.miss_rate == 0
    median_wait = 0 if period == 1e-3 else SLOT / 2
    assert first.delay_p50_ms == pytest.approx(1e3 * (median_wait + SLOT + PROCESSING), abs=0.01)
    assert 1 - 1e3 * SLOT < last.delay_p50_ms <= last.delay_p99_ms <= 1


def test_a_latency_must_leave_room_for_the_wait():
    make_network(**SMALL_FRAME, latency=0.35e-3)
    with pytest.raises(ValueError, match="the period is no whole number of slots"):
        make_network(**SMALL_FRAME, latency=0.35e-3, period=0.45e-3)


ROWS = ["press,512,0.002,0.002,-85,-64", "lathe,,,,-61,-78", "saw,128,0.00045,0.0006,-80,-66"]


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [1, 2, 0]])
def test_a_devices_own_packets_follow_its_name(order, tmp_path):
    lines = ["device,bits,period,latency,north,south", *(ROWS[row] for row in order)]
    (tmp_path / "site.csv").write_text("\n".join(lines))
    options = {"scenario": "nr-factory", "channels": tmp_path / "site.csv", "feedback_delay": 0}
    network = started(1, **options, link=AlwaysDecoded())
    bits = network.state().bits[0]
    times = arrival_times(network, LastMoment(), 60)
    expected = {"press": (512, 2e-3, 2e-3), "lathe": (256, 1e-3, 1e-3), "saw": (128, 45e-5, 6e-4)}
    names = network.drops[0].device_names
    assert {names[user] for user in times} == set(expected)
    for user, (came, delivered) in times.items():
        size, period, latency = expected[names[user]]
        assert bits[user] == pytest.approx(size)
        np.testing.assert_allclose(np.diff(came) * SLOT, period)
        spare = latency - (delivered - came) * SLOT - PROCESSING
        assert ((spare >= 0) & (spare < SLOT)).all()


@pytest.mark.parametrize("observation", ["full", "features"])
@pytest.mark.parametrize("action", ["power", "weights"])
def test_spaces_keep_their_shape_while_the_stations_loads_change(action, observation):
    env = gym.make(NETWORK, **SMALL_FRAME, action=action, observation=observation).unwrapped
    env.action_space.seed(0)
    loads = set()
    for seed in range(4):
        assert env.reset(seed=seed)[0] in env.observation_space
        is_empty = env.network_state().own_gains[0] == 0
        loads.add(int(np.count_nonzero(~is_empty[:10])))
        for _ in range(7):
            shown, *_, info = env.step(env.action_space.sample())
            assert shown in env.observation_space
            assert not info["arrived"][is_empty].any()
            assert not info["power"][:, is_empty].any()
    assert len(loads) > 1


def test_a_floor_with_empty_places_is_drawn():
    env = gym.make(NETWORK, **SMALL_FRAME, action="power", render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    for _ in range(3):
        env.step(np.ones(env.action_space.shape))
    assert before.shape == env.render().shape
    assert (before != env.render()).any()


def test_a_drawn_frame_scores_as_its_scenario(urllc):
    flags = f"{FLAGS.replace('12', 'none')} --num-users 24 --period 0.00025"
    assert urllc(f"draw {flags} --instances 2 --out d.npz").code == 0
    run = "evaluate --env network --methods utility --episodes 2 --episode-length 40 --workers 1"
    (drawn,) = urllc(f"{run} --json --channels d.npz --split all").rows
    (direct,) = urllc(f"{run} --json {flags}").rows
    assert direct["miss_rate"] > 0
    for key in ("packets", "miss_rate", "transmissions", "delay_p99_ms", "frame"):
        assert drawn[key] == direct[key]


def test_unequal_stations_are_not_drawn_into_a_file(urllc):
    (line,) = urllc(f"draw {FLAGS} --instances 2 --out d.npz").err.splitlines()
    assert "num_devices" in line
    assert not Path("d.npz").exists()


def test_sweep_tune_and_train_run_in_a_frame(urllc):
    setting = f"--env network {FLAGS} --period 0.00025 --episode-length 40 --bits 700"
    grid = "--grid feedback_delay=0,3 --methods utility --episodes 3 --workers 1"
    assert urllc(f"sweep {setting} {grid} --out s").code == 0
    table = np.genfromtxt("s/sweep.csv", delimiter=",", names=True, usecols=range(8), dtype=None)
    at_once, late = table["miss_rate"][np.argsort(table["feedback_delay"])]
    assert at_once < late

    tuning = urllc(f"tune {setting} --methods utility --budget 20 --episodes 2 --workers 1")
    assert tuning.code == 0, tuning.err
    quick = "--steps 64 --num-envs 2 --rollout 8 --validations 1 --validation-size 2"
    training = urllc(f"train {setting} {quick} --out run")
    assert training.code == 0, training.err
    methods = "utility:tuned.toml,agent:run/best"
    rows = urllc(f"evaluate {setting} --methods {methods} --episodes 2 --workers 1 --json").rows
    assert [row["failures"] for row in rows] == [0, 0]
    assert all(row["miss_rate"] < 0.9 and row["frame"]["num_blocks"] == 3 for row in rows)


@pytest.mark.parametrize(
    ("options", "period"),
    [
        (SMALL_FRAME | {"period": 0.8e-3}, 5.6),
        ({"arrivals": "periodic", "arrival_rate": 0.25}, 4),
        (SMALL_FRAME | {"arrivals": "bernoulli"}, np.inf),
        ({"arrivals": "bursty"}, np.inf),
    ],
)
def test_the_state_shows_the_period_of_periodic_users_alone(options, period):
    state = started(2, **options).state()
    np.testing.assert_allclose(state[1].periods, np.full(state[1].gathered.shape, period))
