"""Plays an `Agent` through its own wrappers, and scores it beneath them."""

import contextlib
from typing import Any

import numpy as np

from rrm_env.agents.models.checks import layers_of
from rrm_env.agents.models.user_agent import Agent
from rrm_env.envs.batch import Batch
from rrm_env.envs.single import CellEnv
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.episodes import Episodes, Score, Watcher
from rrm_env.study.simulators import OURS, simulator_class


class _ScoredEnv(CellEnv):
    """Scores the first episode after `expect`, whatever the wrappers above it do with rewards and resets."""

    score: Score | None = None
    finished: Episodes | None = None

    def expect(self, seed: int, watch: Watcher | None) -> None:
        self._seed, self._watch, self.score, self.finished = seed, watch, None, None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        start = super().reset(seed=seed, options=options)
        if hasattr(self, "_seed") and self.finished is None:
            if self.score is not None:
                raise _cut_short(self)
            if seed != self._seed or options:
                raise ValueError(
                    f"a wrapper reset the environment with seed={seed} and options={options}, but the "
                    f"benchmark's episode is that of seed={self._seed} alone"
                )
            self.score = Score(self._batch, [self._seed], self._watch)
        return start

    def step(self, action: Any) -> Any:
        result = super().step(action)
        if self.score is not None and self.finished is None:
            self.score.add_step()
            if not self._batch.frames_left:
                self.finished, self._batch.watch = self.score.episodes(), None
        return result


class WrappedAgent:
    """An agent with `wrap`, for one scenario. It keeps one environment, as a user's loop over seeds does."""

    _plays_alone = True

    def __init__(self, agent: Agent, scenario: Scenario) -> None:
        assert agent.wrap is not None
        scenario = agent.with_its_features(scenario)
        self._scored = _ScoredEnv(scenario)
        try:
            self._env = agent.wrap(self._scored)
        except AttributeError as error:
            if error.name != "num_envs":
                raise
            from stable_baselines3.common.vec_env import DummyVecEnv  # which the wrappers asked for

            self._env = agent.wrap(DummyVecEnv([lambda: self._scored]))
        layers = layers_of(self._env)
        if not layers or layers[-1] is not self._scored:
            raise ValueError("wrap must return the environment that it is given, inside its wrappers")
        self._vector = hasattr(self._env, "step_wait")
        if getattr(self._env, "num_envs", 1) != 1 or (hasattr(self._env, "num_envs") and not self._vector):
            raise ValueError("wrap must return a single environment, or a Stable-Baselines3 VecEnv of one")
        normalizing = next((layer for layer in layers if hasattr(type(layer), "normalize_obs")), None)
        agent.check(scenario, self._env.observation_space, self._env.action_space, normalizing is not None)
        self._predictor = agent.predictor(normalizing)

    def play(self, seed: int, watch: Watcher | None = None, simulator: str = OURS) -> Episodes:
        """The episode of `env.reset(seed=seed)`."""
        scored, kind = self._scored, simulator_class(simulator)
        if type(scored._batch.simulator) is not kind:
            scored._batch = Batch(scored.scenario, kind=kind)
        with contextlib.closing(scored._batch.simulator):
            return self._play(seed, watch)

    def _play(self, seed: int, watch: Watcher | None) -> Episodes:
        scored, first, ended = self._scored, True, False
        scored.expect(seed, watch)
        observations = self._reset(seed)
        while scored.finished is None:
            if ended or scored.score is None:
                raise _cut_short(scored)
            actions = scored.score.timed(self._predictor, observations, first, self._masks)
            (observations, ended), first = self._step(actions), False
        return scored.finished

    # These three give a single environment the leading cell axis that a vector environment has.

    def _reset(self, seed: int) -> Any:
        if self._vector:
            self._env.seed(seed)
            return self._env.reset()
        return _with_cell_axis(self._env.reset(seed=seed)[0])

    def _step(self, actions: Any) -> tuple[Any, bool]:
        if self._vector:
            observations, _, ended, _ = self._env.step(np.asarray(actions))
            return observations, bool(ended[0])
        observation, _, terminated, truncated, _ = self._env.step(actions[0])
        return _with_cell_axis(observation), bool(terminated or truncated)

    def _masks(self) -> Any:
        if self._vector:
            return np.stack(self._env.env_method("action_masks"))
        return _with_cell_axis(self._env.get_wrapper_attr("action_masks")())


def _with_cell_axis(values: Any) -> Any:
    if isinstance(values, dict):
        return {key: _with_cell_axis(one) for key, one in values.items()}
    return np.asarray(values)[None]


def _cut_short(env: CellEnv) -> ValueError:
    return ValueError(
        f"a wrapper ended the episode before its {env.scenario.frames} frames, so it cannot be compared with "
        "other policies' episodes; leave that wrapper out, and shorten the scenario with frames=..."
    )
