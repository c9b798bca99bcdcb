"""`bench`: every policy on the same episodes of every scenario."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from rrm_env import baselines
from rrm_env.baselines.bounds.lookup import is_costly
from rrm_env.names import unknown
from rrm_env.ns3 import build
from rrm_env.ns3.limits import carrier
from rrm_env.scenario.loader import ScenarioSource, describe
from rrm_env.scenario.overrides import plain
from rrm_env.scenario.scenario import Scenario
from rrm_env.seeds import for_testing
from rrm_env.study.benchmark.cases import Case, cases, shown, sweep_axes
from rrm_env.study.benchmark.command import bench_command, leaves
from rrm_env.study.benchmark.folder import prepare, save_results
from rrm_env.study.benchmark.measures import OF_THE_REWARD, has_values
from rrm_env.study.benchmark.plan import Comparison, plan
from rrm_env.study.benchmark.results import BOUND_LEFT_OUT, NO_BOUND, Results, Settings
from rrm_env.study.benchmark.scoring import failures_of, reference_row, rows_of
from rrm_env.study.display import progress_bar
from rrm_env.study.episodes import run_episodes
from rrm_env.study.execution.provenance import code_digest, machine, versions
from rrm_env.study.execution.store import Store
from rrm_env.study.execution.units import Fault, Outcome, Unit
from rrm_env.study.execution.workers import Finished, checked_jobs, on_cluster, on_cores
from rrm_env.study.policies import candidates
from rrm_env.study.simulators import NS3, OURS, simulator_class
from rrm_env.study.tuning import with_tuned_baselines
from rrm_env.world.logs import log_notes

EPISODES = 20
MAX_EPISODES = 100_000


def bench(
    scenarios: ScenarioSource | Iterable[ScenarioSource],
    policies: Any = None,
    *,
    episodes: int = EPISODES,
    seed: int = 0,
    jobs: int = 1,
    out: str | os.PathLike[str] | None = None,
    cluster: str | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    bound: bool = True,
    costly_bound: bool = False,
    quiet: bool = False,
    simulator: str = OURS,
    plot: str | Iterable[str] = (),
    tune: bool = False,
    **overrides: Any,
) -> Results:
    """Compare policies on the episodes `env.reset(seed=seed + i)` of each scenario.

    `policies` is one policy, a list, or a dict of names to policies; None is every baseline that fits.
    A policy is a baseline's name, a run folder, "module:function", a `Policy` or its class, a function from a
    report or an observation to an `Allocation` or an action, a Stable-Baselines3 model or its .zip, or an
    `Agent` for a model that needs wrappers or saved statistics. One that raises is listed in `failures`, and
    the others' rows are kept.

    `sweep` maps keys such as "cell.power_w" to their values, and other keywords override the scenarios.
    `jobs` is a number of processes, or -1 for one a core; `cluster` is a Dask scheduler's address.
    `out` is a folder for the tables and the report, and for finished work, from which a rerun resumes.
    `bound` computes the upper bound where that is quick. With finite queues, sessions or block errors it
    takes seconds for each episode, and needs `costly_bound`. `quiet` keeps the progress bar and the notes off
    standard error. `simulator="ns3"` plays the same episodes in ns-3, whose own schedulers then count as
    baselines. `plot` names metrics, such as "loss", which the report then draws along the sweep as a figure
    for a paper. `tune` first tunes the baselines for each scenario and point of the sweep, as `rrm tune`
    does, on validation episodes. That can take minutes for each.
    """
    simulator_class(simulator)
    if cluster is not None and jobs != 1:
        raise ValueError("jobs and cluster are two places to run; give only one")
    seeds = for_testing(seed, episodes)
    if len(seeds) > MAX_EPISODES:
        raise ValueError(f"episodes must be at most {MAX_EPISODES:,}, not {episodes:,}")
    jobs = checked_jobs(jobs)
    single = isinstance(scenarios, str | os.PathLike | Scenario | Mapping)
    sources: list[Any] = [scenarios] if single else list(scenarios)  # type: ignore[arg-type]
    axes, notes = sweep_axes(sweep or {}), []

    def tell(message: str) -> None:
        if not quiet:
            print(message, file=sys.stderr)

    def say(message: str) -> None:
        if message not in notes:
            notes.append(message)
            tell(message)

    grid = cases(sources, axes, overrides)
    plot = _checked_plot(plot, grid, axes, out)
    used = dict(versions())
    if simulator == NS3:
        for case in grid:
            carrier(case.scenario)
        used["ns-3"] = build.version()
        tested = "" if used["ns-3"] in build.TESTED_VERSIONS else ", a version that we have not tested"
        say(f"The episodes are played in ns-3 {used['ns-3']}{tested}.")
    chosen = None if policies is None else candidates(policies)
    if tune:
        named = None if chosen is None else [one.argument or "" for one in chosen]
        with progress_bar(not quiet) as bar:
            grid = [
                replace(case, scenario=with_tuned_baselines(case.scenario, named, jobs))
                for case in bar.track(grid, description="Tuning")
            ]
    comparisons = plan(grid, chosen, seeds, bound, costly_bound, say, simulator)
    if bound and not costly_bound and (costly := [case.name for case in grid if is_costly(case.scenario)]):
        notes.append(f"{', '.join(dict.fromkeys(costly))}: {BOUND_LEFT_OUT}")
    if bound and (networks := [case.name for case in grid if case.scenario.sites > 1]):
        notes.append(f"{', '.join(dict.fromkeys(networks))}: {NO_BOUND}")
    for remark in (note for case in grid for note in log_notes(case.scenario)):
        say(remark)
    _check_portable(comparisons, jobs > 1 or cluster is not None, tell)
    store = None if out is None else Store(prepare(Path(out)))

    def run(units: Sequence[Unit]) -> Finished:
        return on_cores(units, jobs) if cluster is None else on_cluster(units, cluster, tell)

    units = [unit for comparison in comparisons for unit in comparison.units]
    outcomes = _finish(units, run, store, tell, quiet)
    rows = [row for comparison in comparisons for row in rows_of(comparison, outcomes, say)]
    for name in plot:
        if not has_values(name, rows):
            say(f"plot: no policy has a value of {name}, so it is not drawn")
    failures = [failure for comparison in comparisons for failure in failures_of(comparison, outcomes)]
    for failure in failures:
        tell(str(failure))
    arguments = [one.argument for one in chosen or ()]
    played = [entry.candidate for comparison in comparisons for entry in comparison.shown]
    settings = Settings(
        command=bench_command(
            sources,
            arguments,
            seeds,
            axes,
            overrides,
            bound,
            costly_bound,
            simulator=simulator,
            plot=plot,
            tune=tune,
        ),
        episodes=len(seeds),
        seed=seeds[0],
        scenarios={case.title: describe(case.scenario) for case in grid},
        policies={one.label: one.digest for one in played},
        code=code_digest(),
        versions=used,
        machine=machine() if cluster is None else "a Dask cluster",
        overrides={key: shown(value) for key, value in leaves(plain(overrides))},
        plot=plot,
    )
    references = [row for comparison in comparisons for row in reference_row(comparison, outcomes)]
    results = Results(rows, failures, notes, settings, references)
    if out is not None:
        save_results(results, out)
    return results


def _checked_plot(plot: Any, grid: Sequence[Case], axes: Mapping[str, list[Any]], out: object) -> list[str]:
    """The names of what to draw, which are checked before any episode is played."""
    if not isinstance(plot, Iterable):
        raise ValueError(f"plot must name metrics, as in plot=['loss', 'delay_mean_s'], not {plot!r}")
    names = list(dict.fromkeys([plot] if isinstance(plot, str) else map(str, plot)))
    if not names:
        return names
    known = list(
        dict.fromkeys([*OF_THE_REWARD, *(name for case in grid for name in _metrics_of(case.scenario))])
    )
    for name in names:
        if name not in known:
            raise ValueError(f"plot: {unknown('metric', name, known)}")
    if max(map(len, axes.values()), default=0) < 2:
        raise ValueError(
            "plot draws metrics along a sweep; add one of several values, as in --sweep users=8,16,24"
        )
    if out is None:
        raise ValueError("plot draws into a result folder; name one with --out (out=...)")
    return names


def _metrics_of(scenario: Scenario) -> list[str]:
    """The names of a scenario's metrics, from an episode of one frame."""
    short = scenario.model_copy(update={"frames": 1})
    return list(run_episodes(short, baselines.make("random", short), [0]).metrics)


def _finish(
    units: Sequence[Unit],
    run: Callable[[Sequence[Unit]], Finished],
    store: Store | None,
    tell: Callable[[str], None],
    quiet: bool,
) -> dict[str, Outcome]:
    """The outcome of every unit, from the store where it has one. Faults are never stored."""
    by_key = {unit.key: unit for unit in units}
    outcomes: dict[str, Outcome] = {}
    if store is not None:
        outcomes = {key: saved for key in by_key if (saved := store.get(key)) is not None}
    if outcomes:
        tell(f"resuming: {len(outcomes)} of {len(by_key)} units of work are already done")
    if pending := [unit for key, unit in by_key.items() if key not in outcomes]:
        with progress_bar(not quiet) as bar, contextlib.closing(run(pending)) as finished:
            task = bar.add_task("Episodes", total=sum(len(unit.seeds) for unit in pending))
            for key, outcome in finished:
                outcomes[key] = outcome
                if store is not None and not isinstance(outcome, Fault):
                    store.put(key, outcome)
                bar.advance(task, len(by_key[key].seeds))
    return outcomes


def _check_portable(comparisons: Sequence[Comparison], leaves: bool, tell: Callable[[str], None]) -> None:
    faults = {}
    for comparison in comparisons:
        for entry in comparison.entries:
            faults[comparison.case.name] = entry.units[0].scenario.fault
            faults[f"the policy {entry.candidate.label}"] = entry.candidate.builder.fault
    for name in filter(faults.get, faults):
        if leaves:
            raise ValueError(f"{name} cannot be sent to a worker ({faults[name]}); run it with one job")
        tell(f"{name} cannot be pickled ({faults[name]}), so a rerun will not reuse its results")
