"""Every setting of a scenario, of traffic and of an evaluation acts, or is refused or warned of."""

import warnings
from dataclasses import fields

import gymnasium as gym
import numpy as np
import pytest
from support import complex_normal, problems_of

import baselines
from urllc_env import (
    Drop,
    EpisodeSource,
    Scenario,
    Traffic,
    evaluate,
    evaluate_traffic,
    held_out_problems,
    make_scenario,
)
from urllc_env.instances.derived import USUAL_FRAME
from urllc_env.simulation.motion import part_traffic

STORED = complex_normal(np.random.default_rng(0), 30, 8, 4)
GREEDY = {"greedy": baselines.make("greedy")}


def rayleigh(rng, count, num_users, num_antennas):
    gains = rng.uniform(0.1, 2, (count, num_users)) * (rng.random((count, num_users)) < 0.9)
    return Drop(np.sqrt(gains)[..., None] * complex_normal(rng, *gains.shape, num_antennas), gains)


CHANGES = {
    "name": "mine",
    "num_users": 6,
    "num_antennas": 2,
    "snr_db": 20,
    "bits": 64,
    "blocklength": 200,
    "error_prob": 1e-3,
    "bits_choices": (32, 64),
    "error_prob_choices": (1e-3, 1e-9),
    "cell_radius": 50,
    "min_distance": 10,
    "placement": "distance",
    "reference_distance": 10,
    "path_loss_exponent": 2,
    "arrivals": "periodic",
    "arrival_rate": 0.1,
    "deadline": 2,
    "burst_length": 9,
    "correlation": 0.1,
    "speed": 30,
    "carrier": 28e9,
    "slot_length": 1e-4,
    "episode_length": 7,
    "conjugate": True,
    "limit": 5,
    "axes": "sample,antenna,user",
    "var": "H",
    "layout": "sionna",
    "dispersion": "iid",
    "coding_gap_db": 1,
    "csi_error_db": -20,
    "error_variance": 0.1,
    "pilot_snr_db": 10,
    "estimate_age": 1e-3,
    "num_blocks": 3,
    "block_correlation": 0.2,
    "hall": "XL",
    "pilot_period": 3,
    "draw_errors": True,
    "block_size": 2,
    "fading": "jakes",
    "num_stations": 2,
    "station_spacing": 9,
    "cooperation": "beams",
    "cluster_size": 1,
    "phase_error_deg": 10,
    "num_drops": 3,
    "floor_size": (30, 20),
    "station_positions": [(5, 5)],
    "device_positions": [(5, 5)],
    "num_devices": 5,
    "feedback_delay": 1,
    **USUAL_FRAME,
}


def course(**options):
    traffic, rest = part_traffic(options)
    source = EpisodeSource(make_scenario(**rest), Traffic(**traffic))
    problem, channels, arrivals = episode = source.draw(np.random.default_rng(0))
    arrays = (problem.sinr_targets, channels, arrivals, source.deadlines)
    extras = (episode.error_variance is None, episode.lots is None)
    return source.scenario.name, problem.power, [array.tobytes() for array in arrays], extras


def test_every_field_is_tried():
    assert {f.name for f in fields(Scenario) + fields(Traffic)} - CHANGES.keys() == {
        "channel_model"
    }


@pytest.mark.parametrize("origin", [{}, {"channel_model": rayleigh}, {"channels": STORED}])
@pytest.mark.parametrize("as_object", [False, True])
def test_no_setting_is_ignored(origin, as_object):
    origin = {"scenario": make_scenario(**origin)} if as_object else origin
    before, ignored = course(**origin), []
    for name, value in CHANGES.items():
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            try:
                is_same = course(**origin, **{name: value}) == before
            except ValueError:
                continue
        if is_same and not any(name in str(warning.message) for warning in said):
            ignored.append(name)
    assert not ignored


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: Scenario(cell_radius=90, channel_model=rayleigh), "cell_radius has no effect"),
        (lambda: Scenario(bits=64, bits_choices=(32, 48)), "bits has no effect"),
        (lambda: make_scenario("paper", channels=STORED), "cell_radius has no effect"),
        (lambda: make_scenario(Scenario(num_users=3), channels=STORED), "num_users of 3 gives way"),
        (lambda: held_out_problems(make_scenario(channels=STORED, split="test"), 6, 1), "seed"),
        (lambda: evaluate(GREEDY, problems_of("hotspot", 2), strict=["gredy"]), "gredy"),
        (lambda: evaluate(GREEDY, problems_of("hotspot", 2), reference=GREEDY["greedy"]), "shares"),
    ],
)
def test_idle_settings_draw_a_warning(attempt, cause):
    with pytest.warns(UserWarning, match=cause):
        attempt()


@pytest.mark.filterwarnings("error")
def test_settings_that_act_draw_no_warning():
    assert course(speed=3, carrier=28e9, slot_length=1e-4) != course(speed=3)
    kinds = ("bursty", "periodic") * 4
    assert course(arrivals=kinds, burst_length=9) != course(arrivals=kinds)


def test_users_whose_packets_are_never_due_are_named():
    source = EpisodeSource(make_scenario(), Traffic(deadline=(2,) * 7 + (30,), episode_length=10))
    with pytest.warns(UserWarning, match="deadline beyond"):
        evaluate_traffic(GREEDY, source, 2, warm_up=0)
    with pytest.raises(ValueError, match="'bound' is taken"):
        evaluate_traffic({"bound": GREEDY["greedy"]}, source, 2, bound=baselines.miss_bound)


def steering(rng, count, users, antennas):
    return np.exp(2j * np.pi * rng.random((count, users, 1)) * np.arange(antennas))


def coupled(white, axis, share):
    return np.sqrt(1 - share) * white + np.sqrt(share) * np.roll(white, 1, axis)


NOT_RAYLEIGH = {
    "one direction": lambda rng, white: np.ones_like(white),
    "rician": lambda rng, white: np.sqrt(0.5) * (white + steering(rng, *white.shape)),
    "one path": lambda rng, white: white[..., :1] * steering(rng, *white.shape),
    "coupled antennas": lambda rng, white: coupled(white, 2, 0.05),
    "coupled users": lambda rng, white: coupled(white, 1, 0.05),
    "other gains": lambda rng, white: 1.1 * white,
    "real": lambda rng, white: np.sqrt(2) * white.real,
}


@pytest.mark.parametrize("kind", NOT_RAYLEIGH)
def test_a_model_that_fading_would_wash_out_is_refused(kind):
    def model(rng, *shape):
        return Drop(NOT_RAYLEIGH[kind](rng, complex_normal(rng, *shape)), np.ones(shape[:2]))

    with pytest.raises(ValueError, match="would not hold after the first slot"):
        gym.make("URLLC-Traffic-v0", channel_model=model)


@pytest.mark.parametrize("size", [(1, 1), (8, 1), (3, 2), (64, 16)])
def test_a_rayleigh_model_keeps_its_gains(size):
    scenario = Scenario(num_users=size[0], num_antennas=size[1], channel_model=rayleigh)
    source = EpisodeSource(scenario, Traffic(correlation=0, episode_length=1000))
    episode = source.draw(np.random.default_rng(0))
    gains = (np.abs(episode.channels) ** 2).mean(axis=(0, 2))
    np.testing.assert_allclose(gains, episode.problem.path_gains[0], rtol=0.15)


class Turning:
    def __call__(self, rng, *shape):
        return steering(rng, *shape)

    def over_time(self, rng, first, correlation, slots):
        return (
            first.channels * np.exp(1j * np.arccos(correlation) * np.arange(slots))[:, None, None]
        )


def test_a_model_may_give_its_own_slots():
    env = gym.make("URLLC-Traffic-v0", checker="duality", channel_model=Turning(), correlation=0)
    env.reset(seed=0)
    first = env.unwrapped.problem.channels
    for _ in range(5):
        env.step(np.zeros(8))
    np.testing.assert_allclose(env.unwrapped.problem.channels, 1j * first)


class Counting:
    """A one-slot scheduler that counts its calls in each episode."""

    def __init__(self):
        self.calls = []

    def reset(self):
        self.calls.append(0)

    def __call__(self, problem):
        self.calls[-1] += 1
        return np.zeros(problem.num_users)


class CountingOverTime(Counting):
    def select(self, state):
        self.calls[-1] += len(state.queue)
        return baselines.make_traffic("edf").select(state)


def test_a_scheduler_hears_of_each_episode():
    source = EpisodeSource(make_scenario(), Traffic(arrival_rate=1, deadline=2, episode_length=3))
    methods = {"slot": Counting(), "time": CountingOverTime(), "edf": baselines.make_traffic("edf")}
    _, alone, together = evaluate_traffic(methods, source, 52, strict=methods, warm_up=4)
    assert methods["slot"].calls == methods["time"].calls == [4 + 3] * 52
    assert (alone.miss_rate, alone.ci95) == (together.miss_rate, together.ci95)
