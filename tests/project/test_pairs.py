"""Any two settings run together and both have an effect, or are refused in one line.

A new setting goes into `SETTINGS`, with whatever it needs beside it to have an effect.
"""

import hashlib
import warnings
from functools import cache
from itertools import combinations

import gymnasium as gym
import numpy as np
import pytest
from support import complex_normal

import baselines
from urllc_env import evaluate_traffic, find_starts, make_network, minus_expected_misses
from urllc_env.envs.registration import ENV_IDS, TRAFFIC_V1_ID
from urllc_env.instances.make_scenario import FIELDS
from urllc_env.simulation.traffic import TRAFFIC_FIELDS

MOVING, AGED = {"speed": 3}, {"speed": 3, "estimate_age": 1e-3}
JOINT = {"cooperation": "joint"}
STORED = complex_normal(np.random.default_rng(0), 30, 4, 2)
STORED_NETWORK = 1e-4 * complex_normal(np.random.default_rng(0), 30, 2, 4, 2, 2)
SETTINGS = {
    "num_users": (3, {}),
    "cell_radius": (50, {}),
    "min_distance": (10, {}),
    "placement": ("distance", {}),
    "reference_distance": (20, {}),
    "path_loss_exponent": (2, {}),
    "block_correlation": (0.2, {"num_blocks": 2}),
    "hall": ("SL", {}),
    "channels": (STORED, {}),
    "num_antennas": (3, {}),
    "snr_db": (17, {}),
    "num_blocks": (3, {}),
    "bits": (64, {}),
    "blocklength": (200, {}),
    "error_prob": (1e-2, {}),
    "bits_choices": ((32, 48), {}),
    "error_prob_choices": ((1e-3, 1e-4), {}),
    "dispersion": ("iid", {}),
    "coding_gap_db": (1, {}),
    "csi_error_db": (-20, {}),
    "error_variance": (0.01, {}),
    "pilot_snr_db": (25, {}),
    "estimate_age": (2e-3, MOVING),
    "speed": (1, {}),
    "carrier": (6e9, AGED),
    "arrivals": ("periodic", {}),
    "arrival_rate": (0.6, {}),
    "deadline": (2, {}),
    "burst_length": (20, {"arrivals": "bursty"}),
    "correlation": (0.999, {}),
    "slot_length": (5e-4, MOVING),
    "episode_length": (5, {}),
    "pilot_period": (3, {}),
    "draw_errors": (True, {}),
    "fading": ("jakes", MOVING),
    "num_stations": (3, {}),
    "station_spacing": (40, {}),
    "cooperation": ("beams", {}),
    "cluster_size": (1, JOINT),
    "phase_error_deg": (10, JOINT),
    "num_drops": (2, {"hall": "DH"}),
    "floor_size": ((40, 30), {}),
    "station_positions": (((5, 5), (30, 10)), {"floor_size": (50, 20)}),
    "num_devices": (7, {}),
    "device_positions": (((3, 4), (9, 8), (25, 9), (31, 2), (36, 15)), {}),
    "feedback_delay": (1, {}),
    "action": ("weights", {}),
    "observation": ("features", {}),
}
FRAME = {
    "bandwidth": (15e6, {}),
    "subcarrier_spacing": (15e3, {}),
    "slot_symbols": (2, {}),
    "block_prbs": (8, {}),
    "overhead": (0.5, {}),
    "total_power_dbm": (5, {}),
    "noise_figure_db": (15, {}),
    "latency": (5e-4, {}),
    "period": (4e-4, {}),
    "pilot_interval": (3e-4, {}),
}
"""These meet the others in an NR frame, and no two others meet there."""
SETTINGS |= FRAME
BASE = {
    "traffic": {"num_users": 4, "num_antennas": 2, "episode_length": 12},
    "band": {"scenario": "hotspot", "num_users": 4, "num_antennas": 2},
    "mask": {"num_users": 4, "num_antennas": 2},
    "network": {"num_stations": 2, "num_users": 4, "num_antennas": 2, "episode_length": 8},
    "frame": {
        "scenario": "nr-factory",
        "num_stations": 2,
        "num_users": 4,
        "num_devices": 6,
        "num_antennas": 2,
        "block_prbs": 12,
        "episode_length": 14,
    },
}
IDS = ENV_IDS | {"traffic": TRAFFIC_V1_ID, "frame": ENV_IDS["network"]}


def options_of(env, changed, beside):
    needed = {key: value for name in beside for key, value in SETTINGS[name][1].items()}
    values = {name: SETTINGS[name][0] for name in changed}
    if env in ("network", "frame") and "fading" in values:
        values["fading"] = "gauss-markov"  # the other is its default
    if env == "frame" and "arrivals" in values:
        values["arrivals"] = "bernoulli"  # likewise
    if env == "frame" and "deadline" in values:
        values["deadline"] = 3  # some frames derive the other
    if env == "network" and "channels" in values:
        values |= {"channels": STORED_NETWORK, "axes": "slot,cell,user,station,antenna"}
    if env == "frame" and "device_positions" in values:
        needed["num_devices"] = len(values["device_positions"])
    return BASE[env] | needed | values


def each(part):
    return part.values() if isinstance(part, dict) else [part]


@cache
def played(env, changed, beside):
    """A digest of a short seeded episode and its warnings, or None and the refusal."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            made = gym.make(IDS[env], disable_env_checker=True, **options_of(env, changed, beside))
        except ValueError as error:
            return None, str(error)
        made.action_space.seed(0)
        steps = [made.reset(seed=0), made.step(made.action_space.sample())]
        while not any(steps[-1][2:4]):
            steps.append(made.step(made.action_space.sample()))
    parts = (value for step in steps for part in (step[0], step[-1]) for value in each(part))
    digest = hashlib.sha256(b"".join(np.asarray(part).tobytes() for part in parts)).digest()
    return digest, " ".join(str(warning.message) for warning in said)


def together(env, *names):
    beside = frozenset(name for name in names if SETTINGS[name][1])
    return played(env, frozenset(names), beside)


def pairs_of(env, left_out=()):
    """Of the settings that `env` takes alone."""
    left_out = {*left_out, *(() if env == "frame" else FRAME)}
    names = [name for name in SETTINGS if name not in left_out and together(env, name)[0]]
    return [pair for pair in combinations(names, 2) if env != "frame" or FRAME.keys() & pair]


def test_every_setting_is_listed():
    assert {*FIELDS, *TRAFFIC_FIELDS} - SETTINGS.keys() == {"name", "channel_model"}


@pytest.mark.parametrize("env", BASE)
def test_both_settings_of_a_pair_have_an_effect_or_it_is_refused(env):
    ignored = []
    for pair in pairs_of(env):
        digest, words = together(env, *pair)
        if digest is None:
            assert len(words.splitlines()) == 1, pair
            continue
        beside = frozenset(name for name in pair if SETTINGS[name][1])
        for name, other in (pair, pair[::-1]):
            if played(env, frozenset([other]), beside)[0] == digest and name not in words:
                ignored.append(f"{name} beside {other}")
    # That is the default there.
    assert not set(ignored) - {"fading beside pilot_period"}


def covering_rows(env):
    """Few sets of settings that run, such that each pair that runs stands in one of them."""
    left_out = (
        "hall",
        "num_drops",
        "channels",
        "cluster_size",  # these two have other default methods, and a test of their own
        "phase_error_deg",
        "action",  # these two belong to an agent, and not to a table
        "observation",
        *("num_blocks", "block_correlation") * (env in ("mask", "traffic")),
    )
    left = [pair for pair in pairs_of(env, left_out) if together(env, *pair)[0] is not None]
    while left:
        row = set(left[0])
        for pair in left[1:]:
            met = ({new, old} for new in pair for old in row)
            fits = env == "frame" or all(together(env, *two)[0] for two in met)
            if fits and not row.issuperset(pair) and together(env, *row, *pair)[0] is not None:
                row.update(pair)
        left = [pair for pair in left if not row.issuperset(pair)]
        yield sorted(row)


@pytest.mark.parametrize("env", BASE)
def test_the_default_methods_run_on_every_pair(env, urllc):
    rows = list(covering_rows(env))
    assert (0 if env == "frame" else 2) < len(rows) < 40
    for row in rows:
        flags = [
            f"--{name.replace('_', '-')}" + ("" if value is True else f"={as_word(value)}")
            for name, value in options_of(env, row, row).items()
        ]
        kind = "network" if env == "frame" else env
        answer = urllc(f"evaluate --env {kind} --instances 1 --json", *flags)
        assert answer.code == 0, (flags, answer.err)
        assert not any(r["failures"] or r["overclaims"] for r in answer.rows), flags


@pytest.mark.parametrize("env", ["network", "frame"])
def test_the_joint_rules_run_beside_every_setting(env):
    rules = {name: baselines.make(name, env="network") for name in ("edf", "priced")}
    for name in SETTINGS.keys() - {"hall", "num_drops", "action", "observation"}:
        if (env == "frame" or name not in FRAME) and together(env, name, "phase_error_deg")[0]:
            changed = [name, "phase_error_deg"]
            with warnings.catch_warnings(action="ignore"):
                source = make_network(**options_of(env, changed, changed))
                results = evaluate_traffic(rules, source, 1, strict=rules, warm_up=2)
            assert all(result.calls and not result.failures for result in results), name


def rewards_of(env, **options):
    """Of three seeded episodes, each in a network that sends at random."""
    made = gym.make(IDS[env], disable_env_checker=True, **options)
    made.action_space.seed(0)
    rewards = []
    for seed in range(3):
        steps = [made.reset(seed=seed), made.step(made.action_space.sample())]
        while not steps[-1][3]:
            steps.append(made.step(made.action_space.sample()))
        rewards += [step[1] for step in steps[1:]]
    return rewards


def settings_of(env):
    """Those that `env` takes alone. In a frame, only the frame's own."""
    return [
        name for name in SETTINGS if (name in FRAME) == (env == "frame") and together(env, name)[0]
    ]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("env", ["network", "frame"])
def test_the_smoother_reward_has_an_effect_beside_every_setting(env):
    for name in settings_of(env):
        # The two rewards differ only where a last try may go either way, so the links get worse.
        risks = [{"coding_gap_db": gap} for gap in (15, 25, 5, 20, 30, 10)]
        if name in ("coding_gap_db", "snr_db"):
            risks = [{"snr_db": snr} for snr in (85, 90, 80, 95, 75)]
        if env == "frame":
            risks = [risk | {"episode_length": 40} for risk in risks]
        each = (options_of(env, [name], [name]) | risk for risk in risks)
        assert any(
            rewards_of(env, reward=minus_expected_misses, **options) != rewards_of(env, **options)
            for options in each
        ), name


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("env", ["network", "frame"])
def test_a_setting_beside_starts_has_an_effect_or_is_refused(env):
    rule = baselines.make("edf", env="network")
    starts = find_starts(rule, make_network(**BASE[env]), count=4, episodes=2)
    assert rewards_of(env, starts=starts) != rewards_of(env, **BASE[env])
    alone = gym.make(IDS[env], starts=starts)
    for name, (value, _) in SETTINGS.items():
        if name in ("action", "observation"):
            made = gym.make(IDS[env], starts=starts, **{name: value})
            assert getattr(made, f"{name}_space") != getattr(alone, f"{name}_space")
            assert len(rewards_of(env, starts=starts, **{name: value})) == 3 * starts.slots
        else:
            with pytest.raises(ValueError, match=f"^{name} cannot be given beside starts[^\n]*$"):
                gym.make(IDS[env], starts=starts, **{name: value})


def as_word(value):
    return ",".join(map(str, np.ravel(value)))
