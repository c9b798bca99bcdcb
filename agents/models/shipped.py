"""The policy `learned`: the small agents that ship in `configs/learned/`."""

import functools
from importlib import resources
from pathlib import Path
from typing import Any

from rrm_env.agents.models.saved import CARD, Card, load_agent, read_card
from rrm_env.baselines.policy import Policy
from rrm_env.cell.report import Report
from rrm_env.numerics.arrays import Array
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.task import task_of

FOLDER = Path(str(resources.files("rrm_env.configs"))) / "learned"


@functools.cache
def cards() -> dict[str, Card]:
    """What each shipped agent says of itself, by its scenario's name."""
    return {path.parent.name: read_card(path.parent) for path in sorted(FOLDER.glob(f"*/{CARD}"))}


def _candidates(scenario: Scenario) -> list[str]:
    """The agent of the scenario's name. Otherwise those made for its features, or else that of its origin.

    An agent of another task counts only where the schedulers of users do.
    """
    takes_any = task_of(scenario.action).lists_schedulers
    same_task = {name for name, card in cards().items() if scenario.action in card.interface.task.modes}
    if scenario.name in (cards() if takes_any else same_task):
        return [scenario.name]
    running = [name for name, card in cards().items() if card.incompatibility(scenario) is None]
    fitting = [name for name in running if cards()[name].interface.is_made_for(scenario)]
    of_task = [name for name in fitting if name in same_task]
    if of_task or not takes_any:
        fitting = of_task
    if scenario.origin in fitting or (len(fitting) != 1 and scenario.origin in running):
        return [scenario.origin]
    return fitting


def _an_agent(scenario: Scenario) -> str | None:
    found = _candidates(scenario)
    if len(found) != 1:
        return "one shipped agent with this scenario's features (if several fit, origin=NAME picks one)"
    difference = cards()[found[0]].incompatibility(scenario)
    return difference and f"what its agent was trained on ({difference})"


class Learned(Policy):
    """The scenario's shipped neural scheduler.

        action = network(observation), without exploration noise

    Source: ours. `configs/learned/` holds each agent's weights and recipe.
    """

    needs = (_an_agent,)
    every_frame = False

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self._agent = load_agent(FOLDER / _candidates(scenario)[0]).policy(scenario)

    def decide(self, report: Report) -> Any:
        return self._agent.decide(report)

    def action(self, scenario: Scenario, report: Report) -> Array:
        return self._agent.action(scenario, report)
