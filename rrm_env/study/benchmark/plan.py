"""Decides who runs in each scenario, and cuts that into units of work."""

import functools
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rrm_env import baselines
from rrm_env.baselines.bounds.lookup import is_costly
from rrm_env.baselines.registry import ELSEWHERE
from rrm_env.ns3 import build
from rrm_env.ns3.policies import Ns3Scheduler, only_in_ns3
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.benchmark.cases import Case
from rrm_env.study.execution.provenance import code_digest, versions
from rrm_env.study.execution.serialisation import Serialised
from rrm_env.study.execution.units import Unit, cut
from rrm_env.study.policies import Candidate, candidate
from rrm_env.study.simulators import NS3, OURS


@dataclass(frozen=True)
class Entry:
    """One policy's work in one case."""

    candidate: Candidate
    units: list[Unit]


@dataclass(frozen=True)
class Comparison:
    """All the work of one case. `random` and `reference` are the ends of the score."""

    case: Case
    shown: list[Entry]
    random: Entry | None
    reference: Entry | None
    bound: list[Unit]

    @property
    def entries(self) -> list[Entry]:
        """Those shown, and those that run only for the score."""
        shown = {entry.candidate.digest for entry in self.shown}
        ends = {end.candidate.digest: end for end in (self.random, self.reference) if end}
        return [*self.shown, *(end for digest, end in ends.items() if digest not in shown)]

    @property
    def units(self) -> list[Unit]:
        """Every unit, the bound's included."""
        return [*(unit for entry in self.entries for unit in entry.units), *self.bound]


def plan(
    cases: Sequence[Case],
    chosen: Sequence[Candidate] | None,
    seeds: range,
    bound: bool,
    costly_bound: bool,
    say: Callable[[str], None],
    simulator: str = OURS,
) -> list[Comparison]:
    """With none chosen, every baseline that fits. A chosen policy must fit at least one case."""
    baseline = functools.cache(candidate)
    refusals = [
        {one.label: _refusal(one, case.scenario, simulator) for one in chosen or ()} for case in cases
    ]
    for one in chosen or ():
        if all(faults[one.label] for faults in refusals):
            raise ValueError(refusals[0][one.label])
        if seen := [seed for seed in one.trained_on if seed in seeds]:
            say(
                f"{one.label} may have been trained on test episodes: "
                f"{len(seen)} of them, with seeds from {seen[0]} to {seen[-1]}; start from seed "
                f"{one.trained_on[-1] + 1} to leave them out"
            )
    comparisons = []
    for case, faults in zip(cases, refusals, strict=True):
        scenario, serialised = case.scenario, Serialised(case.scenario)
        for label in filter(faults.get, faults):
            say(f"{case.title}: {label} is left out: {faults[label]}")
        if chosen is None:
            own = ELSEWHERE if simulator == NS3 else ()
            shown = [baseline(name) for name in (*baselines.names(scenario), *own)]
        else:
            shown = [one for one in chosen if not faults[one.label]]
        ends: list[Entry | None] = [None, None]
        if shown:
            ends[0] = _entry(baseline("random"), scenario, serialised, seeds, simulator)
            try:
                baselines.make(scenario.reference, scenario)
                ends[1] = _entry(baseline(scenario.reference), scenario, serialised, seeds, simulator)
            except ValueError as error:
                say(f"{case.title}: no score (--set reference=NAME picks another reference): {error}")
        entries = [_entry(one, scenario, serialised, seeds, simulator) for one in shown]
        wanted = bound and (costly_bound or not is_costly(scenario))
        bounds = _units(None, scenario, serialised, seeds, simulator) if wanted and shown else []
        comparisons.append(Comparison(case, entries, ends[0], ends[1], bounds))
    return comparisons


def _refusal(one: Candidate, scenario: Scenario, simulator: str) -> str | None:
    try:
        player = one.builder.open()(scenario)
    except ValueError as error:
        return str(error) or f"{one.label} refuses {scenario.name}"
    except Exception:
        return None  # not a refusal but a fault, which the policy's units will report
    return only_in_ns3(one.label) if isinstance(player, Ns3Scheduler) and simulator != NS3 else None


def _entry(
    one: Candidate, scenario: Scenario, serialised: Serialised[Scenario], seeds: range, simulator: str
) -> Entry:
    return Entry(one, _units(one, scenario, serialised, seeds, simulator))


def _units(
    one: Candidate | None, scenario: Scenario, serialised: Serialised[Scenario], seeds: range, simulator: str
) -> list[Unit]:
    fixed = code_digest(), versions(), serialised.digest, one.digest if one else "bound"
    played_by = build.program().name if simulator == NS3 else ""
    return [
        Unit(
            hashlib.sha256(repr((fixed, played_by, part)).encode()).hexdigest(),
            serialised,
            one.builder if one else None,
            part,
            simulator,
        )
        for part in ([seeds] if one and one.sequential else cut(scenario, seeds, simulator))
    ]
