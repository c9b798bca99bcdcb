"""What a benchmark returns."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from rrm_env.names import unknown
from rrm_env.study.benchmark.capacity import capacity, capacity_tables, xr_sweeps
from rrm_env.study.benchmark.cases import value_text
from rrm_env.study.benchmark.rows import Failure, Result
from rrm_env.study.benchmark.tables import caption, metric_tables, reward_table
from rrm_env.study.display import printable, terminal_width, text_table

BOUND_LEFT_OUT = (
    "the upper bound is slow to compute, so it was skipped; --costly-bound (costly_bound=True) adds it"
)
NO_BOUND = "no upper bound is known for several sites"
ADVANTAGE = "which is an advantage"
_MOST_LETTERS = 60  # of one override in a heading


@dataclass(frozen=True)
class Settings:
    """What it takes to repeat a benchmark."""

    command: str | None  # None if a scenario, policy or value existed only in Python
    episodes: int
    seed: int
    scenarios: dict[str, dict[str, Any]]  # all settings of each scenario, by its title
    policies: dict[str, str]  # a digest of each policy's code, parameters and weights
    code: str  # a digest of this package
    versions: dict[str, str]
    machine: str
    overrides: dict[str, Any] = field(default_factory=dict)  # by their dotted keys, as JSON can hold them
    plot: list[str] = field(default_factory=list)  # what the sweep's figure for a paper shows


@dataclass(frozen=True, repr=False)
class Results:
    """A row for each scenario, point of the sweep and policy. It prints as a table.

    Attributes:
        rows: The `Result`s, which indexing and iteration also give.
        failures: The policies that raised an exception.
        notes: What the benchmark left out or had to assume.
        settings: What it takes to repeat the benchmark.
        references: The rows of each scenario's reference, where it was not among the policies asked for.
    """

    rows: list[Result]
    failures: list[Failure]
    notes: list[str]
    settings: Settings
    references: list[Result] = field(default_factory=list)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: int | str) -> Result:
        """A row by its position, or by the name of a policy that has only one row."""
        return self.row(key) if isinstance(key, str) else self.rows[key]

    def row(self, policy: str, scenario: str | None = None, sweep: dict[str, Any] | None = None) -> Result:
        """The one row of this policy, scenario and sweep values. Raises KeyError for none or several."""
        found = [
            row
            for row in self.rows
            if row.policy == policy
            and scenario in (None, row.scenario)
            and all(row.sweep.get(key) == value for key, value in (sweep or {}).items())
        ]
        if len(found) > 1:
            raise KeyError(f"{policy} has {len(found)} such rows; choose with row(policy, scenario, sweep)")
        if not found:
            failed = [str(failure) for failure in self.failures if failure.policy == policy]
            known = ", ".join(dict.fromkeys(row.policy for row in self.rows))
            raise KeyError(failed[0] if failed else f"no such row of {policy!r}; the policies are {known}")
        return found[0]

    def by_title(self) -> dict[str, list[Result]]:
        """The rows of each scenario and point of the sweep."""
        groups: dict[str, list[Result]] = {}
        for row in self.rows:
            groups.setdefault(row.title, []).append(row)
        return groups

    def heading(self, title: str) -> str:
        """A title with the overrides, which are a part of what was measured."""
        changes = [f"{key}={value_text(value)}" for key, value in self.settings.overrides.items()]
        short = [one if len(one) <= _MOST_LETTERS else f"{one[: _MOST_LETTERS - 3]}..." for one in changes]
        return f"{title} (with {', '.join(short)})" if short else title

    def xr_capacity(self, policy: str, title: str | None = None) -> int:
        """The most XR users in a cell of whom at least 90% were satisfied, or 0 if no swept number was.

        It needs a sweep over `users`, or over those of an XR group. If there are several such sweeps, `title`
        chooses one by its scenario and its other swept values, as in "XR, load=1.5".
        """
        sweeps = xr_sweeps(self.rows, self.settings.scenarios)
        if not sweeps:
            raise ValueError("XR capacity needs traffic.kind='xr' and a sweep over users, as in users=2,4,6")
        if title not in sweeps and (title is not None or len(sweeps) > 1):
            raise ValueError(f"choose a sweep with title=, from: {'; '.join(sweeps)}")
        curves = sweeps[title or next(iter(sweeps))].curves
        if policy not in curves:
            raise ValueError(unknown("policy", policy, curves))
        return capacity(curves[policy])

    def to_json(self) -> str:
        """What `rrm bench --json` prints: a list with one object a row."""
        return json.dumps([row.as_dict() for row in self.rows], indent=2, allow_nan=False)

    def table(self) -> str:
        """The rows as text: rewards and then metrics, for each scenario."""
        parts = []
        for title, rows in self.by_title().items():
            parts.append(printable(f"{self.heading(title)}: {caption(rows)}"))
            parts += [
                text_table(one, width=terminal_width()) for one in (reward_table(rows), *metric_tables(rows))
            ]
        for legend, table in capacity_tables(self.rows, self.settings.scenarios):
            parts += [printable(legend), text_table(table, width=terminal_width())]
        notes = [note for note in self.notes if note.endswith((BOUND_LEFT_OUT, NO_BOUND, ADVANTAGE))]
        return "\n\n".join([*parts, *map(printable, notes)])

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, [self.table(), *map(str, self.failures)]))


def joined(parts: Sequence[Results]) -> Results:
    """Benchmarks of different scenarios as one. Its other settings are those of the first."""
    scenarios = {title: one for part in parts for title, one in part.settings.scenarios.items()}
    return Results(
        [row for part in parts for row in part],
        [failure for part in parts for failure in part.failures],
        [note for part in parts for note in part.notes],
        replace(parts[0].settings, scenarios=scenarios),
    )
