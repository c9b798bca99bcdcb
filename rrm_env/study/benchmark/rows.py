"""One line of a benchmark: a policy's result in one scenario, or its failure."""

from dataclasses import dataclass, field, fields
from typing import Any

from rrm_env.numerics.arrays import Floats
from rrm_env.study.benchmark import statistics
from rrm_env.study.benchmark.cases import title
from rrm_env.study.episodes import Episodes

MORE_OFTEN = "decided more often than an agent may"
ALL_GAINS = "knew the true gains between all sites"


@dataclass(frozen=True)
class Result:
    """One policy's result in one scenario. Intervals are at 95%, and a value that does not exist is None.

    Attributes:
        scenario, policy, sweep: Which row this is. `sweep` holds this row's values of the swept keys.
        mean, ci_low, ci_high: The reward per frame, averaged over the episodes.
        score, score_low, score_high: (policy - random) / (reference - random).
        reference: The name of the baseline that scores 1.
        difference, difference_low, difference_high: Policy - reference, paired by episode.
        bound: No policy's `mean` can be higher on these episodes.
        gap, gap_low, gap_high: Bound - policy, paired by episode.
        decision_s: The seconds that one decision took, for one cell or for a whole network.
        metrics: The means over the episodes of throughput, fairness, delay and so on.
        runs: The training runs that this row pools; empty for a single policy.
        episodes: The results of each episode.
        episode_bounds: (episodes,) the bound of each episode.
        advantage: What the policy had that an agent cannot have, such as all gains; None for nothing.
    """

    scenario: str
    policy: str
    sweep: dict[str, Any]
    mean: float
    ci_low: float | None
    ci_high: float | None
    score: float | None
    score_low: float | None
    score_high: float | None
    reference: str
    difference: float | None
    difference_low: float | None
    difference_high: float | None
    bound: float | None
    gap: float | None
    gap_low: float | None
    gap_high: float | None
    decision_s: float
    metrics: dict[str, float | None]
    runs: list[str]
    episodes: Episodes = field(repr=False, compare=False)
    episode_bounds: Floats | None = field(repr=False, compare=False)
    advantage: str | None = None

    @property
    def title(self) -> str:
        """The scenario and the point of the sweep."""
        return title(self.scenario, self.sweep)

    def as_dict(self) -> dict[str, Any]:
        """The row as `--json` prints it."""
        return {one.name: getattr(self, one.name) for one in fields(self) if one.compare}


def estimate_of(metric: str, row: Result) -> statistics.Estimate:
    """A metric's mean over a row's episodes, with its interval. All is None if the row lacks the metric."""
    if row.metrics.get(metric) is None:
        return statistics.Estimate()
    return statistics.mean(row.episodes.metrics[metric].reshape(len(row.runs) or 1, -1))


@dataclass(frozen=True)
class Failure:
    """A policy that raised an exception.

    Attributes:
        scenario, policy, sweep: The row that is missing.
        seed: The first episode that shows the failure.
        message, traceback: The exception in one line, and in full.
    """

    scenario: str
    policy: str
    sweep: dict[str, Any]
    seed: int
    message: str
    traceback: str = field(repr=False)

    def __str__(self) -> str:
        return f"{self.policy} failed on {title(self.scenario, self.sweep)}, seed {self.seed}: {self.message}"
