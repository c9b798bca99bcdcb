"""The `rrm bench` command."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from rrm_env.cli import options
from rrm_env.cli.console import note, resumable
from rrm_env.scenario.overrides import Data
from rrm_env.study.benchmark.cases import parse_sweep
from rrm_env.study.benchmark.run import EPISODES, bench
from rrm_env.study.execution.user_code import with_functions
from rrm_env.study.simulators import OURS


@options.scenario_options
def command(
    scenarios: Annotated[
        list[str], typer.Argument(metavar="SCENARIO...", help="Names from `rrm list`, or TOML files.")
    ],
    policy: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            "-p",
            metavar="POLICY",
            help="A baseline (pf, or pf:fairness=2), a run folder, model.zip, module:function or "
            "file.py:function. Repeatable. Without it, every baseline that fits.",
        ),
    ] = None,
    episodes: options.Episodes = EPISODES,
    seed: options.Seed = 0,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,...", help="Run each value, as in users=10,20,40. Repeat for a grid."),
    ] = None,
    plot: Annotated[
        list[str] | None,
        typer.Option(metavar="METRIC", help="Draw this along the sweep for a paper, as in loss. Repeatable."),
    ] = None,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
    bound: options.Bound = True,
    costly_bound: options.CostlyBound = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write tables, figures and a report here. A rerun resumes from it."),
    ] = None,
    json: options.Json = False,
    simulator: Annotated[
        str,
        typer.Option(metavar="rrm|ns3", help="Play in this package's simulator, or in ns-3's LTE module."),
    ] = OURS,
    tune: Annotated[
        bool, typer.Option("--tune", help="First tune the baselines at each point, which can take minutes.")
    ] = False,
    *,
    overrides: Data,
) -> None:
    """Compare policies on the same episodes. If one fails, the others are shown and the status is 1."""
    axes = {
        key: [with_functions(value, key) for value in values]
        for key, values in parse_sweep(sweep or ()).items()
    }
    options.check_overrides(scenarios, overrides, swept=axes)
    kept = None if out is None else f"{out} holds the finished episodes"
    # A user's module may print as it is imported.
    with resumable(kept), contextlib.redirect_stdout(sys.stderr):
        results = bench(
            scenarios,
            policy or None,
            episodes=episodes,
            seed=seed,
            jobs=jobs,
            out=out,
            cluster=cluster,
            sweep=axes,
            bound=bound,
            costly_bound=costly_bound,
            simulator=simulator,
            plot=plot or (),
            tune=tune,
            **overrides,
        )
    print(results.to_json() if json else results.table())
    if out is not None:
        note(f"wrote {out / 'report.html'}, with the tables and figures beside it")
    if results.failures:
        raise typer.Exit(1)
