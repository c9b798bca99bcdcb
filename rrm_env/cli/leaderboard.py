"""`rrm leaderboard`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from rrm_env.cli import options
from rrm_env.cli.console import note, resumable
from rrm_env.files import write_text
from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.overrides import Data
from rrm_env.scenario.tasks import built_in_scenarios
from rrm_env.study.benchmark.command import bench_command
from rrm_env.study.benchmark.results import joined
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
    queue_episodes: Annotated[
        int | None,
        typer.Option(min=1, help="The episodes of the scenarios with queues, whose rewards vary more."),
    ] = None,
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
    by_count: dict[int, list[str]] = {}
    for source in sources:
        has_queues = not load_scenario(source, **overrides).full_buffer
        by_count.setdefault(queue_episodes if queue_episodes and has_queues else episodes, []).append(source)

    def command_line(names: list[str], count: int, *verb: str) -> str | None:
        return bench_command(names, [], range(seed, seed + count), {}, overrides, bound, costly_bound, verb)

    run = partial(bench, seed=seed, jobs=jobs, cluster=cluster, bound=bound, costly_bound=costly_bound)
    parts, commands = [], dict[str, str | None]()
    for count, chosen in by_count.items():
        folder = work if count == episodes else work / "queues"
        with resumable(f"{work} holds the finished episodes"):
            parts.append(run(chosen, episodes=count, out=folder, **overrides))
        lines = [command_line([source], count, "bench") for source in chosen]
        commands |= dict(zip(parts[-1].settings.scenarios, lines, strict=True))
    results = joined(parts)
    if results.failures:
        note(f"{out} was not written; run this again once the failures are mended")
        raise typer.Exit(1)
    more = ["--queue-episodes", str(queue_episodes)] if queue_episodes else []
    whole = command_line(scenarios or [], episodes, "leaderboard", "--out", str(out), *more)
    write_text(out, leaderboard_page(results, whole, commands))
    note(f"wrote {out}")
