"""The gradient of the loss in the powers, against finite differences and plain counts."""

import copy

import numpy as np
import pytest
from network_support import SMALL_FRAME, reception, started
from scipy.special import ndtr

from agents.priced.network import PricedNetwork
from agents.priced.policy import Policy
from agents.training.pathwise.air import Air, effects_of_powers
from agents.training.pathwise.ledger import NONE, Ledger
from agents.training.pathwise.sweep import sweep
from agents.training.rare.rollouts import Player, Rollouts, Tally
from urllc_env import make_network

UNTRAINED = Player(Policy.of(PricedNetwork(4)))
BUSY_FRAME = SMALL_FRAME | {"num_devices": 50}
GAP = 1.6


@pytest.mark.parametrize(
    "options",
    [
        {"num_stations": 3, "num_users": 5, "num_blocks": 2, "arrival_rate": 0.6},
        {"num_stations": 3, "num_users": 5, "num_blocks": 2, "cooperation": "beams"},
        BUSY_FRAME,
    ],
)
def test_each_slope_is_that_of_the_true_sinrs_of_all_stations(options):
    network = started(1, **options)
    for _ in range(9):
        network.send(UNTRAINED.decide(network))
    shares = UNTRAINED.decide(network) / 2
    is_sent = shares > 0
    values = np.random.default_rng(0).random(is_sent.sum())
    true_channels = np.asarray(network.true_channels, np.complex128)[0]

    def worths(action):
        beams = copy.deepcopy(network).play_slot(action).beamformers[0]
        return values * np.log1p(reception(true_channels, beams)[0][is_sent[0]] / GAP)

    effects = effects_of_powers(Air.of(network, shares), values, np.full(len(values), GAP))
    slopes = []
    for place in np.flatnonzero(is_sent):
        factors = np.ones(shares.shape)
        factors.flat[place] = np.exp(1e-3)
        slopes.append((worths(shares * factors) - worths(shares / factors)).sum() / 2e-3)
    assert len(slopes) > 5
    assert min(slopes) < 0 < max(slopes)
    np.testing.assert_allclose(effects.slopes, slopes, atol=1e-4)


def test_a_beams_harm_is_what_the_others_gain_without_it():
    network = started(1, num_stations=1, num_users=4, num_blocks=1, arrival_rate=1.0)
    shares = np.full(network.shape, 0.2)
    true_channels = np.asarray(network.true_channels, np.complex128)[0]

    def worths(action):
        beams = copy.deepcopy(network).play_slot(action).beamformers[0]
        return np.log1p(reception(true_channels, beams)[0][0] / GAP)

    harms = effects_of_powers(Air.of(network, shares), np.ones(4), np.full(4, GAP)).harms
    assert harms[0] == pytest.approx((worths(shares * [0, 1, 1, 1]) - worths(shares))[1:].sum())
    assert harms[0] > 0.1


def played(options, count=40, slots=40, player=UNTRAINED):
    rollouts = Rollouts(make_network(**options), 12, slots, np.random.default_rng(1))
    origins = rollouts.origins(player, count, None)
    ledger = Ledger(player.scheduler, origins.weights)
    rollouts.play(origins, 1, ledger, ledger)
    return ledger


@pytest.mark.parametrize(
    "options",
    [
        {"num_stations": 2, "num_users": 8, "arrival_rate": 0.4, "deadline": 2},
        SMALL_FRAME | {"num_devices": 70},
        SMALL_FRAME | {"num_devices": 36, "slot_symbols": 7},
    ],
)
def test_the_ledgers_chances_add_up_to_the_losses(options):
    network = PricedNetwork(4)
    network.step_from_user.data[1] = 1.5  # it starves users with a poor geometry, so many fail
    options = options | {"csi_error_db": -3}
    ledger = played(options, slots=80, player=Player(Policy.of(network)))
    tries = ledger.tries[NONE + 1 :]
    is_counted = tries["slot"] >= ledger.first_slot + 12
    assert ledger.lost.sum() > 100
    assert tries["loss"][is_counted].sum() == pytest.approx(ledger.lost.sum(), rel=0.1)
    assert (tries["previous"] <= np.arange(len(tries))).all()
    heard = ledger.tries[tries["heard"][tries["heard"] != NONE]]
    assert not heard["is_decoded"].any()  # no station repeats what it knows to have arrived


def test_the_slopes_are_those_of_the_chance_of_failing():
    """One noise-limited device with one try, so that its loss is Q of its score alone."""
    network = PricedNetwork(4)
    network.step_from_user.data[0] = -1.0  # of the constant feature, to stay below the budget
    gains = np.array([[10**-10.9]])
    options = {"channel_model": lambda *_: gains, "num_stations": 1, "num_users": 1}
    options |= {"num_blocks": 1, "deadline": 1, "arrival_rate": 1.0}
    ledger = played(options, count=10, player=Player(Policy.of(network)))
    slopes = np.concatenate(sweep(ledger, np.zeros(len(ledger.tries)), 0).slopes)
    tries = ledger.tries[NONE + 1 :]

    def losses(log_factor):
        sinr = np.exp(log_factor) * np.expm1(tries["information"] / 128)
        surplus = 128 * np.log1p(sinr) - 256 * np.log(2)
        return ndtr(-surplus / np.sqrt(128 * (1 - (1 + sinr) ** -2)))

    assert slopes.sum() < -10
    np.testing.assert_allclose(tries["loss"], losses(0), atol=1e-6)
    np.testing.assert_allclose(slopes, (losses(1e-4) - losses(-1e-4)) / 2e-4, atol=1e-3)


def test_splitting_keeps_the_mean_loss_and_prefers_risky_states():
    drop = make_network(num_stations=2, num_users=4).draw(np.random.default_rng(0)).drop
    size = {"num_stations": 2, "num_users": 4, "num_blocks": 1}
    source = make_network(channel_model=lambda *_: drop, arrival_rate=0.3, **size)
    rollouts = Rollouts(source, 3, 20, np.random.default_rng(2))
    importance = rollouts.pilot(UNTRAINED)
    losses = {}
    for name, steering in {"plain": None, "split": importance}.items():
        origins = rollouts.origins(UNTRAINED, 800, steering)
        tally = Tally(origins.weights)
        rollouts.play(origins, 1, UNTRAINED, tally)
        losses[name] = tally.loss
    assert origins.weights.mean() == pytest.approx(1, abs=0.1)
    assert (tally.lost / origins.weights).sum() > 1.3 * tally.lost.sum()
    assert losses["split"] == pytest.approx(losses["plain"], rel=0.25)
