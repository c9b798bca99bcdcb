"""The `rrm validate` command."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from rrm_env.cli import options
from rrm_env.cli.console import note, resumable
from rrm_env.files import write_text
from rrm_env.study.validation.page import validation_page


def command(
    policy: Annotated[
        list[str] | None,
        typer.Option("--policy", "-p", metavar="RUN", help="A further agent for LTE. Repeatable."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The Markdown page.")] = Path("validation.md"),
    work: Annotated[
        Path, typer.Option(metavar="DIR", help="For the result folders, from which a rerun resumes.")
    ] = Path("results/validation"),
    episodes: options.Episodes = 50,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
) -> None:
    """Write one Markdown page that compares this package's simulator with ns-3. It needs ns-3."""
    options.prepare_page(out, "validation.md")
    words = ["rrm", "validate", "--out", str(out), "--episodes", str(episodes), "--seed", str(seed)]
    words += [word for run in policy or () for word in ("-p", run)]
    with resumable(f"{work} holds the finished episodes"):
        page = validation_page(policy or (), shlex.join(words), work, episodes=episodes, seed=seed, jobs=jobs)
    write_text(out, page)
    note(f"wrote {out}")
