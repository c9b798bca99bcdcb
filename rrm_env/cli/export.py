"""The `rrm export` command."""

from pathlib import Path
from typing import Annotated

import typer

from rrm_env import agents
from rrm_env.cli.console import note


def command(
    run: Annotated[
        str,
        typer.Argument(
            metavar="RUN", help="A run folder, a model's .zip, or a scenario's name for its shipped agent."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.onnx", help="Where to write the network.")] = Path(
        "agent.onnx"
    ),
    normalizer: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|false", help="What VecNormalize saved, if the model was trained under one."
        ),
    ] = None,
) -> None:
    """Write an agent as one ONNX file, to run it outside this package."""
    metadata = agents.export(run, out, False if str(normalizer).lower() == "false" else normalizer)
    note(
        f"wrote {out}: {metadata['columns']} columns for each row ({metadata['rows']}), "
        f"and the action '{metadata['action']}'"
    )
