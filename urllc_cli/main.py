"""The entry point. Bad input ends in one line on standard error and a non-zero exit."""

import io
import os
import shlex
import sys
from collections.abc import Sequence
from typing import Any

import urllc_env
from urllc_cli.commands.capacity import Capacity
from urllc_cli.commands.check import Check
from urllc_cli.commands.draw import Draw
from urllc_cli.commands.evaluate import Evaluate
from urllc_cli.commands.inspect import Inspect
from urllc_cli.commands.reproduce import Reproduce
from urllc_cli.commands.solve import Solve
from urllc_cli.commands.sweep import Sweep
from urllc_cli.commands.train import Train
from urllc_cli.commands.tune import Tune
from urllc_cli.flags import UsageError, overridden, parse_flags, typed_fields
from urllc_cli.help import command_help, entry
from urllc_cli.notices import said_once, warn
from urllc_cli.output.console import say
from urllc_env.names import require_known

COMMANDS: dict[str, Any] = {
    command.__name__.lower(): command
    for command in (Solve, Check, Inspect, Draw, Evaluate, Tune, Train, Sweep, Capacity, Reproduce)
}
EXAMPLES = {
    "solve": [
        "urllc solve channels.npy --snr-db 10",
        "urllc solve channels.mat --axes user,antenna,sample --method greedy --json",
    ],
    "check": ["urllc check channels.npy --users 0,2,5"],
    "inspect": ["urllc inspect channels.mat"],
    "draw": ["urllc draw --scenario factory --instances 4 --out hall.npz"],
    "evaluate": [
        "urllc evaluate --scenario dense --methods agent,greedy --out table.tex",
        "urllc evaluate --env traffic --methods max-weight,edf --episodes 50",
    ],
    "tune": ["urllc tune --env traffic --scenario mixed --methods max-weight"],
    "train": [
        "urllc train --scenario dense --out runs/dense",
        "urllc train --resume runs/dense --steps 600000",
    ],
    "sweep": ["urllc sweep --methods optimal,agent --grid snr_db=0,10,20 --out results/snr"],
    "capacity": ["urllc capacity --snr-db 20 --methods agent,max-weight --losses 1e-3,1e-4"],
    "reproduce": ["urllc reproduce --scenario hotspot --quick"],
}


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a narrow locale must not cost a result
        sys.stdout.reconfigure(errors="backslashreplace")
    if words[:1] == ["--version"]:
        print(f"urllc-env {urllc_env.__version__}")
        return 0
    if words[:1] in ([], ["-h"], ["--help"]):
        print(_overview())
        return 0
    try:
        with said_once():
            _run(words)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, MemoryError, urllc_env.SolverFailure) as error:
        say(f"error: {error}")
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt as interrupt:
        say(f"interrupted. {interrupt}".strip())
        return 130
    return 0


def parse(words: list[str]) -> Any:
    require_known("command", words[0], COMMANDS)
    return parse_flags(COMMANDS[words[0]], words[1:], f"urllc {words[0]}")


def _run(words: list[str]) -> None:
    name = words[0]
    if name in COMMANDS and {"-h", "--help"} & set(words):
        print(command_help(COMMANDS[name], f"urllc {name}", EXAMPLES[name]))
        return
    command = parse(words)
    for flag in overridden(COMMANDS[name], words):
        warn(f"{flag} is given more than once, and only the last counts")
    if isinstance(command, Train):
        command.run(shlex.join(["urllc", *words]), typed_fields(Train, words))
    elif isinstance(command, Evaluate):
        command.run(shlex.join(["urllc", *words]))
    else:
        command.run()


def _overview() -> str:
    commands = [entry(name, cls.__doc__.splitlines()[0], 13) for name, cls in COMMANDS.items()]
    return "\n".join(
        [
            "Example:",
            f"  {EXAMPLES['evaluate'][0]}",
            "",
            "Schedule users on a uRLLC downlink, and train and judge RL schedulers.",
            "",
            "Usage: urllc COMMAND [--help] | urllc --version",
            "",
            "Commands:",
            *commands,
        ]
    )
