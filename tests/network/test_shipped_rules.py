"""What a rule takes from its shipped file, from a tuned file and from the caller."""

import tomllib
from pathlib import Path

import pytest

import baselines
from baselines.band.search import BandSearch
from baselines.network.utility import Utility
from baselines.registry import TUNABLE, method_names
from baselines.tuning.files import TunedFile
from baselines.tuning.parameters import parameters_of, values_of
from urllc_cli.experiments.base import _FIRST_RULES

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", TUNABLE)
def test_one_given_parameter_leaves_the_others_as_shipped(name):
    env = next(env for env in ("mask", "traffic", "band", "network") if name in method_names(env))
    shipped = baselines.make(name, env=env)
    for parameter, declared in parameters_of(shipped).items():
        given = {parameter: declared.moved(values_of(shipped)[parameter], -0.5)}
        rule = baselines.make(name, env=env, **given)
        assert values_of(rule) == values_of(shipped) | given
        if env == "network":
            assert values_of(rule.under("beams")) == values_of(shipped.under("beams")) | given


def test_the_first_sweeps_go_on_with_band_searchs_class_defaults():
    assert baselines.make_band("band-search", **_FIRST_RULES["band-search"]) == BandSearch()


def test_a_file_takes_what_it_lacks_from_the_class(tmp_path):
    TunedFile(tmp_path / "own.toml", "utility", "network", {"price": 0.7}, {}).write({})
    with pytest.warns(UserWarning, match="untuned"):
        rule = baselines.make(f"utility:{tmp_path / 'own.toml'}", env="network", power=0.2)
    assert rule.under("none") == rule.under("beams") == Utility(price=0.7, power=0.2)


def test_the_docs_name_the_files_whose_tuning_gained_nothing():
    tuned = ROOT / "benchmarks" / "tuned"
    page = (ROOT / "docs" / "tuning.md").read_text()
    for path in tuned.rglob("*.toml"):
        record = tomllib.loads(path.read_text())["tuning"]
        # A round follows only one that gained, and the first has the seed 0 or 1.
        has_no_gain = record["before"] == record["after"] and record["seed"] <= 1
        assert (f"`{path.relative_to(tuned).as_posix()}`" in page) == has_no_gain, path
