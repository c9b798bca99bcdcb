"""What an agent sees and does: all that must match between its training and its use."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field, InstanceOf, field_validator

from rrm_env.envs.scaling import Scaling, WholeCells
from rrm_env.scenario.radio import Cell
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import Section
from rrm_env.scenario.users import Group
from rrm_env.tasks.base.modes import ActionMode
from rrm_env.tasks.base.observer import own_features
from rrm_env.tasks.base.task import Task, action_mode, feature_names, is_interchangeable, task_of


class Interface(Section):
    """The observation and the action of one site, in the scenario that an agent was trained on.

    `agent.json` and saved models store these keys, so their names are fixed.
    """

    features: Annotated[tuple[str, ...], Field(min_length=1, max_length=4096)]
    chosen_features: bool  # whether the scenario listed them itself
    observation: Literal["features", "full"]
    action: str
    weight_range: Annotated[float, Field(gt=0, le=300)]
    sets_power: bool
    users: Annotated[int, Field(ge=1)]
    subchannels: Annotated[int, Field(ge=1)]
    own_features: tuple[str, ...] = ()  # those of `features` that are the user's functions
    absent_users: bool = False  # whether `randomize` can leave UE slots empty
    feature_changes: tuple[str, ...] = ()  # to the default features: "name" adds one, and "-name" removes it
    slices: tuple[str, ...] = ()  # the observer's `row_names`, in any task
    splits: tuple[tuple[float, ...], ...] | None = None  # the action mode's `listed` choices, in any task
    # Only a model that acts for single rows has one.
    scaling: InstanceOf[Scaling] | None = Field(default=None, exclude=True)

    @field_validator("action")
    @classmethod
    def _registered(cls, action: str) -> str:
        task_of(action)
        return action

    @property
    def task(self) -> Task:
        """The task that the agent was trained for."""
        return task_of(self.action)

    @property
    def mode(self) -> type[ActionMode]:
        """The class of its action mode."""
        return self.task.modes[self.action]

    @property
    def view(self) -> Scaling | WholeCells:
        """How a cell's observation reaches the model, and its action the cell."""
        return self.row_view or WholeCells()

    @property
    def row_view(self) -> Scaling | None:
        """The same for a model that acts for single rows, and None for any other."""
        return self.scaling and replace(self.scaling, are_choices=bool(self.mode.choices))

    @property
    def rows(self) -> int:
        """The rows of one cell's observation."""
        return len(self.slices) or int(getattr(self, self.task.observer.row_kind))

    @property
    def full_columns(self) -> int:
        """The columns that `observation="full"` adds to each row."""
        kind = self.task.observer.full_kind
        return int(getattr(self, kind)) if kind else 0

    @property
    def width(self) -> int:
        """The columns of one row."""
        return len(self.features) + (self.full_columns if self.observation == "full" else 0)

    @classmethod
    def of(cls, scenario: Scenario, feature_changes: Sequence[str] = ()) -> "Interface":
        """That of a scenario, with changes to its default features. Features that it lists stay."""
        mode, features = action_mode(scenario), feature_names(scenario)
        if scenario.features is not None:
            feature_changes = ()
        return cls(
            features=_changed(features, feature_changes),
            chosen_features=scenario.features is not None,
            observation=scenario.observation,
            action=scenario.action,
            weight_range=scenario.weight_range,
            sets_power=mode.sets_power,
            users=scenario.users,
            subchannels=scenario.cell.subchannels,
            own_features=tuple(own_features(scenario)),
            absent_users=bool(scenario.randomize and scenario.randomize.users),
            feature_changes=tuple(feature_changes),
            slices=task_of(scenario.action).observer.row_names(scenario),
            splits=None if mode.listed is None else tuple(map(tuple, mode.listed.tolist())),
        )

    def applied_to(self, scenario: Scenario) -> Scenario:
        """The scenario with the agent's observation and action mode. The cell itself stays as it is."""
        given = own_features(scenario)
        if missing := [name for name in self.own_features if name not in given]:
            raise ValueError(
                f"the agent observes your own {'function' if len(missing) == 1 else 'functions'} "
                f"{', '.join(missing)}, which a saved agent cannot hold; list it among the scenario's "
                f"features, as in features=[{missing[0]}], or --set 'features=[\"mine.py:{missing[0]}\"]'"
            )
        settings = self.model_dump(include={"observation", "action", "weight_range"})
        scenario = scenario.model_copy(update=settings | {"features": None})
        if self.splits is not None:
            scenario = self.mode.with_listed(scenario, self.splits)
        if not (self.chosen_features or self.feature_changes) and feature_names(scenario) == self.features:
            return scenario
        features = tuple(given[name] if name in self.own_features else name for name in self.features)
        return scenario.model_copy(update={"features": features})

    def is_made_for(self, scenario: Scenario) -> bool:
        """Whether training in a scenario that the agent can run in would have given it the same features."""
        if self.chosen_features or self.task.observer.free_defaults:
            return True
        plain = self.applied_to(scenario).model_copy(update={"features": None})
        return _changed(feature_names(plain), self.feature_changes) == self.features

    def action_mode(self) -> ActionMode:
        """Its action mode at the size of its training, in a scenario that has nothing but that size."""
        groups = tuple(Group(name=name) for name in self.slices) or (Group(users=self.users),)
        cell = Cell(subchannels=self.subchannels, power="frame" if self.sets_power else "equal")
        scenario = Scenario.model_construct(action=self.action, groups=groups, cell=cell)
        return self.mode(scenario if self.splits is None else self.mode.with_listed(scenario, self.splits))

    def incompatibility(self, scenario: Scenario, any_size: bool) -> str | None:
        """What keeps the agent from running in a scenario, or None.

        It brings its own features, so only a group or a function of its training can be lacking.

        With `any_size`, the numbers of users and subchannels may differ from those of its training.
        """
        task = self.task
        if not task.runs_anywhere and not is_interchangeable(self.action, scenario):
            return f"the agent {task.summary}, so it needs action='{self.action}'"
        if self.slices != task.observer.row_names(scenario):
            return f"the agent's observation has the rows {', '.join(self.slices)}, in that order"
        known = {*task.observer.known_features(scenario), *self.own_features}
        if missing := [name for name in self.features if name not in known]:
            return f"the agent sees {', '.join(missing)}, which this scenario lacks"
        try:
            other = Interface.of(applied := self.applied_to(scenario))
        except ValueError as error:
            return str(error)
        try:
            task.check(applied)
        except ValueError as error:  # whose advice, after a semicolon, is for a scenario and not an agent
            return f"the agent {task.summary}, and {str(error).partition(';')[0]}"
        differences = []
        if other.sets_power != self.sets_power:
            differences.append(
                f"the agent {'sets' if self.sets_power else 'does not set'} power, unlike here"
            )
        for size in self._fixed_sizes(any_size):
            if getattr(other, size) != getattr(self, size):
                differences.append(
                    f"the agent's MLP takes {getattr(self, size)} {size}, not {getattr(other, size)}"
                )
        return "; ".join(differences) or None

    def _fixed_sizes(self, any_size: bool) -> tuple[str, ...]:
        if self.scaling is not None and self.observation == "full":  # whose columns are a row's inputs
            return (str(self.task.observer.full_kind),)
        return () if any_size or self.slices else ("users", "subchannels")


def _changed(features: Sequence[str], changes: Sequence[str]) -> tuple[str, ...]:
    """Of two changes to one feature, the later holds."""
    wanted = {name.removeprefix("-"): not name.startswith("-") for name in changes}
    return (*(name for name in features if name not in wanted), *(name for name in wanted if wanted[name]))
