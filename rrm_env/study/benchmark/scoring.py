"""From the finished work of one case to its rows."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.benchmark import statistics
from rrm_env.study.benchmark.cases import Case, distinct
from rrm_env.study.benchmark.plan import Comparison, Entry
from rrm_env.study.benchmark.results import ADVANTAGE
from rrm_env.study.benchmark.rows import ALL_GAINS, MORE_OFTEN, Failure, Result
from rrm_env.study.benchmark.statistics import Estimate
from rrm_env.study.episodes import Episodes, join
from rrm_env.study.execution.units import Fault, Outcome, Unit
from rrm_env.study.policies import Candidate

_Run = tuple[Candidate, Episodes]  # a policy that finished, and what it played


class _ComparisonRewards(NamedTuple):
    """The rewards that each policy is compared with, (episodes,) each, or None if they are not available."""

    random: Floats | None
    reference: Floats | None
    bound: Floats | None


def rows_of(
    comparison: Comparison, outcomes: Mapping[str, Outcome], say: Callable[[str], None]
) -> list[Result]:
    """A row for each policy that finished, then a pooled row for each agent with several training seeds."""
    case, compared = comparison.case, _comparison_rewards(comparison, outcomes)
    if caveat := _caveat(compared):
        say(f"{case.title}: the reference, {case.scenario.reference}, {caveat}")
    finished = [
        (entry.candidate, episodes) for entry in comparison.shown if (episodes := _played(entry, outcomes))
    ]
    groups = [[run] for run in finished] + _runs_by_agent(finished)
    labels = distinct([_label([one.label for one, _ in group]) for group in groups])
    rows = [_row(case, label, group, compared) for label, group in zip(labels, groups, strict=True)]
    for advantage in (MORE_OFTEN, ALL_GAINS):
        if names := [row.policy for row in rows if row.advantage == advantage]:
            say(f"{case.title}: {', '.join(names)} {advantage}, {ADVANTAGE}")
    return rows


def reference_row(comparison: Comparison, outcomes: Mapping[str, Outcome]) -> list[Result]:
    """The row of the reference if it ran only to give the score, and otherwise an empty list."""
    entry = comparison.reference
    if entry is None or any(one.candidate.digest == entry.candidate.digest for one in comparison.shown):
        return []
    episodes, label = _played(entry, outcomes), entry.candidate.label
    if label in (one.candidate.label for one in comparison.shown):  # another policy has the same name
        label += " (built in)"
    compared = _comparison_rewards(comparison, outcomes)
    return [_row(comparison.case, label, [(entry.candidate, episodes)], compared)] if episodes else []


def _played(entry: Entry | None, outcomes: Mapping[str, Outcome]) -> Episodes | None:
    parts = [outcomes[unit.key] for unit in entry.units] if entry else []
    good = [part for part in parts if isinstance(part, Episodes)]
    return join(good) if good and len(good) == len(parts) else None


def _comparison_rewards(comparison: Comparison, outcomes: Mapping[str, Outcome]) -> _ComparisonRewards:
    random, reference = (_played(entry, outcomes) for entry in (comparison.random, comparison.reference))
    return _ComparisonRewards(
        None if random is None else random.reward,
        None if reference is None else reference.reward,
        _bounds(comparison.bound, outcomes),
    )


def failures_of(comparison: Comparison, outcomes: Mapping[str, Outcome]) -> list[Failure]:
    """The first fault of each policy, and of the bound."""
    case, failures = comparison.case, []
    work = [(entry.candidate.label, entry.units) for entry in comparison.entries]
    for label, units in [*work, ("the bound", comparison.bound)]:
        faults = [outcome for unit in units if isinstance(outcome := outcomes[unit.key], Fault)]
        if faults:
            failures.append(Failure(case.name, label, case.point, **vars(faults[0])))
    return failures


def _caveat(compared: _ComparisonRewards) -> str | None:
    """A warning about the scores if the reference does not clearly beat random, and otherwise None."""
    if compared.random is None or compared.reference is None:
        return None
    lead = statistics.mean(compared.reference - compared.random)
    if not lead.value:
        return "earns the same as random, so there is no score"
    if lead.value < 0:
        return "earns less than random, so a higher score means a lower reward"
    if lead.low is not None and lead.low <= 0:
        return "does not clearly beat random, so scores have no interval; run more episodes"
    return None


def _bounds(units: Sequence[Unit], outcomes: Mapping[str, Outcome]) -> Floats | None:
    parts = [outcomes[unit.key] for unit in units]
    good = [part for part in parts if isinstance(part, np.ndarray) and part.size and np.isfinite(part).all()]
    return np.concatenate(good) if good and len(good) == len(parts) else None


def _runs_by_agent(finished: Sequence[_Run]) -> list[list[_Run]]:
    """Group the runs that differ only in their training seed. A repeated seed counts only once."""
    families: dict[str, dict[int | None, _Run]] = {}
    for one, episodes in finished:
        if one.family is not None:
            families.setdefault(one.family, {}).setdefault(one.seed, (one, episodes))
    return [list(runs.values()) for runs in families.values() if len(runs) > 1]


def _label(names: list[str]) -> str:
    prefix = os.path.commonprefix(names)  # noqa: RUF071 (labels are compared letter by letter)
    return prefix if len(names) == 1 else f"{prefix}* ({len(names)} seeds)"


def _row(case: Case, label: str, runs: Sequence[_Run], compared: _ComparisonRewards) -> Result:
    episodes = join([played for _, played in runs])
    rewards = episodes.reward.reshape(len(runs), -1)
    mean = statistics.mean(rewards)
    if mean.high is not None and _counts_only_shortfalls(case.scenario):
        mean = mean._replace(high=min(mean.high, 0.0))
    score = difference = bound = gap = Estimate()
    assert mean.value is not None  # a unit refuses rewards that are not finite
    if compared.reference is not None:
        difference = statistics.mean(rewards - compared.reference)
        if compared.random is not None:
            score = statistics.ratio(rewards - compared.random, compared.reference - compared.random)
    if compared.bound is not None:
        bound, gap = statistics.mean(compared.bound), statistics.mean(compared.bound - rewards)
    return Result(
        scenario=case.name,
        policy=label,
        sweep=case.point,
        mean=mean.value,
        ci_low=mean.low,
        ci_high=mean.high,
        score=score.value,
        score_low=score.low,
        score_high=score.high,
        reference=case.scenario.reference,
        difference=difference.value,
        difference_low=difference.low,
        difference_high=difference.high,
        bound=bound.value,
        gap=gap.value,
        gap_low=gap.low,
        gap_high=gap.high,
        decision_s=float(np.median(episodes.decision_s)),
        metrics={name: statistics.finite(values.mean()) for name, values in episodes.metrics.items()},
        runs=[one.label for one, _ in runs] if len(runs) > 1 else [],
        episodes=episodes,
        episode_bounds=compared.bound,
        advantage=_advantage(case, runs[0][0], episodes),
    )


def _counts_only_shortfalls(scenario: Scenario) -> bool:
    """Whether the reward can never be above 0, where an interval of few episodes may reach."""
    targets = all(group.utility.target is not None for group, _ in scenario.spans)
    return targets and scenario.reward == "sum" and scenario.penalty is None


def _advantage(case: Case, one: Candidate, episodes: Episodes) -> str | None:
    allowed = case.scenario.frames / case.scenario.steps
    if np.min(episodes.metrics.get("decision_frames", allowed)) < allowed:
        return MORE_OFTEN
    return ALL_GAINS if one.knows_all_gains else None
