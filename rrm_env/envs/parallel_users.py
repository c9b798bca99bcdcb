"""The PettingZoo environment of an action mode in which each user of a network makes a choice."""

from typing import Any

from gymnasium import spaces

from rrm_env.cell.allocation import real_array
from rrm_env.cell.layout import decides_for_network
from rrm_env.envs.info import info_of
from rrm_env.envs.parallel import AgentReward, ParallelSitesEnv
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.credit import Credit
from rrm_env.tasks.base.task import task_of


class ParallelUsersEnv(ParallelSitesEnv):
    """The agents "user_0", "user_1", ... each observe their own row, and make their own choice.

    An agent's info holds its own utility and bits, its `serving` cell, and its `harm` to that cell's other
    users. It has no `neighbours`.
    """

    @staticmethod
    def _credit(scenario: Scenario) -> type[Credit]:
        return task_of(scenario.action).credit

    @classmethod
    def _check_reward(cls, scenario: Scenario, agent_reward: AgentReward) -> None:
        if agent_reward != "network" and (need := cls._credit(scenario).unmet_need(scenario)):
            raise ValueError(f"a user's own reward needs {need}; use agent_reward='network'")

    def _agents(self) -> tuple[list[str], spaces.Space[Any], spaces.Space[Any]]:
        observer, choices = self._batch.observer, self._batch.mode.choices
        return [f"user_{k}" for k in range(observer.rows)], observer.row_space, spaces.Discrete(choices)

    def _neighbours(self) -> dict[str, list[str]]:
        return self.neighbours

    def _checked(self, action: Any) -> Any:
        choice, mode = real_array(action, "the action"), self._batch.mode
        if choice.shape or choice not in range(mode.choices):
            raise ValueError(
                f"the action is {action!r:.60}; it must be {mode.choice_name} from 0 to {mode.choices - 1}"
            )
        return choice

    def _infos(self) -> list[dict[str, Any]]:
        batch = self._batch
        assert batch.simulator.coupling is not None
        per_user, serving = (
            batch.cell_results.per_user.sum(axis=0),
            batch.simulator.coupling.sectors.serving[0],
        )
        power_w = batch.results.power_w.item()
        return [
            info_of(per_user[:, k], power_w) | {"serving": cell, "harm": harm, "frames": batch.frames_played}
            for k, (cell, harm) in enumerate(
                zip(serving.tolist(), batch.row_rewards.prices[0].tolist(), strict=True)
            )
        ]

    def _rewards(self) -> Floats:
        if self._agent_reward == "network":
            return super()._rewards()
        rows = self._batch.row_rewards
        rewards: Floats = (rows.values if self._agent_reward == "own" else rows.rewards)[0]
        return rewards


def parallel_class(scenario: Scenario) -> type[ParallelSitesEnv]:
    """The PettingZoo environment whose agents suit the scenario's action mode."""
    return ParallelUsersEnv if decides_for_network(scenario) else ParallelSitesEnv
