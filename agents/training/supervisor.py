"""The `Monitor` that logs, validates and checkpoints a run, and stops it on Ctrl-C."""

import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from stable_baselines3.common.logger import Logger

from agents.saved import save_agent
from agents.scorer import ScoresNotFinite, first_not_finite
from agents.training.board import Board
from agents.training.config import TrainConfig
from agents.training.learner import Learner
from agents.training.run_folder import RunFolder, Standing
from agents.training.validation import Validation

_SECONDS_BETWEEN_CHECKPOINTS = 30.0
_SECONDS_BETWEEN_WEIGHT_CHECKS = 1.0
_TORCH_ON_NAN = ("Expected parameter", "Expected p_in", "probability tensor contains")
"""A distribution refuses NaN when it is made. If those checks are off, as after importing TorchRL,
it fails when it is sampled."""


class Diverged(ValueError):
    """The weights are no longer finite, or their scores are not."""


class Supervisor:
    """`familiar` holds the training range, as `agent.json` does. `report` hears the steps done."""

    def __init__(
        self,
        *,
        learner: Learner,
        config: TrainConfig,
        folder: RunFolder,
        standing: Standing,
        validation: Validation,
        board: Board,
        familiar: dict[str, Any],
        report: Callable[[int], None],
    ) -> None:
        self.interrupted = False
        self._learner = learner
        self._config = config
        self._folder = folder
        self._standing = standing
        self._validation = validation
        self._board = board
        self._logger = Logger(None, [board])
        self._familiar = familiar
        self._report = report
        self._commands = folder.read()["commands"]
        self._validated_at = standing.steps if standing.validation else None
        self._saved_at = self._checked_at = time.monotonic()

    def run(self) -> None:
        """Train to the run's last step and validate, or until `interrupted` and save."""
        try:
            self._learner.learn(self, self._logger)
            if self.interrupted:
                self._save("latest")
            else:
                self._validate()
        except Diverged:
            raise
        except (ValueError, RuntimeError) as error:
            is_refused = any(words in str(error) for words in _TORCH_ON_NAN)
            is_nan = is_refused or isinstance(error, ScoresNotFinite)
            if is_nan or first_not_finite(self._learner.state()):
                raise self._diverged() from error
            raise

    def before_rollout(self) -> None:
        now = time.monotonic()
        if self._is_validation_due():
            self._validate()
        elif now - self._saved_at > _SECONDS_BETWEEN_CHECKPOINTS:
            self._save("latest")
        elif now - self._checked_at > _SECONDS_BETWEEN_WEIGHT_CHECKS:
            self._require_finite()

    def after_steps(self, served: ArrayLike, feasible: ArrayLike = True) -> bool:
        self._logger.record_mean("rollout/feasible_share", np.asarray(feasible).mean())
        if np.size(served):
            self._logger.record_mean("rollout/users_served", np.asarray(served).mean())
        self._report(self._learner.steps)
        return not self.interrupted

    def _is_validation_due(self) -> bool:
        if self._validated_at is None:
            return True
        interval = self._config.count("steps") / self._config.validations
        return self._learner.steps // interval > self._validated_at // interval

    def _validate(self) -> None:
        self._require_finite()
        standing = self._standing
        references = standing.references or {}
        scorer = self._learner.scorer()
        scorer.infeasible = self._config.infeasible
        score, standing.validation = self._validation.measure(scorer, references)
        self._validated_at = self._learner.steps
        self._board.add(references | standing.validation, self._validated_at)
        if standing.best_score is None or score >= standing.best_score:
            standing.best_score = score
            self._save("best")
        self._save("latest")

    def _save(self, checkpoint: str) -> None:
        self._require_finite()
        now = time.monotonic()
        self._standing.steps = self._learner.steps
        self._standing.seconds += now - self._saved_at
        self._saved_at = now
        training = {
            "commands": self._commands,
            "seed": self._config.seed,
            "infeasible": self._config.infeasible,
            **self._familiar,
            "standing": asdict(self._standing),
        }
        state = self._learner.state() if checkpoint == "latest" else None
        save_agent(self._folder.path / checkpoint, self._learner.scorer(), training, state)

    def _require_finite(self) -> None:
        self._checked_at = time.monotonic()
        if first_not_finite(self._learner.state()):
            raise self._diverged()

    def _diverged(self) -> Diverged:
        saved = self._standing.steps
        kept = f"the checkpoint of step {saved} is kept" if saved else "nothing was saved"
        return Diverged(
            f"training diverged by step {self._learner.steps}: its numbers are no longer finite, "
            f"and {kept}; lower learning_rate, or check the reward"
        )
