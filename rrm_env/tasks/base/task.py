"""The record that describes a task, and how the rest of the package finds it."""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium

from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.tasks import TASKS, TaskRules, rules_of
from rrm_env.tasks.base.controller import Controller
from rrm_env.tasks.base.credit import Credit, NoCredit
from rrm_env.tasks.base.modes import ActionMode
from rrm_env.tasks.base.observer import Observer


@dataclass(frozen=True, kw_only=True)
class Task(TaskRules):
    """All that differs between tasks. It is written for one cell, and runs on any number of sites.

    `TaskRules`, in `scenario/tasks.py`, describes the fields that concern scenarios. The last three fields
    here are import paths, so that stepping an environment does not load what they need.

    Attributes:
        summary: What the agent does, to follow the words "the agent".
        observer: What the agent sees.
        controller: How its decisions are carried out, with the task's own state, `info` and metrics.
        credit: A reward for each row of the observation, if the task can give one.
        difference_rewards: Whether a site that learns from the signal "lasting" is charged for its
            interference. Otherwise it learns from its own users' utilities.
        lists_schedulers: Whether the schedulers of users count among its baselines. They give an
            `Allocation`, and so bypass the controller's `decode`.
        guide: The baseline under which a training environment measures the scale of its features. None is
            the scenario's reference. Stored models rely on that scale, so it must outlast a new reference.
        recipe: A file with the task's changes to the default training recipe.
        recipe_table: The table of a user's recipe file that applies only to this task.
        baselines: The module that registers the task's baselines.
        bound: "module:function". The function takes a scenario, and gives None or a `Bound` of
            `baselines/bounds/episodes.py`. Without it, the task has no upper bound.
        picture: "module:Class", a `pictures.drawing.Picture`. Without it, the cell or the network is drawn.
    """

    modes: Mapping[str, type[ActionMode]]
    summary: str
    observer: type[Observer]
    controller: type[Controller] = Controller
    credit: type[Credit] = NoCredit
    difference_rewards: bool = False
    lists_schedulers: bool = False
    guide: str | None = None
    recipe: Path | None = None
    recipe_table: str | None = None
    baselines: str | None = None
    bound: str | None = None
    picture: str | None = None

    @property
    def has_row_rewards(self) -> bool:
        """Whether some of its scenarios can give each row of the observation a reward of its own."""
        return self.credit is not NoCredit

    @property
    def runs_anywhere(self) -> bool:
        """Whether its actions come down to an `Allocation`, which the environment of any task takes."""
        return self.controller is Controller


def register(task: Task) -> None:
    """Make a task's action modes available, and give each of its scenarios a Gymnasium id."""
    if task.name in TASKS:
        raise ValueError(f"a task named {task.name!r} is already registered")
    if taken := task.modes.keys() & action_modes().keys():
        raise ValueError(f"the action mode {min(taken)!r} already belongs to another task")
    TASKS[task.name] = task
    for path in task.scenarios:
        # The environment checks its own actions and call order, so `make` need not wrap it.
        gymnasium.register(
            f"rrm_env/{path.stem}-v0",
            entry_point="rrm_env:CellEnv",
            vector_entry_point="rrm_env:VectorCellEnv",
            kwargs={"scenario": path.stem},
            order_enforce=False,
            disable_env_checker=True,
        )


def tasks() -> list[Task]:
    """Every registered task."""
    return list(TASKS.values())


def action_modes() -> dict[str, type[ActionMode]]:
    """The action modes of all tasks, by name."""
    return {name: mode for task in tasks() for name, mode in task.modes.items()}


def task_of(action: str) -> Task:
    """The task that has an action mode."""
    task: Task = TASKS[rules_of(action).name]
    return task


def action_mode(scenario: Scenario) -> ActionMode:
    """The mode that `scenario.action` names."""
    return task_of(scenario.action).modes[scenario.action](scenario)


def is_interchangeable(action: str, scenario: Scenario) -> bool:
    """Whether an action mode and the scenario's own are two ways to make the same decisions."""
    if action not in task_of(scenario.action).modes:
        return False
    own, other = action_mode(scenario), action_mode(scenario.model_copy(update={"action": action}))
    return own.can_express(other) or other.can_express(own)


def observer_of(scenario: Scenario) -> Observer:
    """The observer of the scenario's task."""
    return task_of(scenario.action).observer(scenario)


def picture_class(scenario: Scenario) -> Any:
    """The task's `Picture`, or else that of the topology."""
    usual = "cell:CellPicture" if scenario.sites == 1 else "network:NetworkPicture"
    if scenario.sectorised:
        usual = "sectors:SectorPicture"
    return pkgutil.resolve_name(task_of(scenario.action).picture or f"rrm_env.pictures.{usual}")


def feature_names(scenario: Scenario) -> tuple[str, ...]:
    """The names of the scenario's `features`, or else of the built-in ones that can matter in it."""
    return task_of(scenario.action).observer.names_in(scenario)
