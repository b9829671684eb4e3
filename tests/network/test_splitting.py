"""Splitting, against a closed form and against counting."""

import threading
import warnings

import numpy as np
import pytest
from distributed import LocalCluster
from scipy import stats

import agents
import baselines
from urllc_env import NetworkDrop, evaluate_traffic, make_network
from urllc_env.evaluation.weighted_losses import Support
from urllc_env.splitting import plan

SMALL = {"num_stations": 2, "num_users": 4, "num_blocks": 2, "episode_length": 60}
UTILITY = {"utility": baselines.make("utility", env="network")}
pytestmark = pytest.mark.filterwarnings("ignore:splitting cannot be trusted")


class FullPower:
    def select(self, state):
        return (state.ready > 0)[:, None].astype(float)


def lone_device(snr_db, **options):
    """A packet every three slots, with three tries in Rayleigh fading that is new in each."""
    return make_network(
        num_stations=1,
        num_users=1,
        num_blocks=1,
        num_antennas=1,
        channel_model=lambda *_: np.ones((1, 1)),
        snr_db=snr_db,
        csi_error_db=None,
        coding_gap_db=0,
        correlation=0,
        arrivals="periodic",
        arrival_rate=1 / 3,
        deadline=3,
        **options,
    )


def three_tries_fail(snr_db):
    """The normal approximation on the three pieces together, integrated over their SINRs."""
    edges = np.linspace(0, np.log(8), 121)  # a piece with more nats a use never fails
    chances = -np.diff(np.exp(-np.expm1(edges) / 10 ** (snr_db / 10)))
    nats = (edges[1:] + edges[:-1]) / 2
    pieces = np.ix_(nats, nats, nats)
    information = 128 * sum(pieces)
    variance = 128 * sum(1 - np.exp(-2 * piece) for piece in pieces)
    fails = stats.norm.sf((information - 256 * np.log(2)) / np.sqrt(variance))
    return np.einsum("abc,a,b,c->", fails, chances, chances, chances)


def split(schedulers, source, episodes, **options):
    return evaluate_traffic(schedulers, source, episodes, estimator="splitting", **options)


def test_one_device_loses_what_the_closed_form_says_near_1e_7():
    exact = three_tries_fail(23.7)
    (found,) = split(
        {"full": FullPower()}, lone_device(23.7), 100, precision=0.5, max_episodes=2000
    )
    assert exact == pytest.approx(1e-7, rel=0.1)
    assert found.low95 < exact < found.high95
    assert found.ci95 < 0.5 * found.miss_rate
    assert not found.doubtful
    # Counting would not have seen a single loss.
    assert found.packets * exact < 0.05


@pytest.mark.parametrize(
    "options",
    [
        {"arrival_rate": 0.6},
        {"arrival_rate": 0.4, "arrivals": "bursty", "feedback_delay": 1, "deadline": 4},
        {"scenario": "nr-factory", "num_users": None, "num_devices": 24, "num_blocks": None}
        | {"bandwidth": 5e6, "period": 0.6e-3, "floor_size": (40, 20)},
    ],
)
def test_it_agrees_with_counting(options):
    source = make_network(**{k: v for k, v in (SMALL | options).items() if v is not None})
    (counted,) = evaluate_traffic(UTILITY, source, 300)
    (found,) = split(UTILITY, source, 100)
    assert counted.miss_rate * counted.packets > 30
    assert max(found.low95, counted.low95) < min(found.high95, counted.high95)
    assert found.miss_rate == pytest.approx(counted.miss_rate, rel=0.6)
    assert found.double_miss_low95 <= counted.double_miss_high95
    assert counted.double_miss_low95 <= found.double_miss_high95


def test_screened_starts_give_the_loss_of_all():
    """Most drops are safe, and one in five loses many packets."""

    def some_are_weak(rng, *size):
        return np.full((1, 1), 10**-11.7 if rng.random() < 0.2 else 1e-8)

    sizes = {"num_stations": 1, "num_users": 1, "num_antennas": 1, "block_prbs": 24}
    frame = {"slot_symbols": 4, "speed": 1, "episode_length": 70}
    source = make_network(channel_model=some_are_weak, **sizes, **frame)
    (counted,) = evaluate_traffic({"full": FullPower()}, source, 1000)

    class Watched(FullPower):
        def copy_rows(self, rows):
            return self

        def select(self, state):
            ends.append(len(state.slot) * (state.slot[0] == counted.warm_up + 69))
            return super().select(state)

    ends = []
    (found,) = split({"full": Watched()}, source, 1000)
    assert found.packets == counted.packets == 10_000
    assert counted.miss_rate > 0.02
    assert found.miss_rate == pytest.approx(counted.miss_rate, rel=0.35)
    assert found.low95 < counted.miss_rate < found.high95
    assert 0 < sum(ends) < 500


def test_copies_that_wait_their_turn_count_as_the_others(monkeypatch):
    monkeypatch.setattr(plan, "_MOST_AT_ONCE", 25)
    (found,) = split({"full": FullPower()}, lone_device(15, episode_length=60), 400)
    assert found.low95 < three_tries_fail(15) < found.high95
    assert found.ci95 < 0.5 * found.miss_rate


def test_methods_start_alike_and_no_worker_changes_a_result():
    source = make_network(**SMALL, arrival_rate=0.5)
    both = UTILITY | {"same": UTILITY["utility"]}
    first, same = split(both, source, 50)
    (spread,) = split(UTILITY, source, 50, workers=2)
    (counted,) = evaluate_traffic(UTILITY, source, 50)
    assert first.miss_rate == same.miss_rate == pytest.approx(spread.miss_rate, rel=1e-9)
    assert first.differences["same"][0] == 0
    assert first.packets == pytest.approx(counted.packets, rel=0.02)
    assert (first.estimator, first.episodes, first.counted_episodes) == ("splitting", 50, 25)
    assert split(UTILITY, source, 50, seed=1)[0].miss_rate != first.miss_rate


def test_a_dask_cluster_gives_the_same_result():
    source = make_network(**SMALL | {"episode_length": 20}, arrival_rate=0.6)
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        (spread,) = split(UTILITY, source, 30, dask=cluster.scheduler_address)
    assert spread.miss_rate == pytest.approx(split(UTILITY, source, 30)[0].miss_rate, rel=1e-9)


class KeepsALog:
    """Raises unless what it remembers is its own episode's past."""

    def reset(self):
        self.slots = 0
        self.powers = 0.0

    def select(self, state):
        assert (self.slots, self.powers) == (state.slot[0], state.share_history[0, 0].sum())
        action = (state.ready > 0)[:, None] * 1.0
        self.slots += 1
        self.powers = pytest.approx(action.sum())
        return action


def test_a_scheduler_with_a_reset_is_copied_with_its_episode():
    source = lone_device(5, episode_length=30)
    (found,) = split({"own": KeepsALog()}, source, 40, strict=["own"])
    assert found.low95 < three_tries_fail(5) < found.high95
    assert found.miss_rate == pytest.approx(three_tries_fail(5), rel=0.9)
    # The starts and the plain episodes alone would have made fewer calls.
    assert found.calls > 1.5 * (40 + found.counted_episodes) * (30 + found.warm_up)


class Counts(FullPower):
    calls = 0

    def select(self, state):
        self.calls += 1
        return super().select(state)


class Locked(FullPower):
    def __init__(self):
        self.lock = threading.Lock()

    def reset(self):
        pass


class Drifting:
    level = 1.0

    def fade(self, slot):
        self.level *= 0.999
        return np.full(slot.shape, self.level)


@pytest.mark.parametrize(
    ("scheduler", "options", "words"),
    [
        (Counts(), {}, "mine changes as it plays.*reset"),
        (Locked(), {}, "cannot copy mine"),
        (FullPower(), {"fading": Drifting()}, "fading stage Drifting changes.*copy_rows"),
    ],
)
def test_memory_that_cannot_be_copied_is_refused_by_name(scheduler, options, words):
    source = make_network(**SMALL | {"num_blocks": 1}, **options)
    with pytest.raises(ValueError, match=words):
        split({"mine": scheduler}, source, 10)


def test_random_draws_the_agent_and_a_one_block_method_are_no_memory():
    class Dices(FullPower):
        def __init__(self):
            self.rng = np.random.default_rng(0)

        def select(self, state):
            return super().select(state) * self.rng.random(state.interference.shape)

    methods = {
        "dices": Dices(),
        "agent": agents.load(env="network"),
        "greedy": baselines.make("greedy", env="network"),
    }
    source = make_network(**SMALL | {"episode_length": 20})
    with warnings.catch_warnings(action="ignore"):
        results = split(methods, source, 2, strict=methods)
    assert [result.estimator for result in results] == ["splitting"] * 3


@pytest.mark.filterwarnings("default:splitting cannot be trusted")
def test_one_bad_drop_among_good_ones_is_not_trusted():
    def one_in_forty(rng, *size):
        return np.full((1, 1), 0.01 if rng.random() < 1 / 40 else 1.0)

    source = lone_device(25, episode_length=60)
    source = make_network(source.scenario, channel_model=one_in_forty, episode_length=60)
    with pytest.warns(UserWarning, match="splitting cannot be trusted yet for full"):
        (found,) = split({"full": FullPower()}, source, 50)
    assert found.doubtful
    assert found.effective_starts < 10
    assert found.high95 > 3 * found.miss_rate


def test_with_no_loss_to_learn_from_the_interval_is_countings():
    def steady(rng, *size):
        return NetworkDrop(np.ones((1, 1)), channels=np.ones((1, 1, 1, 1, 1)))

    scenario = lone_device(90).scenario
    source = make_network(scenario, channel_model=steady, episode_length=60)
    (found,) = split({"full": FullPower()}, source, 30)
    (counted,) = evaluate_traffic({"full": FullPower()}, source, 30)
    assert (found.miss_rate, found.doubtful) == (0, True)
    assert found.high95 == pytest.approx(counted.high95, rel=0.1)


def test_an_estimate_is_doubtful_on_few_starts_or_on_one_large_one():
    assert not Support.of(np.full(10, 1e-200)).is_doubtful
    assert Support.of(np.r_[np.ones(9), np.zeros(1000)]).is_doubtful
    assert Support.of(np.r_[np.ones(1000), 340]).is_doubtful
