"""`rrm leaderboard`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from rrm_env.cli import options
from rrm_env.cli.console import note
from rrm_env.files import write_text
from rrm_env.scenario.loader import load_scenario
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
    queue_episodes: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="The episodes of scenarios with queues, whose rewards vary more. By default, the same.",
        ),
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
    counts = [
        episodes if load_scenario(source, **overrides).full_buffer else queue_episodes or episodes
        for source in sources
    ]
    parts, commands = [], {}
    for count in dict.fromkeys(counts):
        chosen = [source for source, own in zip(sources, counts, strict=True) if own == count]
        folder = work if count == episodes else work / "queues"
        settings: dict[str, Any] = {
            "seed": seed,
            "jobs": jobs,
            "cluster": cluster,
            "bound": bound,
            "costly_bound": costly_bound,
        }
        parts.append(bench(chosen, episodes=count, out=folder, **settings, **overrides))
        for title, source in zip(parts[-1].settings.scenarios, chosen, strict=True):
            commands[title] = bench_command(
                [source], [], range(seed, seed + count), {}, overrides, bound, costly_bound
            )
    results = replace(
        parts[0],
        rows=[row for part in parts for row in part],
        failures=[failure for part in parts for failure in part.failures],
        notes=[remark for part in parts for remark in part.notes],
        settings=replace(
            parts[0].settings, scenarios={k: v for one in parts for k, v in one.settings.scenarios.items()}
        ),
    )
    if results.failures:
        note(f"{out} was not written; run this again once the failures are mended")
        raise typer.Exit(1)
    verb = [
        "leaderboard",
        "--out",
        str(out),
        *(["--queue-episodes", str(queue_episodes)] if queue_episodes else []),
    ]
    whole = bench_command(
        scenarios or [], [], range(seed, seed + episodes), {}, overrides, bound, costly_bound, verb
    )
    write_text(out, leaderboard_page(results, whole, commands))
    note(f"wrote {out}")
