"""One line of a benchmark: a policy's result in one scenario, or its failure."""

from dataclasses import dataclass, field, fields
from typing import Any

from rrm_env.arrays import Floats
from rrm_env.study.cases import title
from rrm_env.study.episodes import Episodes


@dataclass(frozen=True)
class Result:
    """Intervals are at 95%. A value that does not exist is None."""

    scenario: str
    policy: str
    sweep: dict[str, Any]  # this row's point of the grid
    mean: float  # reward per frame
    ci_low: float | None
    ci_high: float | None
    score: float | None  # (policy - random) / (reference - random)
    score_low: float | None
    score_high: float | None
    reference: str
    difference: float | None  # policy - reference, episode by episode
    difference_low: float | None
    difference_high: float | None
    bound: float | None  # no policy's mean can be higher on these episodes
    gap: float | None  # bound - policy, episode by episode
    gap_low: float | None
    gap_high: float | None
    decision_s: float
    metrics: dict[str, float | None]  # means over the episodes
    runs: list[str]  # the training runs that this row pools; empty for a single policy
    episodes: Episodes = field(repr=False, compare=False)
    episode_bounds: Floats | None = field(repr=False, compare=False)

    @property
    def title(self) -> str:
        """The scenario and the point of the sweep."""
        return title(self.scenario, self.sweep)

    def as_dict(self) -> dict[str, Any]:
        """The row as `--json` prints it."""
        return {one.name: getattr(self, one.name) for one in fields(self) if one.compare}


@dataclass(frozen=True)
class Failure:
    """A policy that raised, and the seed that shows it."""

    scenario: str
    policy: str
    sweep: dict[str, Any]
    seed: int
    message: str
    traceback: str = field(repr=False)

    def __str__(self) -> str:
        return f"{self.policy} failed on {title(self.scenario, self.sweep)}, seed {self.seed}: {self.message}"
