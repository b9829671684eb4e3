"""The callback that logs, validates and checkpoints a run, and stops it on Ctrl-C."""

import time
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, cast

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from agents.environments import environment
from agents.network_scorers import scorer_of
from agents.saved import save_agent
from agents.training.board import Board
from agents.training.config import TrainConfig
from agents.training.learner import learner_state
from agents.training.run_folder import RunFolder, Standing
from agents.training.validation import Validation
from agents.training_range import TrainingRange

_SECONDS_BETWEEN_CHECKPOINTS = 30.0


class Supervisor(BaseCallback):
    def __init__(
        self,
        *,
        config: TrainConfig,
        folder: RunFolder,
        standing: Standing,
        validation: Validation,
        board: Board,
        training_range: TrainingRange | None,
        report: Callable[[int], None],
    ) -> None:
        super().__init__()
        self._config, self._folder, self._standing = config, folder, standing
        self._validation, self._board, self._report = validation, board, report
        self._interval = (config.steps or 0) / config.validations
        self._validated_at = standing.steps if standing.validation else None
        self._saved_at = self._clock = time.monotonic()
        self._commands = folder.read()["commands"]
        self._training_range = training_range
        self.interrupted = False

    def _on_rollout_start(self) -> None:
        steps, model = self.model.num_timesteps, cast(OnPolicyAlgorithm, self.model)
        if self._config.algo != "sac":  # which sets its own
            model.ent_coef = (self._config.entropy or 0) * (1 - steps / (self._config.steps or 1))
        last = self._validated_at
        if last is None or steps // self._interval > last // self._interval:
            self.validate()
        elif time.monotonic() - self._saved_at > _SECONDS_BETWEEN_CHECKPOINTS:
            self.save("latest")

    def _on_step(self) -> bool:
        infos, dones = self.locals["infos"], self.locals["dones"]
        record = self.logger.record_mean
        record(
            "rollout/feasible_share", sum(info.get("feasible", True) for info in infos) / len(infos)
        )
        if environment(self._config.env).grows_sets:
            infos = [info for info, done in zip(infos, dones, strict=True) if done]
        if infos:
            record("rollout/users_served", np.sum([i["served"] for i in infos]) / len(infos))
        self._report(self.model.num_timesteps)
        return not self.interrupted

    def validate(self) -> None:
        standing, references = self._standing, self._standing.references or {}
        scorer = scorer_of(self.model.policy)
        scorer.infeasible = self._config.infeasible
        score, standing.validation = self._validation.measure(scorer, references)
        self._validated_at = self.model.num_timesteps
        self._board.add(references | standing.validation, self._validated_at)
        if standing.best_score is None or score >= standing.best_score:
            standing.best_score = score
            self.save("best")
        self.save("latest")

    def save(self, checkpoint: str) -> None:
        self._saved_at = now = time.monotonic()
        self._standing.steps = self.model.num_timesteps
        self._standing.seconds += now - self._clock
        self._clock = now
        training: dict[str, Any] = {
            "commands": self._commands,
            "seed": self._config.seed,
            "infeasible": self._config.infeasible,
            "familiar": self._training_range and self._training_range._asdict(),
            "standing": asdict(self._standing),
        }
        model = self.model
        learner = learner_state(model) if checkpoint == "latest" else None
        save_agent(self._folder.path / checkpoint, scorer_of(model.policy), training, learner)
