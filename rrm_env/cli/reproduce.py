"""`rrm reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from rrm_env.cli.console import late_bar, note
from rrm_env.cli.options import Jobs


def command(
    papers: Annotated[
        list[str] | None, typer.Argument(metavar="[PAPER]...", help="A, B, C, D or E. By default all.")
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Use the papers' own sizes. D takes hours.")] = False,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the tables, figures and page.")] = Path(
        "reproduction"
    ),
    jobs: Jobs = 1,
    redraw: Annotated[
        bool, typer.Option("--redraw", help="Measure nothing; draw again from the tables in DIR.")
    ] = False,
) -> None:
    """Run the five papers' experiments, and check each claim against the result."""
    from rrm_env.study.reproduce import reproduce

    with late_bar() as show:
        done = reproduce(papers or (), out, "full" if full else "default", jobs, redraw, show)
    for one in done.values():
        print(f"{one.paper.letter}. {one.paper.title}")
        for verdict in one.verdicts:
            print(f"  {verdict.word:7}  {verdict.claim.says} ({verdict.claim.source})")
            print(f"  {'':7}  measured: {verdict.measured}")
    note(f"wrote {out / 'reproduction.md'}")
