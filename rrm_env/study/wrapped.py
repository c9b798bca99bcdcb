"""Plays an `Agent` through its own wrappers, and scores it beneath them."""

import contextlib
import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rrm_env.agents.models.checks import layers_of
from rrm_env.agents.models.predictor import Predictor
from rrm_env.agents.models.user_agent import Agent
from rrm_env.envs.batch import Batch
from rrm_env.envs.single import CellEnv
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.episodes import Episodes, Score, Watcher
from rrm_env.study.loops import loop_for, spaces_of
from rrm_env.study.simulators import OURS, simulator_class


class _ScoredBatch(Batch):
    """Scores the first episode after `expect`, whatever the wrappers above it do with rewards and resets."""

    score: Score | None = None
    finished: Episodes | None = None

    def expect(self, seed: int, watch: Watcher | None) -> None:
        self._seed, self._watcher, self.score, self.finished = seed, watch, None, None

    def reset(self, seeds: Sequence[int | None], options: Sequence[Mapping[str, Any] | None] = ()) -> None:
        super().reset(seeds, options)
        if hasattr(self, "_seed") and self.finished is None:
            if self.score is not None:
                raise _cut_short(self.scenario)
            if seeds[0] != self._seed or any(options):
                raise ValueError(
                    f"a wrapper reset the environment with seed={seeds[0]} and options="
                    f"{options[0] if options else None}, but the benchmark's episode is that of "
                    f"seed={self._seed} alone"
                )
            self.score = Score(self, [self._seed], self._watcher)

    def step(self, decision: Any) -> None:
        super().step(decision)
        if self.score is not None and self.finished is None:
            self.score.add_step()
            if not self.frames_left:
                self.finished, self.watch = self.score.episodes(), None


class WrappedAgent:
    """An agent with `wrap`, for one scenario. It keeps one environment, as a user's loop over seeds does.

    With several sites, `wrap` gets the environment of the whole network. If the result does not fit the
    model, or the agent is `per_site`, it gets the one with an agent for each site.
    """

    _plays_alone = True

    def __init__(self, agent: Agent, scenario: Scenario) -> None:
        scenario = agent.with_its_features(scenario)
        if scenario.sites == 1 or agent.per_site:
            self._build(agent, scenario, per_site=scenario.sites > 1)
            return
        try:
            self._build(agent, scenario, per_site=False)
        except Exception as of_network:  # Wrappers refuse the wrong kind of environment in many ways.
            try:
                self._build(agent, scenario, per_site=True)
            except Exception as of_sites:
                raise (of_sites if agent._has_actions_of_one_site(scenario) else of_network) from None

    def _build(self, agent: Agent, scenario: Scenario, per_site: bool) -> None:
        assert agent.wrap is not None
        try:
            self._env = agent.wrap(_plain_env(scenario, per_site))
        except (AttributeError, AssertionError) as error:
            if not _asks_for_vec_env(error):
                raise
            self._env = agent.wrap(_vec_env(scenario, per_site))
        layers = layers_of(self._env)
        if not (layers and isinstance(vars(layers[-1]).get("_batch"), _ScoredBatch)):
            if layers and hasattr(layers[-1], "num_envs"):
                layers[-1].close()
            raise ValueError(
                "wrap must return the environment that it is given, inside its wrappers and in this process"
            )
        self._inner, self._loop = layers[-1], loop_for(self._env)
        is_vector = hasattr(self._env, "num_envs")
        if is_vector and not per_site and (self._env.num_envs != 1 or not hasattr(self._env, "step_wait")):
            raise ValueError("wrap must return a single environment, or a Stable-Baselines3 VecEnv of one")
        normalizing = next((layer for layer in layers if hasattr(type(layer), "normalize_obs")), None)
        agent.check(scenario, *spaces_of(self._env), normalizing is not None)
        self._predictor = agent.predictor(normalizing)

    def play(self, seed: int, watch: Watcher | None = None, simulator: str = OURS) -> Episodes:
        """The episode of `env.reset(seed=seed)`."""
        inner, kind = self._inner, simulator_class(simulator)
        if type(inner._batch.simulator) is not kind:
            inner._batch = _ScoredBatch(inner.scenario, kind=kind)
        with contextlib.closing(inner._batch.simulator):
            return self._play(inner._batch, seed, watch)

    def _play(self, scored: _ScoredBatch, seed: int, watch: Watcher | None) -> Episodes:
        predictors: dict[str, Predictor] = {}

        def decide(observations: Any, masks: Callable[[], Any], key: str) -> Any:
            if scored.score is None:
                raise _cut_short(scored.scenario)
            if is_first := key not in predictors:
                predictors[key] = copy.copy(self._predictor)
            return scored.score.timed(predictors[key], observations, is_first, masks)

        scored.expect(seed, watch)
        for _ in self._loop(self._env, seed, decide):
            if scored.finished is not None:
                return scored.finished
        raise _cut_short(scored.scenario)


def _asks_for_vec_env(error: Exception) -> bool:
    """Whether an error shows that a wrapper of Stable-Baselines3 was given something other than a VecEnv."""
    return getattr(error, "name", None) == "num_envs" or str(error).startswith("Vec")


def _plain_env(scenario: Scenario, per_site: bool) -> Any:
    env: Any
    if per_site:
        from rrm_env.envs.parallel_users import parallel_class  # PettingZoo is optional

        env = parallel_class(scenario)(scenario)
    else:
        env = CellEnv(scenario)
    env._batch = _ScoredBatch(scenario, credit=env._credit(scenario) if per_site else None)
    return env


def _vec_env(scenario: Scenario, per_site: bool) -> Any:
    """It imports Stable-Baselines3, and so torch, which only these wrappers need."""
    from stable_baselines3.common.vec_env import DummyVecEnv

    from rrm_env.agents.environments.training_env import TrainingEnv
    from rrm_env.agents.environments.vec_env import VecEnvAdapter

    if not per_site:
        return DummyVecEnv([lambda: _plain_env(scenario, per_site=False)])
    sites = TrainingEnv(scenario, 1, agents="site")
    sites.batch = _ScoredBatch(scenario, 1)
    return VecEnvAdapter(sites)


def _cut_short(scenario: Scenario) -> ValueError:
    return ValueError(
        f"a wrapper ended the episode before its {scenario.frames} frames, so it cannot be compared with "
        "other policies' episodes; leave that wrapper out, and shorten the scenario with frames=..."
    )
