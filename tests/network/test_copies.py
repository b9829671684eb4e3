"""`Network.copy_rows`: each copy goes on from its original's present, by the same law."""

import numpy as np
import pytest
from network_support import (
    SMALL,
    SMALL_FRAME,
    CoinTraffic,
    DriftingFading,
    FeedbackInPairs,
    HalvedCSI,
    SendToReady,
    SlowFeedback,
    started,
)
from scipy import stats

from urllc_env import NetworkDrop

COPIES = 600


def after_slots(slots, **options):
    """Two episodes whose last slot was played, and that slot's arrivals and true channels."""
    network = started(2, **options)
    for _ in range(slots - 1):
        arrived = network.send(SendToReady(0.2).select(network.state())).arrived
    channels = np.asarray(network.true_channels)
    network.play_slot(SendToReady(0.2).select(network.state()))
    return network, arrived, channels


def copies_of(network, rows, seed=1):
    return network.copy_rows(np.array(rows), np.random.default_rng(seed))


def next_arrivals(network, slots):
    """(slots, N, U)."""
    arrivals = [network.open_slot()]
    arrivals += [network.send(np.zeros(network.shape)).arrived for _ in range(slots - 1)]
    return np.array(arrivals)


# The built-in traffic draws 64 slots at a time.
@pytest.mark.parametrize("slots", [5, 64, 65])
@pytest.mark.parametrize(
    ("options", "after_none", "after_one"),
    [
        ({"arrival_rate": 0.3}, 0.3, 0.3),
        ({"arrivals": "bursty", "arrival_rate": 0.4, "burst_length": 4}, 0.4 / 0.6 / 4, 0.75),
        ({"arrivals": CoinTraffic()}, 0.6, 0.6),
    ],
    ids=["bernoulli", "bursty", "own"],
)
def test_random_arrivals_go_on_from_the_last_slot(options, after_none, after_one, slots):
    network, last, _ = after_slots(slots, **SMALL | options)
    copies = copies_of(network, [1] * COPIES)
    first = copies.open_slot()
    chances = np.where(last[1], after_one, after_none)
    np.testing.assert_allclose(first.mean(axis=0), chances, atol=0.07)
    copies.play_slot(np.zeros(copies.shape))
    second = copies_of(copies, range(COPIES), seed=2).open_slot()
    assert second[first].mean() == pytest.approx(after_one, abs=0.04)
    assert second[~first].mean() == pytest.approx(after_none, abs=0.04)


@pytest.mark.parametrize(
    "options",
    [
        SMALL | {"arrivals": "periodic", "arrival_rate": 0.37},
        SMALL | {"arrivals": lambda rng, slots, devices: rng.random((slots, devices)) < 0.4},
        SMALL_FRAME,
        SMALL_FRAME | {"period": 0.45e-3},
    ],
    ids=["periodic", "function", "frame", "frame with waits"],
)
def test_arrivals_that_are_fixed_at_the_start_are_shared(options):
    network, _, _ = after_slots(60, **options)
    found = next_arrivals(copies_of(network, [1, 0, 1]), 20)
    np.testing.assert_array_equal(found, next_arrivals(network, 20)[:, [1, 0, 1]])


@pytest.mark.parametrize("options", [{"correlation": 0.8}, {"fading": DriftingFading()}])
def test_gauss_markov_fading_goes_on_with_draws_of_its_own(options):
    network, _, last = after_slots(3, **SMALL | options, csi_error_db=None)
    copies = copies_of(network, [1] * COPIES)
    copies.open_slot()
    amplitudes = np.sqrt(copies.state().path_gains[0])[..., None]
    innovations = (np.asarray(copies.true_channels) - 0.8 * last[1]) / amplitudes
    assert np.abs(innovations.mean(axis=0)).max() < 0.1
    assert innovations.var(axis=0).mean() == pytest.approx(0.36, abs=0.02)


def replayed(rng, stations, users, blocks, antennas):
    channels = 1e-4 * rng.standard_normal((40, blocks, stations * users, stations, antennas))
    return NetworkDrop(np.full((stations * users, stations), 1e-8), channels=channels)


@pytest.mark.parametrize(
    "options",
    [
        SMALL | {"speed": 3, "csi_error_db": None},
        SMALL | {"speed": 3, "csi": HalvedCSI()},
        SMALL | {"channel_model": replayed, "csi_error_db": None},
        SMALL_FRAME | {"speed": 8},
    ],
    ids=["jakes", "jakes with own csi", "replayed", "frame"],
)
def test_fading_that_is_fixed_at_the_start_is_shared(options):
    network, _, _ = after_slots(3, **options)
    copies = copies_of(network, [1, 0, 1])
    for _ in range(8):
        for each in (copies, network):
            each.open_slot()
        expected = np.asarray(network.true_channels)[[1, 0, 1]]
        np.testing.assert_array_equal(np.asarray(copies.true_channels), expected)
        for each in (copies, network):
            each.play_slot(np.zeros(each.shape))


def test_copies_hold_the_estimate_and_then_make_their_own():
    network, _, _ = after_slots(6, **SMALL_FRAME)
    held = network.problems.channels[1].copy()
    copies = copies_of(network, [1, 1])
    copies.open_slot()
    np.testing.assert_array_equal(copies.problems.channels, [held, held])
    copies.send(np.zeros(copies.shape))
    assert (copies.problems.channels[0] != copies.problems.channels[1]).any()


def test_new_packets_have_luck_of_their_own():
    network, _, _ = after_slots(2, **SMALL, arrival_rate=1.0, deadline=1)
    copies = copies_of(network, [0] * COPIES)
    copies.open_slot()
    tries = copies.play_slot(np.ones(copies.shape)).tries
    assert stats.kstest(tries.luck[tries.users == 0], "norm").pvalue > 0.01


@pytest.mark.parametrize("own", [{"feedback_delay": 2}, {"feedback": SlowFeedback(2)}])
def test_copies_hear_the_reports_on_their_way_and_leave_the_original_alone(own):
    options = SMALL | own | {"arrival_rate": 0.8, "deadline": 6}
    network, untouched = (after_slots(7, **options)[0] for _ in range(2))
    copies = copies_of(network, [1, 0, 1])
    for _ in range(3):
        for each in (copies, network, untouched):
            each.open_slot()
        for name in ("delivered", "missed", "interference", "interference_history"):
            expected = getattr(untouched.state(), name)
            np.testing.assert_array_equal(getattr(network.state(), name), expected)
            np.testing.assert_array_equal(getattr(copies.state(), name), expected[[1, 0, 1]])
        np.testing.assert_array_equal(network.state().queue, untouched.state().queue)
        copies.play_slot(np.ones(copies.shape))
        for each in (network, untouched):
            each.play_slot(np.zeros(each.shape))


def test_a_stage_with_memory_must_know_how_to_copy_it():
    network, _, _ = after_slots(2, **SMALL, feedback=FeedbackInPairs())
    with pytest.raises(ValueError, match="feedback stage FeedbackInPairs needs a method copy_rows"):
        copies_of(network, [0, 0])
