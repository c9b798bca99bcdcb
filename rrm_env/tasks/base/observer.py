"""What an agent sees of one cell: a table with a row for each user, or for whatever else the task chooses."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from gymnasium import spaces

from rrm_env.cell.layout import agents_among, decides_for_network
from rrm_env.cell.report import Report
from rrm_env.cell.simulator import Simulator
from rrm_env.names import unknown
from rrm_env.numerics.arrays import Bools, Singles
from rrm_env.numerics.threads import BoundKernel
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import HOW_TO_GIVE_A_FUNCTION
from rrm_env.user_functions import LARGEST, call, check_range, checked_array, name_of

GROUP = "group:"  # followed by a group's name, it is the feature that is 1 for the group's members


def own_features(scenario: Scenario) -> dict[str, Callable[..., Any]]:
    """The features that are the user's functions, by name."""
    return {name_of(one): one for one in scenario.features or () if callable(one)}


class Observer:
    """A subclass gives `known_features` and `fill`. Its features must lie in [-1, 1].

    Attributes:
        row_kind: What the rows stand for, unless `row_names` names them. Such rows are interchangeable.
        full_kind: observation="full" adds a column for each of these. None means that it is refused.
        row_letter: It stands for the number of rows in messages.
        free_defaults: Whether the default features are a mere setting, so that an agent may bring its own.
        names: The features of the first columns, which may include the user's functions.
        built_in: The column of each feature that `fill` has to fill.
    """

    row_kind: ClassVar[Literal["users", "subchannels"]] = "users"
    full_kind: ClassVar[Literal["users", "subchannels"] | None] = None
    row_letter: ClassVar[str] = "rows"
    free_defaults: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        # An inherited kernel would bypass a subclass's own `fill`.
        if "fill" in vars(cls) and "bound_to" not in vars(cls):
            cls.bound_to = Observer.bound_to  # type: ignore[method-assign]

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.names, functions = scenario, self.names_in(scenario), own_features(scenario)
        sizes = {"users": scenario.users, "subchannels": scenario.cell.subchannels}
        self.rows, self.width = len(self.row_names(scenario)) or sizes[self.row_kind], len(self.names)
        if scenario.observation == "full":
            if self.full_kind is None:
                raise ValueError(f"action='{scenario.action}' has no observation='full'; use 'features'")
            self.width += sizes[self.full_kind]
        self.built_in = [(column, name) for column, name in enumerate(self.names) if name not in functions]
        self.own = [(self.names.index(name), f"the feature {name}", one) for name, one in functions.items()]

    @staticmethod
    def known_features(scenario: Scenario) -> Sequence[str]:
        """The names of all built-in features."""
        raise NotImplementedError

    @classmethod
    def default_features(cls, scenario: Scenario) -> tuple[str, ...]:
        """The features of a scenario that lists none."""
        return tuple(cls.known_features(scenario))

    @staticmethod
    def row_names(scenario: Scenario) -> tuple[str, ...]:
        """The names of the rows, if each has a fixed role. An agent then fits only the same names."""
        return ()

    def fill(self, report: Report, rows: Singles) -> None:
        """Fill the built-in columns of `rows`, (cells, rows, width), from a report with a cell axis."""
        raise NotImplementedError

    def bound_to(self, simulator: Simulator, rows: Singles) -> BoundKernel | None:
        """A kernel that does what `fill` does straight from the simulator's state, if speed calls for one."""
        return None

    def rows_in_use(self, report: Report) -> Bools:
        """(cells, rows): False for the rows that stand for nothing at present."""
        return np.ones((report.cells, self.rows), bool)

    @classmethod
    def names_in(cls, scenario: Scenario) -> tuple[str, ...]:
        """The checked names of the scenario's `features`, or else the default features."""
        if scenario.features is None:
            return cls.default_features(scenario)
        known = cls.known_features(scenario)
        names = tuple(one if isinstance(one, str) else name_of(one) for one in scenario.features)
        for one, name in zip(scenario.features, names, strict=True):
            if callable(one):
                if names.count(name) > 1:
                    raise ValueError(
                        f"features: two are named {name!r}; give each function a name of its own"
                    )
            elif name.startswith("<"):  # as `describe` writes a function
                raise ValueError(f"features: {name} is a Python function; {HOW_TO_GIVE_A_FUNCTION}")
            elif name not in known:
                raise ValueError(f"features: {unknown('feature', name, known)}")
        if not names:
            raise ValueError("features: name at least one, or leave the key out")
        return names

    @property
    def space(self) -> spaces.Space[Any]:
        """One cell's space. It is flat, so that any library takes it. Users' features may leave [-1, 1]."""
        high = np.tile(self.row_space.high, self.rows)
        return spaces.Box(-high, high, dtype=np.float32)

    @property
    def row_space(self) -> spaces.Box:
        """The space of one row."""
        high = np.ones(self.width, np.float32)
        high[[column for column, _, _ in self.own]] = LARGEST
        return spaces.Box(-high, high, dtype=np.float32)

    def add_own(self, report: Report, rows: Singles) -> None:
        """Fill the user's columns of `rows` from a report with a cell axis."""
        for column, label, function in self.own:
            values = call(label, function, report)
            values = checked_array(label, values, f"(cells, {self.row_letter})", (report.cells, self.rows))
            if decides_for_network(self.scenario):  # Each user takes its serving cell's value.
                values = np.where(report.active, values, 0.0).reshape(len(rows), -1, self.rows).sum(axis=1)
            values[~self.rows_in_use(report)] = 0.0
            check_range(label, values)
            rows[:, :, column] = values

    def of_report(self, report: Report) -> Singles:
        """The flat observation of each cell of a report, as an environment of the scenario would give it."""
        report = report.with_cell_axis()
        rows = np.zeros((agents_among(self.scenario, report.cells), self.rows, self.width), np.float32)
        self.fill(report, rows)
        self.add_own(report, rows)
        return rows.reshape(len(rows), -1)
