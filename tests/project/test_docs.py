"""Blocks marked `python` run, page by page. Blocks marked `py` need other tools and do not.

The tutorials have their own test.
"""

import re
import shlex
from pathlib import Path

import pytest

import agents
import baselines
import urllc_env
from urllc_cli.main import COMMANDS, parse
from urllc_env.network import stages

ROOT = Path(__file__).parents[2]
PAGES = {"README.md": ROOT / "README.md", "CHANGELOG.md": ROOT / "CHANGELOG.md"} | {
    page.relative_to(ROOT / "docs").as_posix(): page for page in sorted(ROOT.glob("docs/**/*.md"))
}


def blocks(name, language):
    text = PAGES[name].read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("name", [n for n in PAGES if blocks(n, "python") and "tutorials" not in n])
def test_python_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for toml in blocks(name, "toml"):
        (tmp_path / "cell.toml").write_text(toml)
    names = {}
    for block in blocks(name, "python"):
        exec(block, names)
    assert {"urllc_env", "agents", "baselines"} & set(names)


@pytest.mark.parametrize("name", PAGES)
def test_commands_parse(name):
    for line in "".join(blocks(name, "sh")).replace("\\\n", " ").splitlines():
        if line.startswith("urllc "):
            words = shlex.split(line, comments=True)[1:]
            assert isinstance(parse(words), COMMANDS[words[0]])


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target in re.findall(r"\]\(([^)#:]+)[)#]", PAGES[name].read_text(encoding="utf-8")):
        assert (PAGES[name].parent / target).exists(), target


@pytest.mark.parametrize(
    "package", [urllc_env, stages, baselines, agents], ids=lambda p: p.__name__
)
def test_every_public_name_exists_and_is_listed(package):
    listed = PAGES["architecture.md"].read_text(encoding="utf-8")
    for name in package.__all__:
        assert getattr(package, name) is not None
        assert f"`{name}`" in listed
