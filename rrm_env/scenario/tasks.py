"""The registry of tasks, and the part of a task that decides how a scenario is read and checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from rrm_env.names import unknown
from rrm_env.scenario.section import Section

S = TypeVar("S", bound=Section)


def _accept_any(scenario: Any) -> None:
    """The check of a task that runs on every scenario."""


@dataclass(frozen=True, kw_only=True)
class TaskRules:
    """`rrm_env.tasks.base.task.Task` adds the parts that run.

    Attributes:
        name: It is also the key of the task's `table` in a scenario.
        modes: Its action modes, by the names that the key `action` takes. That key so chooses the task.
        table: The class of the scenario's table that holds the task's own settings, if it has any.
        check: It is given a scenario, and raises a ValueError if the task cannot run there.
        reference: The baseline that scores 1, unless the scenario names another.
        decision_frames: The frames for which an action lasts, unless the scenario says otherwise.
        slower_modes: The same for the modes whose actions last longer, by their names.
        network_modes: The modes in which one agent decides for a whole network, and not one for each cell.
        defaults: Further keys that its scenarios have unless they give them, such as physics that it needs.
        scenarios: The files of its built-in scenarios. The folders `tuned/` and `recipes/` beside a file
            may hold a file of the same name, with the baselines' parameters and with the training recipe.
    """

    name: str
    modes: Mapping[str, Any]
    table: type[Section] | None = None
    check: Callable[[Any], None] = _accept_any
    reference: str = "gradient"
    decision_frames: int = 1
    slower_modes: Mapping[str, int] = field(default_factory=dict)
    network_modes: tuple[str, ...] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)
    scenarios: tuple[Path, ...] = ()

    def frames_of(self, action: str) -> int:
        """The frames for which an action of a mode lasts by default."""
        return self.slower_modes.get(action, self.decision_frames)

    def holds_decisions(self, scenario_format: Any) -> bool:
        """Whether `decision_frames` counts. In format 1, a task that decides in every frame ignores it."""
        return self.decision_frames > 1 or str(scenario_format) != "1"


TASKS: dict[str, Any] = {}  # by name. `rrm_env.tasks.base.task.register` fills it.


def rules_of(action: Any) -> TaskRules:
    """The task that has an action mode."""
    task: TaskRules
    for task in TASKS.values():
        if isinstance(action, str) and action in task.modes:
            return task
    known = sorted(name for task in TASKS.values() for name in task.modes)
    raise ValueError(f"action: {unknown('value', action, known)}")


def task_tables() -> dict[str, type[Section]]:
    """The tables that the tasks add to a scenario, by their keys."""
    return {task.name: task.table for task in TASKS.values() if task.table}


def built_in_scenarios() -> dict[str, Path]:
    """The file of each built-in scenario, by its name."""
    return {path.stem: path for task in TASKS.values() for path in task.scenarios}


def with_origin(data: dict[str, Any]) -> dict[str, Any]:
    """A scenario's data with its `origin`. Earlier releases stored none, and went by the scenario's name."""
    return {"origin": data["name"] if str(data.get("name")) in built_in_scenarios() else None, **data}


def table_of(scenario: Any, table: type[S]) -> S:
    """A task's table in a scenario of that task. It is `scenario.<name>`, but with its type."""
    found: S = next(getattr(scenario, name) for name, one in task_tables().items() if one is table)
    return found
