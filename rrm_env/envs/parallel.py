"""The PettingZoo environment of a network, with one agent for each site."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any, Literal, get_args

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from rrm_env.cell.allocation import Decision
from rrm_env.cell.layout import Layout
from rrm_env.envs.batch import Batch
from rrm_env.envs.info import info_of, row_of
from rrm_env.envs.single import BatchShell, CellEnv, checked_render_mode, picture_of
from rrm_env.names import unknown
from rrm_env.numerics.arrays import Floats, Singles
from rrm_env.scenario.loader import ScenarioSource, load_scenario
from rrm_env.scenario.network import ADJACENT
from rrm_env.scenario.scenario import Scenario
from rrm_env.seeds import seeds_of
from rrm_env.tasks.base.checked import CheckedAction
from rrm_env.tasks.base.credit import Credit
from rrm_env.tasks.base.interference_credit import (
    InterferenceCredit,
    check_difference_rewards,
    difference_rewards,
)

AgentReward = Literal["network", "own", "own-less-harm"]
Infos = dict[str, dict[str, Any]]


class ParallelSitesEnv(BatchShell, ParallelEnv):  # type: ignore[misc]
    """The agents "site_0", "site_1", ... each observe and control one site. See `rrm_env.parallel_env`.

    In the layout 'tr38901', the agents are the sectors, "cell_0", "cell_1", and so on.

    Attributes:
        neighbours: Each agent's six adjacent agents, anticlockwise from the east. A sector's are the six
            to which it is most strongly coupled, and each reset chooses them anew.
        np_random: A generator for wrappers, which `reset` seeds. The episodes do not draw from it.
    """

    metadata = {**CellEnv.metadata, "name": "rrm_env_sites_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioSource,
        agent_reward: AgentReward = "network",
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        loaded = load_scenario(scenario, **overrides)
        if loaded.sites == 1:
            raise ValueError(
                f"{loaded.name} has one site, and so one agent; give sites=7 or 19, or use gym.make"
            )
        if agent_reward not in get_args(AgentReward):
            raise ValueError(unknown("agent_reward", agent_reward, get_args(AgentReward)))
        self._check_reward(loaded, agent_reward)
        self.render_mode, self._agent_reward = checked_render_mode(render_mode), agent_reward
        self._batch = batch = Batch(loaded, credit=self._credit(loaded))
        self._one_action = CheckedAction(batch.mode, Layout(1, 1, batched=False), warns=False)
        names, observation_space, action_space = self._agents()
        self.possible_agents = names
        self.agents: list[str] = []
        self.neighbours = {name: [] for name in names} if loaded.sectorised else self._neighbours()
        self.observation_spaces = {name: copy.deepcopy(observation_space) for name in names}
        self.action_spaces = {name: copy.deepcopy(action_space) for name in names}
        for space in self.action_spaces.values():
            batch.record.attach_to(space)
        self.state_space = batch.observation_space
        self.np_random, self._is_seeded, self._is_copy = np.random.default_rng(), False, False

    @staticmethod
    def _credit(scenario: Scenario) -> type[Credit]:
        return InterferenceCredit

    @staticmethod
    def _check_reward(scenario: Scenario, agent_reward: AgentReward) -> None:
        if agent_reward == "own-less-harm":
            check_difference_rewards(scenario)

    def _agents(self) -> tuple[list[str], spaces.Space[Any], spaces.Space[Any]]:
        """Their names, and the observation and action space of each."""
        batch, kind = self._batch, "cell" if self.scenario.sectorised else "site"
        return (
            [f"{kind}_{cell}" for cell in range(batch.layout.sites)],
            batch.observer.space,
            batch.mode.space,
        )

    def _neighbours(self) -> dict[str, list[str]]:
        names, coupling = self.possible_agents, self._batch.simulator.coupling
        assert coupling is not None
        return {name: [names[i + j] for j in coupling.others[i, :ADJACENT]] for i, name in enumerate(names)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """SuperSuit makes several environments by copying one, and resets each without a seed."""
        self.__dict__.update(state, _is_copy=True)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """What one site observes."""
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """What one site chooses."""
        return self.action_spaces[self._known(agent)]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Singles], Infos]:
        """Start the episode that `CellEnv.reset` starts with the same arguments.

        Until it is given a seed, each reset starts a random episode, so that copies play different ones.
        """
        seeds, self.agents = seeds_of(seed, 1), []
        if seed is not None:
            self.np_random, self._is_seeded = np.random.default_rng(seeds[0]), True
        elif not self._is_seeded:
            self.np_random, self._batch.simulator.streams = np.random.default_rng(), ()
        elif self._is_copy:
            warnings.warn(
                "this is a copy of an environment that was reset with a seed, so all its copies play the "
                "same episodes; seed the copies once they are made, as SuperSuit's venv.reset(seed=...) does",
                stacklevel=2,
            )
        self._is_copy = False
        self._batch.reset(seeds, [options])
        self.agents, self.neighbours = list(self.possible_agents), self._neighbours()
        return self._observations(), {name: self._batch.reset_infos()[0] for name in self.agents}

    def step(
        self, actions: Mapping[str, Any] | Decision
    ) -> tuple[dict[str, Singles], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play an action for each agent, or an `Allocation` or a `Split` for all sites.

        An agent's info is that of `CellEnv.step` for its own site, with its `value` and `harm`. A bad action
        raises a ValueError, and changes nothing.
        """
        batch, names = self._batch, self.possible_agents
        batch.step(
            actions if isinstance(actions, Decision) or not batch.frames_left else self._joint(actions)
        )
        ended, infos = not batch.frames_left, dict(zip(names, self._infos(), strict=True))
        if ended:
            self.agents, metrics = [], batch.metrics()
            for info in infos.values():
                info["metrics"] = row_of(metrics, 0)
        rewards = dict(zip(names, self._rewards().tolist(), strict=True))
        return self._observations(), rewards, dict.fromkeys(names, False), dict.fromkeys(names, ended), infos

    def state(self) -> Singles:
        """All sites' observations in a row, for a centralised critic. It is what `gym.make` observes."""
        return self._batch.observations.flatten()

    def render(self) -> Any:
        """With render_mode="rgb_array", a (480, 720, 3) uint8 picture of the last frame, with a map."""
        return picture_of(self._batch, self.render_mode)

    def _known(self, agent: str) -> str:
        if agent not in self.action_spaces:
            raise ValueError(unknown("agent", agent, self.possible_agents))
        return agent

    def _infos(self) -> list[dict[str, Any]]:
        results, rows = self._batch.cell_results, self._batch.row_rewards
        extra = self._batch.extra_cell_info() | {
            "value": rows.values.sum(axis=1),
            "harm": rows.prices.sum(axis=1),
        }
        return [
            info_of(per_user.copy(), results.power_w[site].item()) | row_of(extra, site)
            for site, per_user in enumerate(results.per_user)
        ]

    def _joint(self, actions: Mapping[str, Any]) -> Floats:
        names = self.possible_agents
        if not isinstance(actions, Mapping):
            raise ValueError(
                f"the actions must be a dict with one for each agent, not {type(actions).__name__}"
            )
        for name in actions:
            self._known(name)
        joint = []
        for name in names:
            if name not in actions:
                raise ValueError(f"{name} has no action; every {name.partition('_')[0]} acts in every step")
            try:
                joint.append(self._checked(actions[name]))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return np.ravel(joint)

    def _checked(self, action: Any) -> Any:
        self._one_action.take(action)
        return self._one_action.values[0].copy()

    def _observations(self) -> dict[str, Singles]:
        names = self.possible_agents
        return dict(zip(names, self._batch.cell_observations().reshape(len(names), -1), strict=True))

    def _rewards(self) -> Floats:
        if self._agent_reward == "network":
            return self._batch.results.reward.repeat(len(self.possible_agents))
        if self._agent_reward == "own":
            return self._batch.cell_results.reward
        batch = self._batch
        return difference_rewards(batch.row_rewards, batch.objective.deduction(batch.frames_played))
