"""Opening an archive. That runs its pickled code."""

import zipfile
from pathlib import Path
from typing import Any

from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.save_util import load_from_zip_file

from agents.archives.layout import find_layout, keyed
from agents.archives.normalisation import find_statistics
from agents.archives.scorer import PolicyScorer
from agents.network_scorers import scorer_of
from agents.policies import EquivariantPolicy, MaskableEquivariantPolicy
from agents.scorer import Scorer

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
    layout = find_layout(observations, actions)
    if layout is None:
        raise ValueError(
            f"its observations and its {type(actions).__name__} actions are not a urllc-env "
            "environment's, as they are, under FlattenObservation or under VecFrameStack alone; "
            "features and a network's must be as they are"
        )
    policy: Any = data["policy_class"](
        observations, actions, lambda _: 0.0, **data["policy_kwargs"]
    )
    policy.load_state_dict(parameters["policy"])
    masked = isinstance(policy, MaskableActorCriticPolicy)
    statistics = find_statistics(path, data, layout)
    scorer: Scorer = PolicyScorer(policy, layout, statistics)
    ours = isinstance(policy, EquivariantPolicy | MaskableEquivariantPolicy)
    if ours and statistics is None and layout.frames == 1:
        scorer = scorer_of(policy)  # which takes any size
    scorer.skips_void = masked and isinstance(actions, spaces.MultiBinary)
    scorer.masked = masked and not scorer.skips_void
    scorer.weighs_users, scorer.infeasible = False, None
    if (seen := data.get("_last_obs" if statistics is None else "_last_original_obs")) is not None:
        scorer.training_range = layout.training_range(keyed(seen))
    return scorer
