"""The saved-agent format: `agent.json` beside safetensors files. Nothing in it is pickled.

Tensor files are named by their content and the JSON is replaced last, so that a folder holds a
whole agent at every instant. Version 1 has neither a network's `inputs` nor the architecture
"pairs", and leaves it to its run to say what it was trained on. Version 2 lacks "stations",
and an "mlp" with any other action than a mask, or on features. Version 3 lacks a network's training
range, and holds the learner's state of "pairs" and "stations" inside an unused policy. Version 4
lacks the architecture "priced".
"""

import hashlib
import json
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import safetensors.torch
from torch import Tensor

from agents.environments import environment
from agents.network_scorers import build_scorer
from agents.scorer import Scorer, require_finite
from agents.stations.training_range import NetworkRange
from agents.training.familiar import network_range
from agents.training.setting import Setting
from agents.training_range import TrainingRange
from urllc_env.instances.scenario import Scenario
from urllc_env.storage import atomic_file, read_document, software_versions, write_document

AGENT_FILE = "agent.json"
RUN_FILE = "run.json"
_FORMAT = "urllc-agent"
_VERSION = 5


def save_agent(
    folder: Path,
    scorer: Scorer,
    training: Mapping[str, Any],
    learner: Mapping[str, Tensor] | None = None,
) -> None:
    """`training` says how it was made. `learner` is the state that resuming needs."""
    require_finite(f"the agent for {folder}", {**scorer.module.state_dict(), **(learner or {})})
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
    training = manifest.get("training", {})
    run = _own_run(folder, training)
    scorer.infeasible = _trained_rule(training, run)
    scorer.training_range = _training_range(training, run)
    if environment(scorer.env).has_stations:
        try:
            scorer.network_range = _network_range(training, run)
        except (AttributeError, TypeError, ValueError) as error:
            raise ValueError(f"{folder / AGENT_FILE} has a bad training range: {error}") from error
    return scorer


def _own_run(folder: Path, training: Mapping[str, Any]) -> dict[str, Any]:
    """The record of the run that a checkpoint still lies in, or nothing."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        run: dict[str, Any] = json.loads((folder.resolve().parent / RUN_FILE).read_bytes())
        if training["commands"][0] == run["commands"][0]:
            return run
    return {}


def _training_range(training: Mapping[str, Any], run: dict[str, Any]) -> TrainingRange | None:
    if "familiar" in training:
        return TrainingRange(**training["familiar"]) if training["familiar"] else None
    with suppress(KeyError, TypeError, ValueError):  # such as a run on a file
        return TrainingRange.from_source(Scenario(**run["scenario"]))
    return None


def _network_range(training: Mapping[str, Any], run: dict[str, Any]) -> NetworkRange | None:
    """Where a checkpoint does not record it, it follows from a run on generated drops."""
    if "familiar_networks" in training:
        return NetworkRange(**training["familiar_networks"])
    with suppress(KeyError, TypeError, ValueError, OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are about the run, and not about this use
        stored = run["setting"]
        if not (
            stored["objects"] or run["scenario"].get("channel_model") or run["scenario"].get("hall")
        ):
            setting = Setting(stored["scenario"], stored["options"])
            setting = setting.with_files_from([Path(run["working_folder"])])
            return network_range(setting, setting.source("train", "network"))
    return None


def _trained_rule(training: Mapping[str, Any], run: dict[str, Any]) -> str:
    for record in (training, run.get("config", {})):
        if "infeasible" in record:
            return str(record["infeasible"])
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
    tensors = safetensors.torch.load(data)
    require_finite(str(path), tensors)
    return tensors


def _write_tensors(folder: Path, role: str, tensors: Mapping[str, Tensor]) -> str:
    # Copies, because a policy lists its shared network under several names.
    data = safetensors.torch.save({k: v.detach().cpu().clone() for k, v in tensors.items()})
    name = role + _suffix(data)
    with atomic_file(folder / name) as file:
        file.write(data)
    return name


def _suffix(data: bytes) -> str:
    return f"-{hashlib.sha256(data).hexdigest()[:12]}.safetensors"
