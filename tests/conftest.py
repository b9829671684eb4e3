import json
import logging
import sys
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import settings
from support import problems_of

from urllc_cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# What a test reads on standard error must not depend on which kernels are in the cache.
logging.getLogger("urllc_env.compiler").disabled = True


class Answer(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.code == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def urllc(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder. The first argument is split into words."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))

    def run(line, *words):
        capsys.readouterr()
        code = main([*line.split(), *map(str, words)])
        return Answer(code, *capsys.readouterr())

    return run


@pytest.fixture
def channels(tmp_path):
    """(20, 8, 4) hotspot channels, also saved as h.npy."""
    array = np.array([problem.channels for problem in problems_of("hotspot", 20)])
    np.save(tmp_path / "h.npy", array)
    return array


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """A hall's drops go to a folder of the test run, and not to the user's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("URLLC_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
