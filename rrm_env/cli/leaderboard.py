"""`rrm leaderboard`."""

from pathlib import Path
from typing import Annotated

import typer

from rrm_env.cli import options
from rrm_env.cli.console import note
from rrm_env.files import write_text
from rrm_env.scenario.overrides import Data
from rrm_env.scenario.tasks import built_in_scenarios
from rrm_env.study.benchmark.command import bench_command
from rrm_env.study.benchmark.run import bench
from rrm_env.study.report.markdown import leaderboard_page


@options.scenario_options
def command(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SCENARIO]...", help="Only these, in place of every built-in scenario."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The Markdown page.")] = Path("leaderboard.md"),
    work: Annotated[
        Path, typer.Option(metavar="DIR", help="The result folder, from which a rerun resumes.")
    ] = Path("results/leaderboard"),
    episodes: options.Episodes = 50,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    cluster: options.Cluster = None,
    bound: options.Bound = True,
    costly_bound: options.CostlyBound = False,
    *,
    overrides: Data,
) -> None:
    """Write one Markdown page of every scenario, with every baseline and shipped agent that fits it."""
    sources = scenarios or list(built_in_scenarios())
    options.check_overrides(sources, overrides)
    options.prepare_page(out, "leaderboard.md")
    results = bench(
        sources,
        episodes=episodes,
        seed=seed,
        jobs=jobs,
        out=work,
        cluster=cluster,
        bound=bound,
        costly_bound=costly_bound,
        **overrides,
    )
    if results.failures:
        note(f"{out} was not written; run this again once the failures are mended")
        raise typer.Exit(1)
    seeds = range(seed, seed + episodes)
    each = [bench_command([source], [], seeds, {}, overrides, bound, costly_bound) for source in sources]
    verb = ["leaderboard", "--out", str(out)]
    whole = bench_command(scenarios or [], [], seeds, {}, overrides, bound, costly_bound, verb)
    commands = dict(zip(results.settings.scenarios, each, strict=True))
    write_text(out, leaderboard_page(results, whole, commands))
    note(f"wrote {out}")
