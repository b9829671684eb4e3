import os
import subprocess
import sys
from pathlib import Path

import pytest

import baselines.set_search
import urllc_env
from urllc_env import compiler

FILES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2\n",
    "inner.py": "from urllc_env.compiler import compiled\nfrom .constants import FACTOR\n\n"
    "@compiled\ndef scale(x):\n    return FACTOR * x\n",
    "outer.py": "from urllc_env.compiler import compiled\nfrom kernels import inner\n\n"
    "@compiled\ndef answer(x):\n    return inner.scale(x) + 1\n",
}


@pytest.fixture
def kernels(tmp_path):
    (tmp_path / "kernels").mkdir()
    for name, text in FILES.items():
        (tmp_path / "kernels" / name).write_text(text)
    return tmp_path / "kernels"


def answer(kernels):
    code = "from kernels.outer import answer; print(answer(10))"
    env = os.environ | {"NUMBA_CACHE_DIR": str(kernels.parent / "cache")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=kernels.parent,
        env=env,
        capture_output=True,
        text=True,
    )
    assert not done.returncode, done.stderr
    return int(done.stdout), done.stderr.count("compiling")


def test_a_kernel_is_compiled_aloud_once_and_again_when_what_it_imports_changes(kernels):
    assert answer(kernels) == (21, 1)
    assert answer(kernels) == (21, 0)
    (kernels / "constants.py").write_text("FACTOR = 3\n")
    assert answer(kernels) == (31, 1)


def test_the_options_are_part_of_every_cache_key(monkeypatch):
    before, read = compiler._digest(baselines.set_search.__name__), compiler._read

    def other_options(module):
        source, imported = read(module)
        return source.replace(b'"nogil": True', b'"nogil": False'), imported

    monkeypatch.setattr(compiler, "_read", other_options)
    assert compiler._digest.__wrapped__(baselines.set_search.__name__) != before


def test_no_kernel_goes_round_the_compiler():
    root = Path(urllc_env.__file__).parents[1]
    sources = [
        path
        for name in ("urllc_env", "baselines", "agents")
        for path in (root / name).rglob("*.py")
    ]
    assert [path.name for path in sources if "njit" in path.read_text("utf-8")] == ["compiler.py"]
