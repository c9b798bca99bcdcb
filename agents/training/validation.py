"""Measures the scenario's own reward on validation episodes, for `rrm train` and for a user's own script."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback, EventCallback

from rrm_env import seeds
from rrm_env.agents.models.checks import layers_of
from rrm_env.agents.models.user_agent import Agent
from rrm_env.baselines.policy import Policy
from rrm_env.envs.batch import Batch
from rrm_env.scenario.loader import ScenarioSource, load_scenario


def validation_reward(batch: Batch, decide: Callable[[], Any]) -> float:
    """Play one validation episode in each environment of a batch, and return the mean reward per frame."""
    reward = 0.0
    batch.reset(seeds.for_validation(batch.layout.envs))
    while batch.frames_left:
        batch.step(decide())
        reward += batch.part_of_mean_reward().mean()
    return float(reward)


class ValidationCallback(EventCallback):
    """Takes the place of Stable-Baselines3's `EvalCallback`, and measures the reward that `bench` scores.

    `EvalCallback` would add up the rewards of `make_training_env`, which are only a signal to learn from.
    This plays the model without noise on fixed validation episodes, which no training or benchmark has. It
    logs the scenario's reward per frame as `validation/reward`, and beside it the episodes' metrics. Of the
    wrappers that change observations or actions, it supports only `VecNormalize`.

    Args:
        scenario: A name, a file or a `Scenario`. By default, it is that of the model's training environment.
        eval_freq: The calls of `env.step` between two validations. There is also one at the end of training.
        n_eval_episodes: The episodes of one validation.
        best_model_save_path: A folder for `best_model.zip`, and for its `vec_normalize.pkl` if it has one.
        callback_on_new_best: For example `StopTrainingOnRewardThreshold`, with a reward per frame.
        verbose: 0 keeps each result off standard output.
        **overrides: Changes to the scenario.

    Attributes:
        curve: For each validation, the model's timesteps and its reward.
        last_mean_reward, best_mean_reward: As in `EvalCallback`, but per frame.
    """

    def __init__(
        self,
        scenario: ScenarioSource | None = None,
        *,
        eval_freq: int = 1000,
        n_eval_episodes: int = 16,
        best_model_save_path: str | os.PathLike[str] | None = None,
        callback_on_new_best: BaseCallback | None = None,
        verbose: int = 1,
        **overrides: Any,
    ) -> None:
        super().__init__(callback_on_new_best, verbose)
        if eval_freq < 1 or n_eval_episodes < 1:
            raise ValueError(
                f"eval_freq and n_eval_episodes must be at least 1, not {eval_freq} and {n_eval_episodes}"
            )
        self._source, self._overrides, self._folder = scenario, overrides, best_model_save_path
        self._frequency, self._episodes = eval_freq, n_eval_episodes
        self.curve: list[tuple[int, float]] = []
        self.last_mean_reward = self.best_mean_reward = -float("inf")

    def _init_callback(self) -> None:
        super()._init_callback()
        source = self._source or getattr(layers_of(self.training_env)[-1], "scenario", None)
        if source is None:
            raise ValueError(
                "the training environment does not show its scenario; give ValidationCallback one"
            )
        self._scenario = load_scenario(source, **self._overrides)
        try:
            self._policy()  # refuses a model that does not fit, before it trains
        except ValueError as error:
            raise ValueError(
                f"{str(error).partition(';')[0]}. ValidationCallback plays a model under no wrapper but "
                "VecNormalize; under others, use EvalCallback on a wrapped environment that gives the "
                "scenario's reward"
            ) from None
        if self._folder is not None:
            Path(self._folder).mkdir(parents=True, exist_ok=True)

    def _on_step(self) -> bool:
        return self._validate() if self.n_calls % self._frequency == 0 else True

    def _on_training_end(self) -> None:
        self._validate()

    def _policy(self) -> Policy:
        return Agent(self.model, normalizer=self.model.get_vec_normalize_env() or False).policy(
            self._scenario
        )

    def _validate(self) -> bool:
        """Returns whether training is to go on."""
        policy, batch = self._policy(), Batch(self._scenario, self._episodes, observed=False)
        reward = validation_reward(batch, lambda: policy.allocate(batch.simulator.report(batched=True)))
        self.last_mean_reward = reward
        self.curve.append((self.model.num_timesteps, reward))
        for name, values in batch.metrics().items():
            self.logger.record(f"validation/{name}", float(values.mean()))
        self.logger.record("validation/reward", reward)
        self.logger.dump(self.model.num_timesteps)
        if self.verbose:
            print(f"{self.model.num_timesteps:,} timesteps: validation reward {reward:.4g}", flush=True)
        if reward <= self.best_mean_reward:
            return True
        self.best_mean_reward = reward
        if self._folder is not None:
            self.model.save(Path(self._folder, "best_model.zip"))
            if (normalizing := self.model.get_vec_normalize_env()) is not None:
                normalizing.save(str(Path(self._folder, "vec_normalize.pkl")))
        return self._on_event()
