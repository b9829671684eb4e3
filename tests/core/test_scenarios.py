import hashlib

import gymnasium as gym
import numpy as np
import pytest
from support import problems_of

from urllc_env import Traffic, held_out_problems, make_scenario, min_sinr
from urllc_env.instances.streams import TEST_SET_VERSION, held_out_rng
from urllc_env.simulation.episodes import EpisodeSource

CHECKSUMS = {
    "paper": "351dc337377304fb",
    "hotspot": "b5a1168f50dc87fd",
    "mixed": "c7c0075e29ab8b98",
    "dense": "1922586ef20fcfdc",
    "ultra-dense": "37b317a3b5277a91",
}


def checksum(*arrays):
    """Rounded, so that the last bit of a platform's logarithm does not matter."""
    parts = [np.round(np.asarray(array, complex).view(float) * 1e4) for array in arrays]
    return hashlib.sha256(b"".join(p.astype("<i8").tobytes() for p in parts)).hexdigest()[:16]


@pytest.mark.parametrize("name", CHECKSUMS)
def test_test_sets_are_fixed(name):
    problems = problems_of(name, 1000)
    digest = checksum([p.channels for p in problems], [p.sinr_targets for p in problems])
    assert (TEST_SET_VERSION, digest) == (1, CHECKSUMS[name])


def test_test_episodes_are_fixed():
    source, rng = EpisodeSource(make_scenario(), Traffic()), held_out_rng("test", 0)
    episodes = [source.draw(rng) for _ in range(10)]
    assert (
        checksum([e.channels for e in episodes], [e.arrivals for e in episodes])
        == "1d82513a15b6257c"
    )


def test_training_validation_and_test_never_meet():
    env, seen = gym.make("URLLC-Mask-v0"), []
    for seed in range(4):
        env.reset(seed=seed)
        seen.append(env.unwrapped.problem.channels[0, 0])
        for split in ("validation", "test"):
            seen += [p.channels[0, 0] for p in held_out_problems(make_scenario(), 20, seed, split)]
    assert len(set(seen)) == len(seen)


def test_mixed_draws_every_packet():
    targets = {t for problem in problems_of("mixed", 30) for t in problem.sinr_targets}
    expected = min_sinr([[64], [128], [256]], 128, [1e-5, 1e-7, 1e-9])
    np.testing.assert_allclose(sorted(targets), np.sort(expected.ravel()))


def test_toml_scenario(tmp_path):
    path = tmp_path / "factory.toml"
    path.write_text('base = "mixed"\nnum_users = 2\nbits = [32, 64]\n', encoding="utf-8-sig")
    scenario = make_scenario(path, snr_db=3)
    assert (scenario.name, scenario.num_users, scenario.snr_db) == ("factory", 2, 3)
    assert (scenario.bits, scenario.bits_choices) == ((32, 64), ())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("num_user = 3", "Did you mean 'num_users'"),
        ("snr_db = 1,5", "not valid TOML"),
        ('snr_db = "ten"', "snr_db"),
        ("num_users = 2.5", "num_users"),
        ("bits = [1, 2]", "one per user"),
        ("bits_choices = 64", "bits_choices"),
        ("bits = []", "bits"),
        ("bits = [[1, 2, 3, 4], [5, 6, 7, 8]]", "plain list"),
        ("bits_choices = [64, true]", "plain list"),
        ("name = 3", "name"),
        ("", "no settings"),
    ],
)
def test_bad_toml_is_named(tmp_path, text, cause):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ValueError, match=cause):
        make_scenario(tmp_path / "s.toml")
