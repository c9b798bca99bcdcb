"""The signal that reinforcement learning learns from. Validation always uses the scenario's own reward.

A utility of an average hardly moves in one frame, but it moves for long, so an action's effect is faint and
late. Where the reward is the sum of the utilities, a recipe can bring that effect forward:

- `gain` is the reward's change since the last frame. It suits a mean since the start.
- `lasting` adds, for each user with a moving average, the change of its utility times the frames for which
  the average remembers. Over an episode the changes cancel but for the last frame's.
- `priced` gives each user its own part of `lasting`, less the price of the resources that it took.
  It is in `rrm_env.agents.per_user`.

With several sites, `rrm_env.agents.per_site` gives each site its signal, and here it is only scaled.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from rrm_env.agents.per_site import PerSite
from rrm_env.agents.recipe import Recipe
from rrm_env.agents.vec_env import CellVecEnv
from rrm_env.envs.actions import action_mode
from rrm_env.envs.reward_units import memory_frames
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.seeds import for_training

_SAMPLE_CELLS = 16
_MOST_DEVIATIONS = 20.0  # of one frame's reward, so that a rare jump does not swamp the rest


class RewardScale(NamedTuple):
    """Episodes have a fixed length, so neither a shift nor a factor changes the best policy."""

    centre: float = 0.0
    spread: float = 1.0


class Shaped(VecEnvWrapper):
    """Gives the recipe's signal, scaled so that a discounted return has a deviation near 1."""

    def __init__(self, env: CellVecEnv | PerSite, recipe: Recipe) -> None:
        super().__init__(env)
        scenario = env.scenario
        self.scale, self._horizon = RewardScale(), math.sqrt(1 - min(recipe.gamma, 0.999) ** 2)
        self.unscaled = np.zeros(env.num_envs)  # the last step's signal
        lasting = recipe.signal == "lasting" and scenario.reward == "sum" and scenario.sites == 1
        self._memory = memory_frames(scenario) * lasting * scenario.steps / scenario.frames
        self._steps = scenario.steps
        self._potential: Floats | None = None

    def calibrate(self, act: Callable[[Any], Any]) -> RewardScale:
        """Set the scale from the signals of the first steps under a policy, and return it."""
        observations, signals = self.reset(), []
        for _ in range(min(self._steps, 100)):
            observations = self.step(act(observations))[0]
            signals.append(self.unscaled)
        low, centre, high = np.quantile(signals, [0.05, 0.5, 0.95])
        self.scale = RewardScale(float(centre), float((high - low) / 3.3 or np.std(signals) or 1.0))
        return self.scale

    def reset(self) -> VecEnvObs:
        self._potential = None
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        self.unscaled = rewards.astype(float)
        if self._memory.any():
            potential = np.array([info["utility"] for info in infos]) @ self._memory
            self.unscaled += 0.0 if self._potential is None else potential - self._potential
            self._potential = None if ended.all() else potential  # the cells end together
        deviations = (self.unscaled - self.scale.centre) / self.scale.spread
        scaled = deviations.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS) * self._horizon
        return observations, scaled.astype(np.float32), ended, infos


def slicing_env(scenario: Scenario, cells: int, threads: int) -> Shaped:
    """The training environment of a scenario with slices: one environment a cell, with a scaled signal."""
    recipe = Recipe(signal="lasting", gamma=0.8)
    shaped = Shaped(CellVecEnv(scenario, cells, threads=threads), recipe)
    # The scale comes from cells of its own, so that it is the same for every seed and number of cells.
    sample = Shaped(CellVecEnv(scenario, _SAMPLE_CELLS, seed=for_training(0)), recipe)
    rng, mode = np.random.default_rng(0), action_mode(scenario)
    shaped.scale = sample.calibrate(lambda _: np.array([mode.sample(rng) for _ in range(_SAMPLE_CELLS)]))
    return shaped
