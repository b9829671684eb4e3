"""Late feedback, and survival time."""

from dataclasses import fields

import gymnasium as gym
import numpy as np
import pytest
from network_support import NETWORK, SMALL, SMALL_FRAME, SendToReady, reception, started
from scipy import stats

import agents
import baselines
from urllc_env import (
    EpisodeSource,
    NetworkDrop,
    Traffic,
    evaluate_traffic,
    make_network,
    make_scenario,
    network_features,
)

FADED_SLOT = 3


class OneDeepFade:
    def __init__(self, depth):
        self.depth = depth

    def fade(self, slot):
        depths = np.where(slot.numbers == FADED_SLOT, self.depth, 1.0)
        return np.ones(slot.shape) * depths[:, None, None, None, None]


class MeanCSI:
    """The stations know the path gains alone, so only feedback can tell them of a fade."""

    def estimate(self, slot, channels):
        amplitudes = np.sqrt(slot.path_gains)[:, None, :, :, None]
        return np.ones(slot.shape) * amplitudes, np.zeros(slot.shape[:-1])


class AnySignal:
    """It decodes every packet, but for those in the deep fade."""

    def decode(self, tries):
        return tries.sinr.max(axis=1) > 1e-5


def everything_shown(env, observation):
    state = env.network_state()
    names = [field.name for field in fields(state)]
    names += [name for name in dir(state) if isinstance(getattr(type(state), name, 0), property)]
    values = {name: getattr(state, name) for name in names if name != "deadlines"}
    values |= {f"problems.{name}": getattr(state.problems, name) for name in ("channels", "snr")}
    values |= {f"observed {key}": value for key, value in observation.items()}
    values |= {"features": network_features(state), "mask": env.action_masks()}
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


@pytest.mark.parametrize("delay", [0, 1, 2, 3, 5, 8])
def test_an_outcome_shows_after_the_delay_and_no_earlier(delay):
    """Two networks differ in one slot's true channels. One row restarts before it is reported."""
    options = SMALL | {"arrival_rate": 1.0, "deadline": 5, "link": AnySignal()}
    options |= {"csi": MeanCSI(), "checker": "duality", "feedback_delay": delay}
    envs = [gym.make_vec(NETWORK, 2, **options, fading=OneDeepFade(depth)) for depth in (1, 1e-6)]
    observations = [env.reset(seed=[0, 1])[0] for env in envs]
    slots = np.zeros(2, int)
    for step in range(2 * FADED_SLOT + delay + 4):
        if step == FADED_SLOT + 1:
            mask = np.array([False, True])
            observations = [env.reset(options={"reset_mask": mask})[0] for env in envs]
            slots[1] = 0
        clear, faded = map(everything_shown, envs, observations)
        for row, slot in enumerate(slots):
            differing = {name for name in clear if (clear[name][row] != faded[name][row]).any()}
            if slot <= FADED_SLOT + delay:
                assert not differing
            elif slot == FADED_SLOT + delay + 1:
                assert {"delivered", "interference_history", "observed interference"} <= differing
        actions = SendToReady().select(envs[0].network_state()).reshape(2, -1) > 0
        observations = [env.step(actions)[0] for env in envs]
        slots += 1


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_counts_and_histories_are_the_truth_of_the_slots_heard(delay):
    env = gym.make(NETWORK, **SMALL, action="power", feedback_delay=delay, record=True).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    infos = []
    for slot in range(20):
        state, heard = env.network_state(), infos[: max(slot - delay, 0)]
        np.testing.assert_array_equal(state.delivered[0], sum(info["served"] for info in heard))
        np.testing.assert_array_equal(state.missed[0], sum(info["missed"] for info in heard))
        reports, shares = np.zeros((2, 8, 2, 6))
        for age, info in enumerate(heard[::-1][:8]):
            reports[age] = reception(info["true_channels"], info["beamformers"])[1]
        for age, info in enumerate(infos[::-1][:8]):
            shares[age] = info["power"] / state.problems.power
        np.testing.assert_allclose(state.interference_history[0], reports, rtol=1e-4)
        np.testing.assert_allclose(state.share_history[0], shares)
        infos.append(env.step(env.action_space.sample())[-1])


def one_device(sinr, **options):
    """Alone, on a steady channel that gives it `sinr` at full power."""

    def steady(rng, stations, users, blocks, antennas):
        return NetworkDrop(np.full((1, 1), sinr), channels=np.full((1, 1, 1, 1, 1), sinr**0.5))

    size = dict.fromkeys(("num_stations", "num_users", "num_blocks", "num_antennas"), 1)
    ideal = {"snr_db": 0, "coding_gap_db": 0, "csi_error_db": None}
    return size | ideal | {"channel_model": steady} | options


def packets_in(*slots):
    return np.isin(np.arange(12), slots)[:, None]


def test_blind_repeats_add_up_and_a_packet_is_served_once():
    """Each try brings 0.4 of the packet, so the third delivers it."""
    options = one_device(2**0.8 - 1, bits=25600, blocklength=12800, deadline=9, feedback_delay=3)
    env = gym.make(NETWORK, **options, arrivals=packets_in(0), checker="duality").unwrapped
    env.reset(seed=0)
    rows = []
    for _ in range(8):
        state, may_send = env.network_state(), env.action_masks()[1]
        info = env.step([1])[-1]
        seen = (state.backlog.item(), state.ready.item(), may_send, state.gathered.item())
        rows.append((*seen, info["power"].item(), info["served"].item(), info["delay"].item()))
    backlog, ready, may_send, gathered, power, served, delay = np.array(rows, float).T
    for while_queued in (backlog, may_send, power):
        np.testing.assert_allclose(while_queued, [1, 1, 1, 1, 1, 1, 0, 0])
    np.testing.assert_array_equal(ready, [1, 0, 0, 0, 0, 0, 0, 0])
    np.testing.assert_allclose(gathered, [0, 0, 0, 0, 0.4, 0.8, 0, 0], rtol=1e-5)
    np.testing.assert_array_equal(served, [0, 0, 1, 0, 0, 0, 0, 0])
    assert delay.sum() == 3


def test_each_packet_in_flight_has_a_process_of_its_own():
    """Three packets come in a row. The second's first try is too weak, and it needs another."""
    options = one_device(9.0, deadline=8, feedback_delay=3, arrivals=packets_in(0, 1, 2))
    network = started(1, **options)
    rows = []
    for slot in range(10):
        state = network.state()
        report = network.send(SendToReady(1 / 9 if slot == 1 else 1.0).select(state))
        rows.append((state.awaiting.sum(), state.slots_left.item(), report.delay.item()))
        if slot == 5:
            assert state.gathered.item() == pytest.approx(0.5)
    awaiting, slots_left, delays = np.transpose(rows)
    np.testing.assert_array_equal(awaiting, [0, 1, 2, 3, 2, 1, 1, 1, 1, 0])
    np.testing.assert_array_equal(slots_left, [8, 8, 8, 5, 5, 4, 3, 2, 1, 0])
    np.testing.assert_array_equal(delays, [1, 0, 1, 0, 0, 5, 0, 0, 0, 0])


class CoinLink:
    """Each try fails with the probability 0.6, whatever came before."""

    def prepare(self, shape):
        self.rng = np.random.default_rng(0)

    def decode(self, tries):
        return self.rng.random(len(tries.rows)) > 0.6


@pytest.mark.parametrize("combines", [False, True], ids=["independent tries", "HARQ"])
@pytest.mark.parametrize("delay", [0, 1, 3])
def test_losses_and_delays_have_the_closed_form(delay, combines):
    """With 5 slots for a packet, its tries are in the slots 1, d + 2, 2d + 3 and so on."""
    sinr, uses, bits = 0.2, 8, 4
    options = one_device(sinr, bits=bits, blocklength=uses, deadline=5, feedback_delay=delay)
    options |= {} if combines else {"link": CoinLink()}
    network = started(300, **options, arrivals=np.arange(50)[:, None] % 5 == 0)
    reports = [network.send(SendToReady().select(network.state())) for _ in range(50)]
    delays = np.bincount(np.ravel([report.delay for report in reports]), minlength=6)
    lost = sum(report.missed.sum() for report in reports)

    try_slots = np.arange(1, 6, delay + 1)
    tries = np.arange(1, len(try_slots) + 1)
    surplus = tries * uses * np.log1p(sinr) - bits * np.log(2)
    deviation = np.sqrt(tries * uses * (1 - (1 + sinr) ** -2))
    all_fail = stats.norm.sf(surplus / deviation) if combines else 0.6**tries
    chances = [*-np.diff(all_fail, prepend=1), all_fail[-1]]
    counts = [*delays[try_slots], lost]
    assert sum(counts) == 3000
    assert stats.chisquare(counts, 3000 * np.array(chances)).pvalue > 0.005


@pytest.mark.parametrize("name", sorted({*baselines.NETWORK_METHODS, "agent"} - {"priced"}))
def test_no_other_scheduler_than_priced_repeats_a_packet_that_awaits_feedback(name):
    scheduler = (
        agents.load("network-v1", env="network")
        if name == "agent"
        else baselines.make(name, env="network")
    )
    network = started(2, **SMALL_FRAME)
    awaited = 0
    for _ in range(20):
        state = network.state()
        report = network.send(scheduler.select(state))
        assert not report.packets.sent[state.ready == 0].any()
        awaited += np.count_nonzero(state.backlog > state.ready)
    assert awaited > 50
    assert network.queues.delivered.sum() > 10 * network.queues.missed.sum()


class Ignoring:
    """Sends to a lone user in all slots but those of `silent` (T,). It knows of no warm-up."""

    def __init__(self, silent):
        self.silent = silent

    def reset(self):
        self.slot = 0

    def select(self, state):
        self.slot += 1
        return np.full(state.problems.snr.shape, not self.silent[self.slot - 1])


@pytest.mark.parametrize("kind", ["cell", "network", "network with late feedback"])
def test_double_misses_equal_a_direct_count(kind):
    silent = np.random.default_rng(0).random(60) < 0.5
    traffic = {"arrival_rate": 1.0, "deadline": 1, "episode_length": 60}
    if kind == "cell":
        scenario = make_scenario("paper", num_users=1, snr_db=40)
        source = EpisodeSource(scenario, Traffic(**traffic))
    else:
        source = make_network(**one_device(100.0, **traffic), feedback_delay=3 * ("late" in kind))
    (result,) = evaluate_traffic({"rule": Ignoring(silent)}, source, 2, warm_up=0, strict=["rule"])
    assert result.miss_rate == pytest.approx(silent.mean())
    assert result.double_miss_rate == pytest.approx((silent[1:] & silent[:-1]).sum() / 60)
    assert result.double_miss_low95 <= result.double_miss_rate <= result.double_miss_high95


def test_double_misses_go_by_the_order_of_arrival():
    """A packet may be delivered before an older one is lost."""
    options = one_device(0.5, deadline=5, feedback_delay=2, arrival_rate=0.6, bits=100)
    network = started(1, **options, link=CoinLink())
    arrivals = [0] if network.state().backlog.any() else []
    delivered = set()
    counted = 0
    for slot in range(300):
        report = network.send(SendToReady().select(network.state()))
        counted += report.packets.double_missed.item()
        if report.served.item():
            delivered.add(slot + 1 - report.delay.item())
        if report.arrived.item():
            arrivals.append(slot + 1)
    lost = np.array([arrival not in delivered for arrival in arrivals if arrival + 5 <= 300])
    assert counted == (lost[1:] & lost[:-1]).sum() > 10
