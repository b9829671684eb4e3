"""Where `urllc tune` may write. It replaces nothing but an earlier tuning of the same rule."""

from itertools import count
from pathlib import Path

from baselines.tuning.files import Setting, TunedFile
from urllc_cli.methods.names import Method
from urllc_cli.notices import warn
from urllc_env.files import read_toml


def source_of(method: Method) -> dict[str, str]:
    """What tells apart two users' rules whose classes have one name, for a file's record."""
    if method.is_ours:
        return {}
    is_file = method.name.endswith(".py")
    return {"module": Path(method.name).stem if is_file else method.name.rpartition(".")[2]}


def require_replaceable(path: Path, method: Method, setting: Setting) -> None:
    """Refuse before the search, and warn if a tuning for another setting will be replaced."""
    if content := _other_content(path, method):
        raise ValueError(f"{path} {content}, and would be overwritten; choose another --out")
    if _has_content(path) and (differences := TunedFile.read(path).differences(setting)):
        warn(
            f"{path} will be replaced. It holds {method.rule} as tuned for another setting: "
            + "; ".join(differences)
        )


def safe_place(path: Path, method: Method) -> Path:
    """`path`, or a free name beside it if another command has taken it during the search."""
    content = _other_content(path, method)
    if content is None:
        return path
    names = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    free = next(name for name in names if not name.exists())
    warn(f"{path} now {content}, so this result goes to {free.name}")
    return free


def _has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _other_content(path: Path, method: Method) -> str | None:
    """What `path` holds, in words, if that is anything but a tuning of `method`."""
    if not _has_content(path):
        return None
    try:
        rule = TunedFile.read(path).rule
    except ValueError:
        return "is no tuned rule that this release can read"
    if rule != method.rule:
        return f"holds the tuning of {rule}"
    record = read_toml(path).get("tuning")
    module = record.get("module") if isinstance(record, dict) else None
    if module not in (None, source_of(method).get("module")):
        return f"holds the tuning of {module}:{rule}"
    return None
