"""The `rrm reproduce` command."""

from pathlib import Path
from typing import Annotated

import typer

from rrm_env.cli.console import lazy_progress_bar, note
from rrm_env.cli.options import Jobs


def command(
    papers: Annotated[
        list[str] | None,
        typer.Argument(metavar="[PAPER]...", help="A to F, or G for 3GPP's calibration. By default all."),
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Use the papers' own sizes. D takes hours.")] = False,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the tables, figures and page.")] = Path(
        "reproduction"
    ),
    jobs: Jobs = 1,
    redraw: Annotated[
        bool, typer.Option("--redraw", help="Measure nothing; draw again from the tables in DIR.")
    ] = False,
    missing: Annotated[
        bool, typer.Option("--missing", help="Keep the tables in DIR, and measure only those that it lacks.")
    ] = False,
) -> None:
    """Run the papers' experiments, and check each claim against the result."""
    from rrm_env.study.reproduce import reproduce
    from rrm_env.study.reproduce.verdicts import missing_experiments

    with lazy_progress_bar() as show:
        done = reproduce(papers or (), out, "full" if full else "default", jobs, redraw, show, missing)
    for one in done.values():
        print(f"{one.paper.letter}. {one.paper.title}")
        for verdict in one.verdicts:
            print(f"  {verdict.word:14}  {verdict.claim.says} ({verdict.claim.source})")
            print(f"  {'':14}  measured: {verdict.measured}")
    for letter, one in done.items():
        if names := ", ".join(experiment.name for experiment in missing_experiments(one)):
            note(f"paper {letter} has no tables of: {names}. Use --missing in place of --redraw to add them.")
    note(f"wrote {out / 'reproduction.md'}")
