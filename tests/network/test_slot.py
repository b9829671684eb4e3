"""The network's physics, against sums written out here."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import special, stats
from support import complex_normal

import agents
import baselines
from urllc_env import NetworkDrop, make_network
from urllc_env.feasibility.checkers import Check
from urllc_env.network.normals import fill_normals
from urllc_env.network.simulation import Network

NETWORK = "URLLC-Network-v0"
SMALL = {"num_stations": 3, "num_users": 3, "num_blocks": 2, "num_antennas": 3}


def played(slots, choose=None, **options):
    """Each slot's state before it, its action and its info."""
    env = gym.make(NETWORK, record=True, **SMALL | options).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(slots):
        state = env.network_state()
        action = env.action_space.sample() if choose is None else choose(state)
        yield state, action, env.step(action)[-1]


def started(count, **options):
    source, rng = make_network(**options), np.random.default_rng(0)
    network = Network(source, count, Check("duality"))
    network.start([source.draw(rng) for _ in range(count)])
    return network


@pytest.mark.parametrize("cooperation", ["none", "beams"])
@pytest.mark.parametrize("action", ["mask", "power"])
def test_sinrs_follow_from_the_true_channels_and_all_beams(action, cooperation):
    heard = None
    for state, sent, info in played(8, action=action, cooperation=cooperation, arrival_rate=0.7):
        station, budget = state.station_of[0], state.problems.power
        rows, beams = info["true_channels"][:, :, station], info["beamformers"]
        powers = np.abs(np.einsum("buvn,bnv->buv", rows, beams)) ** 2
        signal = np.einsum("buu->bu", powers)
        np.testing.assert_allclose(info["sinr"], signal / (1 + powers.sum(2) - signal), rtol=1e-5)
        if heard is not None:
            np.testing.assert_allclose(state.last_interference[0], heard, rtol=1e-5)
        heard = (powers * (station[:, None] != station)).sum(axis=2)
        shares = (sent.reshape(2, -1) * (state.backlog[0] > 0)).reshape(2, 3, 3)
        spent = (np.abs(beams) ** 2).sum(axis=1).reshape(2, 3, 3) / budget
        if action == "power":
            np.testing.assert_allclose(spent, shares / shares.sum(2, keepdims=True).clip(1), 1e-6)
        else:
            np.testing.assert_allclose(spent.sum(axis=2), shares.any(axis=2), 1e-6)
            assert ((spent > 0) == (shares > 0)).all()


@pytest.mark.parametrize("pieces", [1, 2])
def test_a_packet_is_lost_with_the_letters_error_probability(pieces):
    """Over two slots, with that of one code word over both."""
    sinr = 3.0 if pieces == 1 else 1.0
    gain = sinr / 10

    def steady(rng, stations, users, blocks, antennas):
        return NetworkDrop(np.full((1, 1), gain), channels=np.full((200, 1, 1, 1, 1), gain**0.5))

    network = started(
        100,
        num_stations=1,
        num_users=1,
        num_blocks=1,
        num_antennas=1,
        snr_db=10,
        bits=250,
        coding_gap_db=0,
        csi_error_db=None,
        channel_model=steady,
        deadline=pieces,
        arrivals="periodic",
        arrival_rate=1 / pieces,
    )
    reports = [network.send(np.ones(network.shape)) for _ in range(199)]
    lost, served = (sum(getattr(r, key).sum() for r in reports) for key in ("missed", "served"))
    uses = 128 * pieces
    slack = (uses * np.log1p(sinr) - 250 * np.log(2)) / np.sqrt(uses * (1 - (1 + sinr) ** -2))
    assert 0.3 < stats.norm.sf(slack) < 0.4
    assert stats.binomtest(lost, lost + served, stats.norm.sf(slack)).pvalue > 0.01


def test_channels_and_arrivals_do_not_depend_on_the_actions():
    silent = played(40, lambda state: np.zeros(18), action="power")
    for (*_, one), (*_, other) in zip(played(40), silent, strict=True):
        for key in ("true_channels", "arrived"):
            np.testing.assert_array_equal(one[key], other[key])


def test_every_packet_is_delivered_missed_or_waiting():
    waiting = None
    for state, _, info in played(60, arrival_rate=0.8, deadline=(1, 2, 5)):
        assert waiting is None or (state.backlog[0] == waiting).all()
        assert (info["delay"] <= np.tile([1, 2, 5], 3)).all()
        assert not (info["served"] & ~info["power"].any(axis=0)).any()
        waiting = state.backlog[0] - info["served"] - info["missed"] + info["arrived"]


@pytest.mark.parametrize(
    ("options", "in_time"),
    [({}, 0.99**6), ({"speed": 3}, special.j0(2 * np.pi * 3 * 4e9 / 299792458 * 6e-3))],
)
def test_fading_has_the_stated_correlations(options, in_time):
    network = started(20, csi_error_db=None, **options)
    scale = np.sqrt(network.state().path_gains)[:, None, :, :, None]
    first = np.asarray(network.true_channels) / scale
    for _ in range(6):
        network.send(np.zeros(network.shape))
    later = np.asarray(network.true_channels) / scale
    assert np.mean(np.abs(later) ** 2) == pytest.approx(1, abs=0.02)
    assert np.mean(later * first.conj()).real == pytest.approx(in_time, abs=0.02)
    assert np.mean(later[:, 1:] * later[:, :-1].conj()).real == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"pilot_snr_db": 80},
        {"pilot_period": 4, "correlation": 0.8, "csi_error_db": None},
        {"pilot_period": 4, "speed": 3},
        {"pilot_period": 4, "speed": 2, "pilot_snr_db": 85, "estimate_age": 2e-3},
    ],
)
def test_the_stated_error_is_the_true_one_at_every_age(options):
    network, users = started(30, **options), np.arange(60)
    for _ in range(4):
        known = network.problems
        true = np.asarray(network.true_channels)[:, :, users, users // 10]
        if known.error_variance.any():
            error = (true - known.channels) / np.sqrt(known.error_variance)[..., None]
            unit = known.channels / np.linalg.norm(known.channels, axis=3, keepdims=True)
            assert np.mean(np.abs(error) ** 2) == pytest.approx(1, abs=0.04)
            assert abs(np.mean(error * unit.conj())) < 0.02
        network.send(np.zeros(network.shape))


def test_the_floor_follows_the_standards_path_loss():
    source, rng = make_network("plant"), np.random.default_rng(0)
    gains, users, stations, *_ = source.draw(rng).drop
    assert (gains.argmax(axis=1) == source.station_of).all()
    assert (np.ptp(stations.real), np.ptp(stations.imag)) == (100, 40)
    metres = np.hypot(np.abs(users[:, None] - stations), 6.5)
    shadowing = -10 * np.log10(gains) - 33.63 - 21.9 * np.log10(metres) - 20 * np.log10(4)
    assert (shadowing.mean(), shadowing.std()) == pytest.approx((0, 4), abs=0.15)


def test_own_channels_are_replayed_as_given():
    trace = 1e-4 * complex_normal(np.random.default_rng(1), 5, 2, 9, 3, 3)
    drop = NetworkDrop(np.full((9, 3), 1e-8), channels=trace)
    steps = played(5, channel_model=lambda *_: drop, csi_error_db=None)
    np.testing.assert_allclose([info["true_channels"] for *_, info in steps], trace, rtol=1e-5)


LOCAL_RULES = [
    name
    for name in baselines.NETWORK_METHODS
    if baselines.make(name, env="network").knows == "its station"
]


@pytest.mark.parametrize("name", [*LOCAL_RULES, "sca", "robust", "agent"])
def test_a_station_decides_from_what_it_can_know(name):
    network = started(3, arrival_rate=0.5)
    rule = agents.load(env="network") if name == "agent" else baselines.make(name, env="network")
    for _ in range(4):
        network.send(rule.select(network.state()))
    before = rule.select(network.state())
    network.knowledge.queue[:, 10:] = ~network.knowledge.queue[:, 10:]
    network.problems.channels[:, :, 10:] *= 0.3
    network.knowledge.interference[:, :, 10:] *= 9
    network.true_channels.array()[:] = 0
    after = rule.select(network.state())
    assert before[:, :, :10].any()
    np.testing.assert_array_equal(after[:, :, :10], before[:, :, :10])
    assert (after[:, :, 10:] != before[:, :, 10:]).any()


@pytest.mark.parametrize("kind", [bool, float])
@pytest.mark.parametrize("cooperation", ["none", "beams"])
def test_only_cooperating_beams_depend_on_the_neighbours(cooperation, kind):
    beams = []
    for others in (0, 1):
        network = started(1, cooperation=cooperation, arrival_rate=1)
        action = np.zeros(network.shape, kind)
        action[..., :2], action[..., 10::10] = 1, others
        beams.append(network.send(action).beamformers[..., :10])
    assert np.array_equal(*beams) == (cooperation == "none")


def test_the_normals_are_normal_into_the_tails():
    values = np.empty(4_000_000, np.float32)
    fill_normals(np.array([7], np.uint64), 0, values)
    edges = np.array([-np.inf, *np.linspace(-4.25, 4.25, 69), np.inf])
    expected = np.diff(stats.norm.cdf(edges)) * len(values)
    assert stats.chisquare(np.histogram(values, edges)[0], expected).pvalue > 0.01
    assert abs(np.mean(values[1:] * values[:-1])) < 2e-3
