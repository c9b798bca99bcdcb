"""The policy `learned`: the small agents that ship in `configs/learned/`."""

import functools
from importlib import resources
from pathlib import Path
from typing import Any

from rrm_env.agents.saved import CARD, Card, load_agent, read_card
from rrm_env.baselines.policy import Policy
from rrm_env.cell.report import Report
from rrm_env.numerics.arrays import Array
from rrm_env.scenario.scenario import Scenario

FOLDER = Path(str(resources.files("rrm_env.configs"))) / "learned"


@functools.cache
def _cards() -> dict[str, Card]:
    return {path.parent.name: read_card(path.parent) for path in sorted(FOLDER.glob(f"*/{CARD}"))}


def _candidates(scenario: Scenario) -> list[str]:
    """The agent of the scenario's name; for a user's own scenario, those that fit it."""
    if scenario.name in _cards():
        return [scenario.name]
    alike = {
        name: card
        for name, card in _cards().items()
        if (card.interface.action == "power") == (scenario.action == "power")
    }
    return [name for name, card in alike.items() if card.misfit(scenario) is None]


def _an_agent(scenario: Scenario) -> str | None:
    found = _candidates(scenario)
    if len(found) != 1:
        return (
            "one shipped agent with this scenario's features (name the scenario after the agent's to pick it)"
        )
    difference = _cards()[found[0]].misfit(scenario)
    return difference and f"the features that its agent was trained on ({difference})"


class Learned(Policy):
    """The scenario's shipped neural scheduler.

        action = network(observation), without exploration noise

    Source: ours. `configs/learned/` holds each agent's weights and recipe.
    """

    needs = (_an_agent,)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        self._agent = load_agent(FOLDER / _candidates(scenario)[0]).policy(scenario)

    def decide(self, report: Report) -> Any:
        return self._agent.decide(report)

    def action(self, scenario: Scenario, report: Report) -> Array:
        return self._agent.action(scenario, report)
