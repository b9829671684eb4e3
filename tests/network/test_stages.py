"""A user's own stage, for each of the six keywords."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from network_support import (
    NETWORK,
    SMALL,
    SMALL_FRAME,
    CoinTraffic,
    DriftingFading,
    FeedbackInPairs,
    FirstAntenna,
    HalvedCSI,
    SendToReady,
    SlowFeedback,
    ThresholdLink,
    reception,
    started,
)

from urllc_env import evaluate_traffic, make_network, make_scenario, parallel_env

OWN = {
    "arrivals": CoinTraffic(),
    "fading": DriftingFading(),
    "csi": HalvedCSI(),
    "precoder": FirstAntenna(),
    "link": ThresholdLink(),
    "feedback": SlowFeedback(2),
}
METHODS = dict(zip(OWN, ("arrive", "fade", "estimate", "precode", "decode", "relay"), strict=True))
SETTINGS = {name: SMALL | {name: stage} for name, stage in OWN.items()} | {
    "all": SMALL | OWN,
    "all in a frame": SMALL_FRAME | OWN | {"num_devices": 7, "num_users": 4},
    "none in a frame": SMALL_FRAME | {"period": 0.4e-3, "speed": 8},
}


def played(slots, **options):
    """Each slot's state before it, and its info."""
    env = gym.make(NETWORK, record=True, action="power", **SMALL | options).unwrapped
    env.reset(seed=0)
    for _ in range(slots):
        state = env.network_state()
        yield state, env.step(SendToReady(0.3).select(state).ravel())[-1]


def assert_same(found, expected):
    for key, value in expected.items():
        np.testing.assert_array_equal(found[key], value, err_msg=key)


def test_own_traffic_decides_the_arrivals():
    class InTurn:
        def arrive(self, slot):
            return slot.numbers[:, None] % slot.shape.users == np.arange(slot.shape.users)

    arrived = [info["arrived"] for _, info in played(6, arrivals=InTurn())]
    np.testing.assert_array_equal(arrived, np.roll(np.eye(6), 1, axis=1))


def test_own_fading_is_the_true_channel():
    class Turning:
        def fade(self, slot):
            return np.ones(slot.shape) * 1j ** slot.numbers[:, None, None, None, None]

    for slot, (state, info) in enumerate(played(4, fading=Turning())):
        expected = 1j**slot * np.sqrt(state.path_gains[0])[..., None] * np.ones((2, 1, 1, 2))
        np.testing.assert_allclose(info["true_channels"], expected, rtol=1e-6)


@pytest.mark.parametrize("cooperation", ["none", "beams"])
def test_own_csi_is_what_the_stations_know(cooperation):
    users = np.arange(6)
    for state, info in played(4, csi=HalvedCSI(), cooperation=cooperation):
        own = info["true_channels"][:, users, users // 3]
        np.testing.assert_allclose(state.problems.channels[0], own / 2, rtol=1e-6)
        np.testing.assert_allclose(state.problems.error_variance[0, 1], state.own_gains[0] / 4)


def test_an_own_precoders_beams_are_sent():
    for state, info in played(6, precoder=FirstAntenna()):
        expected = np.zeros((2, 2, 6))
        expected[:, 0] = (state.ready[0] > 0) * np.sqrt(state.problems.power / 4)
        np.testing.assert_allclose(info["beamformers"], expected)
        np.testing.assert_allclose(
            info["sinr"], reception(info["true_channels"], expected)[0], rtol=1e-4
        )


def test_an_own_link_decides_what_arrives():
    infos = [info for _, info in played(20, link=ThresholdLink())]
    best = np.array([info["sinr"].max(axis=0) for info in infos])
    assert (best > 3).any()
    assert ((best > 0) & (best < 3)).any()
    np.testing.assert_array_equal([info["served"] for info in infos], best > 3)


def test_own_feedback_with_a_fixed_delay_is_the_built_in_one():
    own = played(15, feedback=SlowFeedback(2), deadline=6)
    for (found, _), (expected, _) in zip(
        own, played(15, feedback_delay=2, deadline=6), strict=True
    ):
        for name in ("queue", "awaiting", "gathered", "delivered", "interference_history"):
            np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


def test_reports_may_come_together():
    served = []
    for slot, (state, info) in enumerate(played(12, feedback=FeedbackInPairs())):
        assert state.delivered.sum() == sum(served[: slot - slot % 2])
        served.append(info["served"].sum())
    assert sum(served) > 5


def test_a_lost_acknowledgement_costs_repeats_and_no_packet():
    class NeverAcknowledges:
        def relay(self, report):
            return [report._replace(acknowledged=np.zeros_like(report.acknowledged))]

    options = {"arrivals": "periodic", "arrival_rate": 0.25, "num_stations": 1, "num_users": 1}
    (usual,), (deaf,) = (
        evaluate_traffic({"rule": SendToReady()}, make_network(**options | more), 2)
        for more in ({}, {"feedback": NeverAcknowledges()})
    )
    assert usual.miss_rate == deaf.miss_rate == 0
    assert usual.transmissions_per_packet == pytest.approx(1, abs=0.05)
    assert deaf.transmissions_per_packet == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("name", SETTINGS)
def test_a_vector_with_partial_resets_equals_single_environments(name):
    options = SETTINGS[name] | {"action": "power", "episode_length": 9, "record": True}
    vector = gym.make_vec(NETWORK, 3, **options)
    singles = [gym.make(NETWORK, **options).unwrapped for _ in range(3)]
    observations, _ = vector.reset(seed=[5, 6, 7])
    expected = [env.reset(seed=5 + row)[0] for row, env in enumerate(singles)]
    ended = [False] * 3
    vector.action_space.seed(0)
    for step in range(16):
        if step == 4:
            observations, _ = vector.reset(options={"reset_mask": np.array([False, True, False])})
            expected[1], _ = singles[1].reset()
        for row, env in enumerate(singles):
            assert expected[row] in env.observation_space
            assert_same({key: value[row] for key, value in observations.items()}, expected[row])
            np.testing.assert_array_equal(
                vector.unwrapped.network_state()[row].interference_history,
                env.network_state().interference_history,
            )
        actions = vector.action_space.sample()
        observations, _, _, _, infos = vector.step(actions)
        for row, env in enumerate(singles):
            if ended[row]:
                expected[row], info = env.reset()
                ended[row] = False
            else:
                expected[row], _, _, ended[row], info = env.step(actions[row])
            assert_same({key: infos[key][row] for key in info}, info)


@pytest.mark.parametrize("name", SETTINGS)
def test_stations_play_the_single_environments_episode(name):
    options = SETTINGS[name] | {"action": "power"}
    single, stations = gym.make(NETWORK, **options), parallel_env(**options)
    single.reset(seed=1)
    stations.reset(seed=1)
    for _ in range(8):
        info = single.step(np.full(single.action_space.shape, 0.2))[-1]
        actions = {a: np.full(stations.action_space(a).shape, 0.2) for a in stations.agents}
        observations, *_, infos = stations.step(actions)
        assert all(observations[a] in stations.observation_space(a) for a in stations.agents)
        for key in ("served", "missed", "arrived", "sinr"):
            joined = np.concatenate([own[key] for own in infos.values()], axis=-1)
            np.testing.assert_array_equal(joined, info[key])


@pytest.mark.parametrize("keyword", OWN)
def test_evaluation_gives_every_scheduler_a_fresh_copy_of_the_stage(keyword):
    def results(**own):
        source = make_network(**SMALL | own, episode_length=30)
        return evaluate_traffic({"a": SendToReady(), "b": SendToReady()}, source, 3, strict=["a"])

    first, second = results(**{keyword: OWN[keyword]})
    assert (first.miss_rate, first.transmissions) == (second.miss_rate, second.transmissions)
    assert first.transmissions != results()[0].transmissions
    assert not OWN["feedback"].held
    assert not hasattr(OWN["fading"], "fading")


def spoiled(keyword, change):
    """The stage of that keyword, with `change` applied to its answers."""
    good, method = type(OWN[keyword]), METHODS[keyword]

    def answer(self, *arguments):
        return change(getattr(good, method)(self, *arguments))

    return type("Faulty", (good,), {method: answer})(*[0] * (keyword == "feedback"))


def changed_reports(**changes):
    return lambda reports: [
        report._replace(**{name: change(getattr(report, name)) for name, change in changes.items()})
        for report in reports
    ]


@pytest.mark.parametrize(
    ("keyword", "change", "cause"),
    [
        ("arrivals", lambda a: a[0], r"shape \(1, 6\), got shape \(6,\)"),
        ("arrivals", lambda a: a * np.nan, "NaN"),
        ("arrivals", lambda a: a + 1, "other numbers than 0 and 1"),
        ("fading", lambda a: a[..., 0], "shape"),
        ("fading", lambda a: a * np.nan, "NaN"),
        ("fading", lambda a: None, "got None"),
        ("csi", lambda a: a[0], "a pair"),
        ("csi", lambda a: (a[0][0], a[1]), "estimates of shape"),
        ("csi", lambda a: (a[0], a[1] * np.nan), "variances of finite"),
        ("csi", lambda a: (a[0], -a[1]), "at least 0"),
        ("precoder", lambda a: a.swapaxes(2, 3), "beams of shape"),
        ("precoder", lambda a: a * np.nan, "NaN"),
        ("precoder", lambda a: 3 * a, "times a station's budget"),
        ("precoder", lambda a: a + 1, "whose action is 0"),
        ("link", lambda a: a[None], "shape"),
        ("link", lambda a: a * np.nan, "NaN"),
        ("feedback", lambda a: a[0], "a list of reports"),
        ("feedback", lambda a: a * 2, "once, and in order"),
        ("feedback", changed_reports(interference=lambda a: a * np.nan), "interference of finite"),
        ("feedback", changed_reports(interference=lambda a: a - 1e9), "at least 0"),
        ("feedback", changed_reports(acknowledged=lambda a: a[0]), "acknowledged of shape"),
        ("feedback", changed_reports(due_slots=lambda a: a + 99), "due_slots as it is"),
    ],
)
def test_a_wrong_answer_names_the_stage(keyword, change, cause):
    with pytest.raises(ValueError, match=f"^the {keyword} stage Faulty .*{cause}"):
        list(played(5, **{keyword: spoiled(keyword, change)}))


def test_a_precoder_cannot_change_what_the_stations_know():
    class Scribbling(FirstAntenna):
        def precode(self, action, known):
            beams = super().precode(action, known)
            known.estimates.channels[:] = known.interference[:] = known.sinr_targets[:] = 0
            return beams

    options = SMALL_FRAME | {"num_devices": 7, "num_users": 4}
    networks = [started(1, **options, precoder=stage) for stage in (Scribbling(), FirstAntenna())]
    for network in networks * 5:
        network.send(np.ones(network.shape))
    found, expected = (network.state() for network in networks)
    np.testing.assert_array_equal(found.problems.channels, expected.problems.channels)
    np.testing.assert_array_equal(found.interference, expected.interference)


@pytest.mark.parametrize(
    ("keyword", "settings"),
    [
        ("arrivals", {"arrival_rate": 0.2}),
        ("arrivals", {"burst_length": 3}),
        ("arrivals", {"period": 2e-3, "scenario": "nr-factory"}),
        ("fading", {"correlation": 0.5}),
        ("fading", {"speed": 3}),
        ("fading", {"speed": 3, "pilot_period": 1}),
        ("fading", {"block_correlation": 0.1}),
        ("fading", {"estimate_age": 1e-3, "speed": 3}),
        ("csi", {"csi_error_db": -10}),
        ("csi", {"pilot_snr_db": 80}),
        ("csi", {"pilot_period": 3}),
        ("csi", {"pilot_interval": 2e-3, "scenario": "nr-factory"}),
        ("precoder", {"checker": "duality"}),
        ("feedback", {"feedback_delay": 1}),
    ],
)
def test_a_setting_that_an_own_stage_leaves_idle_is_refused(keyword, settings):
    name = next(iter(settings))
    with pytest.raises(ValueError, match=f"^{name} has no effect beside your own {keyword}$"):
        gym.make(NETWORK, **settings | {keyword: OWN[keyword]})


def test_a_scenarios_estimate_age_is_refused_beside_own_fading():
    scenario = replace(make_scenario("workshop"), speed=3, estimate_age=1e-3)
    with pytest.raises(ValueError, match="estimate_age has no effect"):
        make_network(scenario, fading=DriftingFading())


def test_beside_own_fading_a_speed_says_how_fast_held_estimates_age():
    errors = []
    for speed in (1, 8):
        network = started(1, **SMALL_FRAME, fading=DriftingFading(), speed=speed)
        network.send(np.zeros(network.shape))
        errors.append(network.problems.error_variance.sum())
    assert errors[0] < errors[1]


@pytest.mark.parametrize("keyword", OWN)
def test_what_is_no_stage_is_refused(keyword):
    with pytest.raises(ValueError, match="is a class: call it"):
        make_network(**{keyword: type(OWN[keyword])})
    with pytest.raises(ValueError, match=f"^{keyword} must be .*a method {METHODS[keyword]}"):
        make_network(**{keyword: object()})


@pytest.mark.parametrize("keyword", OWN)
def test_a_stage_cannot_be_assigned_later(keyword):
    single = gym.make(NETWORK, **SMALL).unwrapped
    for env in (single, gym.make_vec(NETWORK, 2, **SMALL), parallel_env(**SMALL)):
        with pytest.raises(AttributeError, match=f"{keyword} cannot be set"):
            setattr(env, keyword, OWN[keyword])


def test_the_real_code_is_a_link_stage():
    real_code = pytest.importorskip("benchmarks.real_code")
    options = SMALL | {"num_blocks": 1, "arrival_rate": 1.0}
    network = started(4, **options, link=real_code.CodedLink())
    report = network.send(np.full(network.shape, 0.3))
    sinr_db = 10 * np.log10(report.sinr[:, 0])
    # 256 bits in 128 uses need 4.8 dB at capacity, and this code about 3 dB more.
    assert report.served[sinr_db > 9].all()
    assert not report.served[sinr_db < 5].any()
    assert 0 < report.served.mean() < 1
