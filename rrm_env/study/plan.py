"""Decides who runs in each scenario, and cuts that into units of work."""

import functools
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rrm_env import baselines
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.cases import Case
from rrm_env.study.parcel import Parcel
from rrm_env.study.policies import Entrant, entrant
from rrm_env.study.provenance import code_digest, versions
from rrm_env.study.units import Unit, cut


@dataclass(frozen=True)
class Entry:
    """One policy's work in one case."""

    entrant: Entrant
    units: list[Unit]


@dataclass(frozen=True)
class Contest:
    """All the work of one case. `random` and `reference` are the ends of the score."""

    case: Case
    shown: list[Entry]
    random: Entry | None
    reference: Entry | None
    bound: list[Unit]

    @property
    def entries(self) -> list[Entry]:
        """Those shown, and those that run only for the score."""
        shown = {entry.entrant.digest for entry in self.shown}
        ends = {end.entrant.digest: end for end in (self.random, self.reference) if end}
        return [*self.shown, *(end for digest, end in ends.items() if digest not in shown)]

    @property
    def units(self) -> list[Unit]:
        """Every unit, the bound's included."""
        return [*(unit for entry in self.entries for unit in entry.units), *self.bound]


def plan(
    cases: Sequence[Case],
    chosen: Sequence[Entrant] | None,
    seeds: range,
    bound: bool,
    say: Callable[[str], None],
) -> list[Contest]:
    """With none chosen, every baseline that fits. A chosen policy must fit at least one case."""
    baseline = functools.cache(entrant)
    misfits = [{one.label: _misfit(one, case.scenario) for one in chosen or ()} for case in cases]
    for one in chosen or ():
        if all(faults[one.label] for faults in misfits):
            raise ValueError(misfits[0][one.label])
    contests = []
    for case, faults in zip(cases, misfits, strict=True):
        scenario, parcel = case.scenario, Parcel(case.scenario)
        for label in filter(faults.get, faults):
            say(f"{case.title}: {label} is left out: {faults[label]}")
        if chosen is None:
            shown = [baseline(name) for name in baselines.names(scenario)]
        else:
            shown = [one for one in chosen if not faults[one.label]]
        ends: list[Entry | None] = [None, None]
        if shown:
            ends[0] = _entry(baseline("random"), scenario, parcel, seeds)
            try:
                baselines.make(scenario.reference, scenario)
                ends[1] = _entry(baseline(scenario.reference), scenario, parcel, seeds)
            except ValueError as error:
                say(f"{case.title}: no score (--set reference=NAME picks another reference): {error}")
        entries = [_entry(one, scenario, parcel, seeds) for one in shown]
        bounds = _units(None, scenario, parcel, seeds) if bound and shown else []
        contests.append(Contest(case, entries, ends[0], ends[1], bounds))
    return contests


def _misfit(one: Entrant, scenario: Scenario) -> str | None:
    try:
        one.builder.open()(scenario)
    except ValueError as error:
        return str(error) or f"{one.label} refuses {scenario.name}"
    except Exception:
        return None  # not a refusal but a fault, which the policy's units will report
    return None


def _entry(one: Entrant, scenario: Scenario, parcel: Parcel[Scenario], seeds: range) -> Entry:
    return Entry(one, _units(one, scenario, parcel, seeds))


def _units(one: Entrant | None, scenario: Scenario, parcel: Parcel[Scenario], seeds: range) -> list[Unit]:
    fixed = code_digest(), versions(), parcel.digest, one.digest if one else "bound"
    return [
        Unit(
            hashlib.sha256(repr((fixed, part)).encode()).hexdigest(),
            parcel,
            one.builder if one else None,
            part,
        )
        for part in cut(scenario, seeds)
    ]
