"""`rrm list`."""

from typing import Annotated

import typer

from rrm_env import baselines
from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.tasks import built_in_scenarios
from rrm_env.study.display import text_table


def command(
    scenario: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="Show only this one, and what fits it.")
    ] = None,
) -> None:
    """Show the scenarios and the policies, one line each."""
    shown = [load_scenario(source) for source in (built_in_scenarios() if scenario is None else [scenario])]
    scenarios = [(one.name, one.reference, one.description) for one in shown]
    names = baselines.names(None if scenario is None else shown[0])
    policies = [(name, baselines.summary(name)) for name in names]
    print(text_table([("Scenario", "Reference", "Description"), *scenarios], left=3))
    print()
    print(text_table([("Policy", "Description"), *policies], left=2))
