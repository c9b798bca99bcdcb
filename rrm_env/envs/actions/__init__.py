"""The action modes, one file each.

To add one, subclass `ActionMode` in a new file, list it in `MODES`, and add its name to `ActionName` in
`rrm_env/scenario/scenario.py`.
"""

from rrm_env.envs.actions.allocation import AllocationMode
from rrm_env.envs.actions.assignment import AssignmentMode
from rrm_env.envs.actions.mode import ActionMode
from rrm_env.envs.actions.power import PowerMode
from rrm_env.envs.actions.shares import SharesMode
from rrm_env.envs.actions.slices import SlicesMode, SplitMode
from rrm_env.envs.actions.user import UserMode
from rrm_env.envs.actions.weights import WeightsMode
from rrm_env.scenario.scenario import Scenario

MODES: dict[str, type[ActionMode]] = {
    "allocation": AllocationMode,
    "assignment": AssignmentMode,
    "power": PowerMode,
    "shares": SharesMode,
    "slices": SlicesMode,
    "split": SplitMode,
    "user": UserMode,
    "weights": WeightsMode,
}


def action_mode(scenario: Scenario) -> ActionMode:
    """The mode that `scenario.action` names."""
    return MODES[scenario.action](scenario)
