"""The one training environment. Its agents are whole environments, their sites, or rows such as users."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from rrm_env.agents.environments.rows import row_spaces
from rrm_env.agents.environments.signals import make_signal
from rrm_env.envs.batch import Batch
from rrm_env.envs.interface import Interface
from rrm_env.envs.scaling import Scaling, WholeCells
from rrm_env.numerics.arrays import Array, Bools, Floats, Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.seeds import for_training, seeds_of

_MOST_DEVIATIONS = 20.0  # of one step's signal, so that a rare jump does not swamp the rest


class RewardScale(NamedTuple):
    """Episodes have a fixed length, so neither a shift nor a factor changes the best policy."""

    centre: float = 0.0
    spread: float = 1.0


class TrainingEnv:
    """`envs` environments of a scenario, in which all agents share one policy. It does not reset itself.

    Args:
        agents: Each "env" or each "site" is one agent. Given an `Interface` with its scaling, each row of
            each site's observation is one.
        signal: What the agents learn from, as in a recipe. Under "priced", a site gets a vector of rewards.
        gamma: If given, the signal is scaled so that a return with this discount has a deviation near 1.

    Attributes:
        observation_space, action_space: Those of one agent.
        count: The number of agents, of which `per_env` follow each other in each environment.
    """

    def __init__(
        self,
        scenario: Scenario,
        envs: int,
        threads: int = 1,
        agents: Literal["env", "site"] | Interface = "env",
        signal: str = "reward",
        gamma: float | None = None,
    ) -> None:
        self._signal, self.gamma, self.scale = make_signal(signal, scenario), gamma, RewardScale()
        self.batch = batch = Batch(self._signal.scenario, envs, threads, credit=self._signal.credit)
        self.of_rows, self.per_env = isinstance(agents, Interface), batch.agents.sites
        self._view: Scaling | WholeCells = WholeCells()
        self.observation_space, self.action_space = batch.observer.space, batch.mode.space
        if isinstance(agents, Interface) and agents.scaling:
            self._view, self.per_env = agents.view, batch.agents.sites * batch.observer.rows
            self.observation_space, self.action_space = row_spaces(agents, agents.scaling)
            batch.record.set_interface(agents)
        elif agents == "env":
            self._view, self.per_env = WholeCells(batch.agents.sites), 1
            self.observation_space, self.action_space = batch.observation_space, batch.action_space
        batch.record.attach_to(self.action_space)
        self.envs, self.count = envs, envs * self.per_env

    def reset(self, seeds: Sequence[int | None], options: Sequence[Mapping[str, Any] | None] = ()) -> Singles:
        """Start an episode in each environment, as `Batch.reset` does, and return the observations."""
        self.batch.reset(seeds, options)
        self._signal.reset()
        return self._view.observations(self.batch.observations)

    def training_seeds(self, seed: int | None) -> list[int | None]:
        """A seed for each environment, whose episodes no benchmark has."""
        return seeds_of(None if seed is None else for_training(seed), self.envs)

    def step(self, actions: Any) -> tuple[Singles, Singles, Bools]:
        """Each agent's observation and reward, and whether it has left before the episode's end."""
        batch = self.batch
        batch.step(self._view.actions(actions, *batch.observations.shape[:2]))
        rewards = self._signal.of_step(batch)
        if self.of_rows:
            rewards, left = rewards.ravel(), batch.row_rewards.ended.flatten()
        else:
            rewards, left = rewards[:: len(rewards) // self.count], np.zeros(self.count, bool)
        if self.gamma is not None:
            self._unscaled = rewards.astype(float)
            deviations = (self._unscaled - self.scale.centre) / self.scale.spread
            horizon = math.sqrt(1 - min(self.gamma, 0.999) ** 2)
            rewards = deviations.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS) * horizon
        return self._view.observations(self.batch.observations), rewards.astype(np.float32, copy=False), left

    def costs(self) -> Floats | None:
        """The last step's cost of each agent's cell, or of its network; None if the scenario has no cost."""
        cost = self.batch.objective.cost
        if cost is None:
            return None
        cost = cost.reshape(self.batch.agents.cells, -1).mean(axis=1)
        of_agents: Floats = cost.repeat(self.per_env).reshape(self.count, -1).mean(axis=1)
        return of_agents

    def calibrate(self, first_seed: int, act: Callable[[Singles], Array]) -> RewardScale:
        """Set `scale` from the signals of the first steps under a policy. Quantiles ignore rare jumps."""
        observations, signals = self.reset(seeds_of(first_seed, self.envs)), []
        for _ in range(min(self.batch.scenario.steps, 100)):
            observations = self.step(act(observations))[0]
            signals.append(self._unscaled)
        low, centre, high = np.quantile(signals, [0.05, 0.5, 0.95])
        self.scale = RewardScale(float(centre), float((high - low) / 3.3 or np.std(signals) or 1.0))
        return self.scale
