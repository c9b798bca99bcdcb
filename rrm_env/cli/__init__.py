"""The `rrm` command. Each verb is a module of this package with a function `command`.

A verb imports torch and matplotlib inside its function, so that the others start quickly.
"""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from rrm_env import __version__
from rrm_env.cli.console import ARGUMENTS, fail, note
from rrm_env.numerics.compiling import SHOW_EACH

VERBS = (
    "list",
    "bench",
    "train",
    "record",
    "export",
    "leaderboard",
    "reproduce",
    "validate",
    "speed",
    "tune",
    "render",
    "trace",
)

_EXTRAS = {"dask": "cluster", "distributed": "cluster", "minari": "minari", "onnx": "onnx"}

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _verb in VERBS:
    app.command(_verb)(importlib.import_module(f"rrm_env.cli.{_verb}").command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rrm-env {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate OFDMA cells, train schedulers on them, and compare them with expert baselines."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit. A user's mistake ends it with one line on standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # results must print even in a legacy code page
    ARGUMENTS[:] = sys.argv[1:] if arguments is None else arguments
    os.environ.setdefault(SHOW_EACH, "1")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            app(args=arguments, prog_name="rrm")
    except ValueError as error:
        fail(str(error))
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename and error.strerror else str(error))
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package not in _EXTRAS:
            raise
        fail(f"this needs {package}; in a clone of rrm-env, run: pip install '.[{_EXTRAS[package]}]'")
