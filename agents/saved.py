"""The saved-agent format: `agent.json` beside safetensors files. Nothing in it is pickled.

Tensor files are named by their content and the JSON is replaced last, so that a folder holds a
whole agent at every instant.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import safetensors.torch
from torch import Tensor

from agents.scorers import Scorer, build_scorer
from urllc_env.storage import atomic_file, read_document, software_versions, write_document

AGENT_FILE, RUN_FILE = "agent.json", "run.json"
_FORMAT, _VERSION = "urllc-agent", 1


def save_agent(
    folder: Path,
    scorer: Scorer,
    training: Mapping[str, Any],
    learner: Mapping[str, Tensor] | None = None,
) -> None:
    """`training` says how it was made. `learner` is the state that resuming needs."""
    files = {"weights": _write_tensors(folder, "weights", scorer.module.state_dict())}
    if learner is not None:
        files["learner"] = _write_tensors(folder, "learner", learner)
    content = {
        "network": scorer.describe(),
        "files": files,
        "training": training,
        "versions": software_versions(),
    }
    write_document(folder / AGENT_FILE, _FORMAT, _VERSION, content)
    for role in files:
        for path in folder.glob(f"{role}-*.safetensors"):
            if path.name != files[role]:
                path.unlink()


def read_manifest(folder: Path) -> dict[str, Any]:
    return read_document(folder / AGENT_FILE, _FORMAT, _VERSION)


def read_scorer(folder: Path) -> Scorer:
    manifest = read_manifest(folder)
    try:
        scorer = build_scorer(manifest["network"])
        scorer.module.load_state_dict(read_tensors(folder, manifest["files"]["weights"]))
    except (KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{folder / AGENT_FILE} does not describe its weights: {error}") from error
    scorer.infeasible = _trained_rule(folder, manifest.get("training", {}))
    return scorer


def _trained_rule(folder: Path, training: Mapping[str, Any]) -> str:
    """An agent that does not state its `infeasible` has it in its run's record or its command."""
    if "infeasible" in training:
        return str(training["infeasible"])
    with suppress(OSError, ValueError, KeyError, TypeError):
        run = json.loads((folder.resolve().parent / RUN_FILE).read_bytes())
        if training["commands"][0] == run["commands"][0]:
            return str(run["config"]["infeasible"])
    flag = re.search(r"--infeasible[ =](\w+)", " ".join(training.get("commands", ())))
    return flag[1] if flag else "zero"


def read_tensors(folder: Path, name: str) -> dict[str, Tensor]:
    path = folder / Path(name).name
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    if not path.name.endswith(_suffix(data)):
        raise ValueError(f"{path} is damaged: its content does not match the checksum in its name")
    return safetensors.torch.load(data)


def _write_tensors(folder: Path, role: str, tensors: Mapping[str, Tensor]) -> str:
    # Copies, because a policy lists its shared network under several names.
    data = safetensors.torch.save({k: v.detach().cpu().clone() for k, v in tensors.items()})
    name = role + _suffix(data)
    with atomic_file(folder / name) as file:
        file.write(data)
    return name


def _suffix(data: bytes) -> str:
    return f"-{hashlib.sha256(data).hexdigest()[:12]}.safetensors"
