"""How a method is written in --method and --methods."""

import re
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from baselines.registry import method_names
from urllc_env.envs.registration import ENV_IDS

AGENTS = ("agent", "agent-raw")
_BLOCKWISE = re.compile(r"(?:(.+?)=)??(blockwise:(.+))", re.DOTALL)
_LABELLED_AGENT = re.compile(r"(?:(.+?)=)??((agent(?:-raw)?):(.+))", re.DOTALL)
_NAMES = "|".join({name for env in ENV_IDS for name in method_names(env)})
_TUNED_NAME = re.compile(rf"((?:.+=)??(?:{_NAMES})):(.*[./\\].*)", re.DOTALL)
_TUNED_OBJECT = re.compile(r"(.+?:[^\W\d][\w.]*|[^:]+):(.+\.toml)", re.DOTALL | re.IGNORECASE)


@dataclass(frozen=True)
class Method:
    """`[LABEL=]NAME`, `[LABEL=]agent:PATH` or `[LABEL=]module:object`.

    After the label, `blockwise:` runs a one-block method on a band. After a name or an object,
    `:FILE` gives it the parameters of `urllc tune`.
    """

    label: str
    name: str
    argument: str
    folder: Path = field(default_factory=Path.cwd, compare=False)
    """The working folder in which the method was named. Its paths start there."""
    is_blockwise: bool = False
    tuned: str = ""

    @classmethod
    def parse(cls, text: str) -> "Method":
        if blockwise := _BLOCKWISE.fullmatch(text):
            label, spec, inner = blockwise.groups()
            return replace(cls.parse(inner), label=label or spec, is_blockwise=True)
        if agent := _LABELLED_AGENT.fullmatch(text):  # its path may hold "=" and ":" too
            label, spec, name, path = agent.groups()
            return cls(label or spec, name, path)
        if tuned := _TUNED_NAME.fullmatch(text) or _TUNED_OBJECT.fullmatch(text):
            method = cls.parse(tuned[1])
            is_labelled = method.label != tuned[1]
            return replace(method, label=method.label if is_labelled else text, tuned=tuned[2])
        label, spec = _part_label(text)
        if ":" not in spec:
            return cls(label or spec, spec, "")
        module, _, attribute = spec.rpartition(":")  # the last, since a drive has one too
        if not module or not all(map(str.isidentifier, attribute.split(".") if attribute else ())):
            raise ValueError(f"{spec} names no object; write module:object or FILE.py:object")
        return cls(label or spec, module, attribute)

    @property
    def rule(self) -> str:
        """What a tuned file calls it."""
        return self.name if self.is_ours else self.argument.rpartition(".")[2]

    @property
    def is_agent(self) -> bool:
        return self.name in AGENTS

    @property
    def is_ours(self) -> bool:
        return self.is_agent or not self.argument

    @contextmanager
    def in_folder(self) -> Iterator[None]:
        """Enter `folder`, where this machine has it, and come back wherever user code goes."""
        with chdir(self.folder if self.folder.is_dir() else Path.cwd()):
            yield


def parse_methods(text: str) -> tuple[Method, ...]:
    methods = tuple(Method.parse(word.strip()) for word in text.split(",") if word.strip())
    if not methods:
        raise ValueError("--methods names no method")
    labels = [method.label for method in methods]
    for label in labels:
        if labels.count(label) > 1:
            raise ValueError(f"the method {label!r} is listed twice")
    return methods


def _part_label(text: str) -> tuple[str, str]:
    """Labels and paths may both hold "=". The label ends at the last, or where a file begins."""
    for start in (0, *(sign.end() for sign in re.finditer("=", text))):
        file = text[start:].rpartition(":")[0]
        if file.endswith(".py") and Path(file).is_file():
            break
    return text[: max(start - 1, 0)], text[start:]
