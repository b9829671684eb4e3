import re
import shlex
from dataclasses import fields

import pytest

from urllc_cli.experiments.run_options import RunOptions
from urllc_cli.flags import flags_of
from urllc_cli.main import COMMANDS, parse
from urllc_cli.options import World
from urllc_env import Traffic, make_scenario


@pytest.fixture
def help_of(urllc, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def read(command):
        answer = urllc(f"{command} --help")
        assert (answer.code, answer.err) == (0, "")
        return answer.out

    return read


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_fits_80_columns_in_the_users_words_and_starts_with_an_example(help_of, command):
    text = help_of(command)
    lines = text.splitlines()
    assert max(map(len, lines)) <= 80
    assert not re.findall(r"\b(?:None|True|False|STR|world|config)\b|\w\.\w+ options", text)
    assert lines[0] in ("Example:", "Examples:")
    assert lines[1].startswith(f"  urllc {command}")
    for example in lines[1 : lines.index("")]:
        words = shlex.split(example)[1:]
        assert isinstance(parse(words), COMMANDS[words[0]])


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_listed_and_explained(help_of, command):
    text = help_of(command)
    for flag in flags_of(COMMANDS[command]):
        assert f"\n  {', '.join(flag.spellings) or flag.metavar}" in text
        assert flag.text, flag.name
        assert flag.text in " ".join(text.split())


def test_the_defaults_in_the_help_are_the_librarys():
    real = vars(make_scenario()) | vars(Traffic())
    real |= {"scenario": real["name"], "correlation": Traffic().fading_correlation}
    real |= {"episode_length": 200}
    for flag in flags_of(World):
        stated = re.findall(r"\(default: (.+)\)", flag.text)
        if (value := real.get(flag.name)) not in (None, ()) and value is not False:
            assert [type(value)(word) for word in stated] == [value], flag.name


def test_training_defaults_are_shown_for_each_environment(help_of):
    assert "(default: ppo; traffic: playout; band: dual; network: hybrid)" in " ".join(
        help_of("train").split()
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("evaluate --instanc 3", "Did you mean --instances?"),
        ("evaluate --instances x", "'x'"),
        ("evaluate --snr-db", "--snr-db"),
        ("check h.npy", "--users"),
        ("solve", "give FILE"),
        ("solve a.npy b.npy", "b.npy"),
    ],
)
def test_a_mistyped_command_gets_one_line(urllc, line, cause):
    answer = urllc(line)
    (error,) = answer.err.splitlines()
    assert cause in error
    assert error.endswith(f"See urllc {line.split()[0]} --help")
    assert (answer.code, answer.out) == (2, "")


@pytest.mark.parametrize("command", ["evaluate", "sweep", "capacity", "tune"])
def test_each_option_of_a_run_is_a_flag_of_each_command_that_scores(command):
    # Tuning scores every candidate by its loss, on the same number of episodes.
    ends_a_run = {"target", "precision", "minutes", "max_episodes", "user_target"}
    idle = ends_a_run if command == "tune" else set()
    # Only evaluate explains its losses, and its outputs decide whether it finds their causes.
    idle |= {"causes"} if command == "evaluate" else {"causes", "per_user", "trace"}
    flags = {flag.name for flag in flags_of(COMMANDS[command])}
    assert {option.name for option in fields(RunOptions)} - flags == idle
