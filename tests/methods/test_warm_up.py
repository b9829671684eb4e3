"""Losses are those of the steady state, and not of queues that began empty."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom
from support import complex_normal

import baselines
from urllc_env import EpisodeSource, Traffic, evaluate_traffic, make_scenario

EDF = {"edf": baselines.make("edf", env="traffic")}
# Any one user fits and no two do, so this is a queue with one server.
ONE_SERVER = make_scenario(num_users=4, num_antennas=1, snr_db=80)


def played(traffic, episodes, scenario=ONE_SERVER, **options):
    return evaluate_traffic(EDF, EpisodeSource(scenario, traffic), episodes, **options)[0]


def steady_loss(rate, deadline, users=4):
    """From the stationary backlog of a queue that serves one packet a slot."""
    arrivals, chain = binom.pmf(np.arange(users + 1), users, rate), np.zeros((deadline, deadline))
    lost = np.zeros(deadline)
    for backlog, (count, chance) in ((b, a) for b in range(deadline) for a in enumerate(arrivals)):
        chain[backlog, max(min(backlog + count, deadline) - 1, 0)] += chance
        lost[backlog] += chance * max(backlog + count - deadline, 0)
    return np.linalg.matrix_power(chain, 2**20)[0] @ lost / (users * rate)


@pytest.mark.parametrize(("rate", "deadline"), [(0.25, 4), (0.25, 16), (0.28, 50)])
def test_the_loss_is_the_steady_states(rate, deadline):
    traffic, truth = (
        Traffic(arrival_rate=rate, deadline=deadline, episode_length=60),
        steady_loss(rate, deadline),
    )
    result = played(traffic, 250)
    assert result.low95 < truth < result.high95 < 1.5 * truth
    assert not result.backlog_growing
    if deadline > 4:
        with pytest.warns(UserWarning, match="still growing after a warm-up of 0 slots"):
            cold = played(traffic, 250, warm_up=0)
        assert cold.backlog_growing
        assert cold.miss_rate < truth / 3


def test_a_slight_periodic_overload_gets_a_longer_warm_up():
    result = played(Traffic("periodic", 0.2525, 6, episode_length=100), 200)
    assert result.miss_rate == pytest.approx(1 - 1 / 1.01, rel=0.15)


@pytest.mark.parametrize(
    "traffic",
    [
        Traffic("bursty"),
        Traffic("periodic", pilot_period=3, draw_errors=True),
        Traffic(speed=2, pilot_period=4, draw_errors=True),
    ],
)
def test_an_episode_is_the_same_after_any_warm_up(traffic):
    source = EpisodeSource(make_scenario(csi_error_db=-20), replace(traffic, episode_length=9))
    cold, warm = (source.draw(np.random.default_rng(0), 0, slots) for slots in (0, 7))
    for name in ("channels", "arrivals", "error_variance"):
        np.testing.assert_allclose(getattr(warm, name)[7:], getattr(cold, name))
    for whole, part in zip(warm.truth or (), cold.truth or (), strict=True):
        np.testing.assert_allclose(whole[7:], part)


@pytest.mark.parametrize(("arrivals", "repeats"), [("periodic", 0), ("bursty", 0.75)])
def test_the_warm_up_runs_into_the_episode_with_no_seam(arrivals, repeats):
    source, rng = (
        EpisodeSource(make_scenario(), Traffic(arrivals, 0.25, episode_length=1)),
        np.random.default_rng(0),
    )
    episodes = [source.draw(rng, 0, 2) for _ in range(1000)]
    packets, channels = (np.array([e[part] for e in episodes]).swapaxes(0, 1) for part in (2, 1))
    for slot in (0, 1):
        assert packets[slot + 1][packets[slot]].mean() == pytest.approx(repeats, abs=0.03)
        likeness = np.vdot(channels[slot], channels[slot + 1]) / np.vdot(*channels[[slot, slot]])
        assert likeness == pytest.approx(0.9, abs=0.01)


def test_a_methods_result_does_not_depend_on_the_others():
    source = EpisodeSource(ONE_SERVER, Traffic(arrival_rate=0.2, deadline=20, episode_length=30))

    class Slow:
        def select(self, state):
            return EDF["edf"].select(state) & (state.problems.channels[:, :1, 0].real > -0.5)

    beside, slow = evaluate_traffic(EDF | {"slow": Slow()}, source, 100)
    (alone,) = evaluate_traffic(EDF, source, 100)
    assert (beside.warm_up, beside.miss_rate, beside.packets) == (
        alone.warm_up,
        alone.miss_rate,
        slow.packets,
    )


def test_a_scheduler_keeps_nothing_but_the_queues_of_stored_channels_still_to_come():
    class Spy:
        def reset(self):
            self.seen = []

        def select(self, state):
            self.seen.append(state)
            return np.zeros((1, 3), bool)

    spy, gains = Spy(), complex_normal(np.random.default_rng(0), 10, 3, 2)
    source = EpisodeSource(make_scenario(channels=gains, split="all"), Traffic(arrival_rate=1))
    evaluate_traffic({"spy": spy}, source, 1)
    assert len(spy.seen) == 10
    np.testing.assert_allclose(spy.seen[0].mean_snr, spy.seen[0].problems.snr)
    assert spy.seen[0].queue.all()


def test_the_table_says_how_long_the_warm_up_was(urllc):
    line = "evaluate --env traffic --methods edf --episodes 3 --episode-length 20"
    assert f"warm-up of {urllc(f'{line} --json').rows[0]['warm_up']} slots" in urllc(line).out
    assert urllc(f"{line} --warm-up 7 --json").rows[0]["warm_up"] == 7
    assert "does not apply" in urllc("evaluate --warm-up 7").err
