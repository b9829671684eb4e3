"""A command's help. tyro's own names groups by their fields, and shows None as a default."""

import inspect
import shutil
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import MISSING

from agents import TrainConfig
from urllc_cli.flags import Flag, flags_of, shown
from urllc_env.envs.registration import ENV_IDS

_WIDEST, _NARROWEST, _TEXT_COLUMN = 100, 60, 24
_TRAINING = "Training\n\nDefaults are those of each environment's usual --algo."


def command_help(command: type, prog: str, examples: Sequence[str]) -> str:
    """The class's docstring gives the summary, and each group's docstring its heading."""
    summary, *details = _paragraphs(inspect.getdoc(command))
    groups: dict[type, list[Flag]] = defaultdict(list, {command: []})
    for flag in flags_of(command):
        groups[flag.group].append(flag)
    groups[command].sort(key=lambda flag: flag.default is not MISSING)
    required = [flag.label for flag in groups[command] if flag.default is MISSING]
    parts = [
        "\n".join(["Example:" if len(examples) == 1 else "Examples:", *_indented(examples)]),
        *map(_wrapped, [summary, *details]),
        " ".join(["Usage:", prog, *required, "[OPTIONS]"]),
    ]
    for group, flags in groups.items():
        own = _TRAINING if issubclass(group, TrainConfig) else inspect.getdoc(group)
        heading, *notes = ["Options"] if group is command else _paragraphs(own)
        entries = [entry(flag.label, _explained(flag)) for flag in flags]
        if group is command:
            entries.append(entry("-h, --help", "Show this help."))
        notes = [_wrapped(note, "  ") for note in notes]
        parts.append("\n".join([heading.rstrip(".") + ":", *notes, *entries]))
    return "\n\n".join(parts)


def entry(label: str, text: str, column: int = _TEXT_COLUMN) -> str:
    """`text` wrapped in a column, beside `label` or below a long one."""
    label, body = f"  {label}  ", _wrapped(text, " " * column)
    if len(label) > column or not text:
        return f"{label.rstrip()}\n{body}".rstrip()
    return label + body[len(label) :]


def _indented(lines: Sequence[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _paragraphs(docstring: str | None) -> list[str]:
    return [" ".join(paragraph.split()) for paragraph in (docstring or "").split("\n\n")]


def _wrapped(text: str, indent: str = "") -> str:
    width = min(max(shutil.get_terminal_size().columns, _NARROWEST), _WIDEST) - 1
    tied = text.replace("(default: ", "(default:\N{NO-BREAK SPACE}")
    lines = textwrap.fill(
        tied,
        width,
        initial_indent=indent,
        subsequent_indent=indent,
        break_on_hyphens=False,
        break_long_words=False,
    )
    return lines.replace("\N{NO-BREAK SPACE}", " ")


def _explained(flag: Flag) -> str:
    default = _default(flag)
    stated = "(default: " in flag.text
    return flag.text if stated or not default else f"{flag.text} (default: {default})"


def _default(flag: Flag) -> str:
    if flag.default is None and issubclass(flag.group, TrainConfig):
        return _training_default(flag.name)
    return shown(flag.default)


def _training_default(name: str) -> str:
    """Such as "32; sequential: 48"."""
    values = {env: shown(getattr(TrainConfig(env).completed(8), name)) for env in ENV_IDS}
    usual = next(filter(None, values.values()), "")
    others = [f"{env}: {value}" for env, value in values.items() if value not in ("", usual)]
    return "; ".join([usual, *others])
