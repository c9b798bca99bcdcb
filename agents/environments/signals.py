"""The signal that reinforcement learning learns from. Validation always uses the scenario's own reward.

A utility of an average hardly moves in one frame, but it moves for long, so an action's effect is faint and
late. Where the reward is the sum of the utilities, a recipe's `signal` can bring that effect forward:

- "gain" is the reward's change since the last frame. It suits a mean since the start.
- "lasting" is potential-based shaping. For each user with a moving average, it adds the change of its utility
  times the frames for which the average remembers. Over an episode the changes cancel but for the last one.
  With several sites, a task may give each site its difference reward instead.
- "priced" gives each row of the observation a reward of its own, from the task's `credit`.
"""

import numpy as np

from rrm_env.cell.state import UTILITY
from rrm_env.envs.batch import Batch
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.scenario.scenario import Scenario, charges_energy
from rrm_env.seeds import for_training
from rrm_env.tasks.base.credit import Credit, memory_frames
from rrm_env.tasks.base.interference_credit import (
    InterferenceCredit,
    check_difference_rewards,
    difference_rewards,
)
from rrm_env.tasks.base.task import task_of

MOST_REWARD = 1e30  # Stable-Baselines3 keeps rewards in float32


class Signal:
    """The scenario's own reward. With several sites, each of them gets that of its whole network.

    Attributes:
        scenario, credit: What the batch must be made with.
    """

    credit: type[Credit] | None = None

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def reset(self) -> None:
        """Start an episode."""

    def of_step(self, batch: Batch) -> Array:
        """The last step's signal for each cell, or (cells, rows) for each row."""
        return _single(batch.results.reward).repeat(batch.agents.sites)


class _Shaped(Signal):
    """Each site's own reward, with potential-based shaping."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._memory = memory_frames(scenario) * scenario.steps / scenario.frames

    def reset(self) -> None:
        self._potential: Floats | None = None

    def of_step(self, batch: Batch) -> Array:
        before, results = self._potential, batch.cell_results
        self._potential = np.ascontiguousarray(results.per_user[:, UTILITY]) @ self._memory
        shaped = _single(results.reward).astype(float) + (0.0 if before is None else self._potential - before)
        of_agents: Floats = shaped.reshape(batch.agents.cells, -1).sum(axis=1)
        return of_agents


class _Difference(Signal):
    credit = InterferenceCredit

    def of_step(self, batch: Batch) -> Array:
        return difference_rewards(batch.row_rewards, batch.objective.deduction(batch.frames_played))


class _OfRows(Signal):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.credit = task_of(scenario.action).credit
        check_row_rewards(scenario)

    def of_step(self, batch: Batch) -> Array:
        assert batch.credit is not None
        rewards, penalty = batch.row_rewards.rewards, batch.objective.user_penalty
        return batch.credit.scaled(rewards if penalty is None else rewards - penalty)


def need_of_row_rewards(scenario: Scenario) -> str | None:
    """What a scenario lacks before each row can learn from a reward of its own, or None."""
    task = task_of(scenario.action)
    if (need := task.credit.unmet_need(scenario)) is not None or scenario.penalty is None:
        return need
    if task.observer.row_kind != "users":
        return f"a scenario with no penalty, because they are those of the {task.observer.row_kind} here"
    batch = Batch(scenario, 1, observed=False)  # Only a call shows what shape the function gives.
    batch.reset([for_training(0)])
    batch.step(batch.mode.sample(np.random.default_rng(0))[None])
    if batch.objective.user_penalty is None:
        return "no penalty, or one that gives each user's part, as (cells, K)"
    return None


def check_row_rewards(scenario: Scenario) -> None:
    """Raise a ValueError that says what the scenario lacks for them, if anything."""
    if (need := need_of_row_rewards(scenario)) is not None:
        raise ValueError(
            f"per-user rewards need {need}. {scenario.name} can still train on the cell's reward, with "
            "`rrm train` or rrm_env.agents.CellVecEnv"
        )


def make_signal(name: str, scenario: Scenario) -> Signal:
    """The signal of that name, or the plain reward where `why_plain` gives a reason."""
    if name == "reward" or why_plain(name, scenario):
        return Signal(scenario)
    if name == "gain":
        return Signal(scenario.model_copy(update={"reward": "gain"}))
    if name == "priced":
        return _OfRows(scenario)
    if _charges_interference(scenario):
        check_difference_rewards(scenario)
        return _Difference(scenario)
    return _Shaped(scenario)


def why_plain(name: str, scenario: Scenario) -> str | None:
    """What a signal needs and the scenario lacks, so that training gets the plain reward; or None."""
    if name == "gain" and scenario.reward != "gain":
        # Gains add up to the last frame's utility alone, which every frame's penalty would outweigh.
        is_plain = scenario.reward == "sum" and scenario.penalty is None and not charges_energy(scenario)
        return None if is_plain else "reward='sum' and no penalty or price of energy"
    if name != "lasting" or _charges_interference(scenario):
        return None
    if scenario.reward != "sum":
        return "reward='sum'"
    return None if memory_frames(scenario).any() else "a utility of a moving average or of the on-time share"


def _charges_interference(scenario: Scenario) -> bool:
    return scenario.sites > 1 and task_of(scenario.action).difference_rewards


def _single(rewards: Floats) -> Array:
    return rewards.clip(-MOST_REWARD, MOST_REWARD).astype(np.float32)
