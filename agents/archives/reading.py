"""Opening an archive. That runs its pickled code."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.save_util import load_from_zip_file

from agents.archives.layout import find_layout, keyed, unscaled_actions
from agents.archives.normalisation import find_statistics
from agents.archives.scorer import PolicyScorer
from agents.network_scorers import scorer_of
from agents.policies import EquivariantPolicy, MaskableEquivariantPolicy
from agents.scorer import Scorer, require_finite
from agents.stations.network import COOPERATIONS
from agents.stations.training_range import NetworkRange

# Pickled functions often fail under another Python, and only training needs these.
_UNREAD = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range", "exploration_schedule"))


def read_archive(path: Path) -> Scorer:
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is not a zip file, or is truncated")
    try:
        return _scorer(path)
    except Exception as error:  # the archive's own code may raise anything
        kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
        cause = " ".join(f"{kind}{error}".split()).rstrip(".")
        raise ValueError(
            f"cannot score {path} as it was trained: {cause}. You can wrap it in a scheduler of "
            "your own, and name that as module:object"
        ) from error


def _scorer(path: Path) -> Scorer:
    data, parameters, _ = load_from_zip_file(path, custom_objects=_UNREAD, device="cpu")
    if not data or "policy_class" not in data or "policy" not in parameters:
        raise ValueError("it holds no Stable-Baselines3 policy")
    observations, actions = data["observation_space"], data["action_space"]
    own_actions = unscaled_actions(observations, actions)
    layout = find_layout(observations, own_actions)
    if layout is None:
        raise ValueError(
            f"its observations and its {type(actions).__name__} actions are not a urllc-env "
            "environment's, as they are, under FlattenObservation or under VecFrameStack alone; "
            "features and a network's must be as they are"
        )
    if own_actions != actions:
        warnings.warn(
            f"{path} has other bounds than its environment's action, and is scored as if a "
            "wrapper mapped them linearly, as RescaleAction does",
            stacklevel=2,
        )
    options = dict(data["policy_kwargs"])
    if data.get("use_sde"):  # on-policy algorithms pass it apart from the policy's other keywords
        options["use_sde"] = True
    policy: Any = data["policy_class"](observations, actions, lambda _: 0.0, **options)
    policy.load_state_dict(parameters["policy"])
    require_finite("it", policy.state_dict())
    masked = isinstance(policy, MaskableActorCriticPolicy)
    statistics = find_statistics(path, data, layout)
    scorer: Scorer = PolicyScorer(policy, layout, statistics, own_actions)
    ours = isinstance(policy, EquivariantPolicy | MaskableEquivariantPolicy)
    if ours and statistics is None and layout.frames == 1:
        scorer = scorer_of(policy)  # which takes any size
    scorer.skips_void = masked and isinstance(actions, spaces.MultiBinary)
    scorer.masked = masked and not scorer.skips_void
    scorer.weighs_users = False
    scorer.infeasible = None
    scorer.is_action_recorded = hasattr(observations, "action") or scorer.action == "mask"
    if (seen := data.get("_last_obs" if statistics is None else "_last_original_obs")) is not None:
        scorer.training_range = layout.training_range(keyed(seen))
    if layout.env == "network" and not layout.flat and "awaiting" not in layout.frame_sizes:
        # Its full observation shows that its feedback came at once. The rest is not known.
        scorer.network_range = NetworkRange({"feedback_delay": [0, 0]}, list(COOPERATIONS))
    return scorer
