"""The `rrm trace` command."""

from pathlib import Path
from typing import Annotated

import typer

from rrm_env.cli.options import TraceColumn, TracePeriod, TraceTimeColumn, TraceUnit, reader_options
from rrm_env.names import unknown
from rrm_env.scenario.overrides import parse
from rrm_env.study.log_summary import summary
from rrm_env.traces import read_trace
from rrm_env.traces.log import read_users
from rrm_env.traces.options import Options


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A log of SNR or CQI.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw the channels, as PNG, PDF or SVG.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Another option, as in trace.where=rnti=70. Repeatable."
        ),
    ] = None,
    trace_column: TraceColumn = None,
    trace_unit: TraceUnit = None,
    trace_period: TracePeriod = None,
    trace_time_column: TraceTimeColumn = None,
) -> None:
    """Show how a channel log is read: its users, unit, period and range, and what was filled or cut.

    The options are those that replay the log in `rrm bench` and `rrm train`.
    """
    options = parse(setting.strip().removeprefix("trace.") for setting in settings or ())
    known = [f"trace.{name}" for name in read_trace.__kwdefaults__ or ()]
    for name in options:
        if f"trace.{name}" not in known:
            raise ValueError(unknown("key", f"trace.{name}", known))
    options |= reader_options(trace_column, trace_unit, trace_period, trace_time_column)
    if out is not None and out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--out must end in .png, .pdf or .svg, not {out.name!r}")

    users = read_users(file, Options(**options))
    print(summary(file.name, users))
    if out is not None:
        from rrm_env.study.report.channels import channels

        out.parent.mkdir(parents=True, exist_ok=True)
        channels(file.name, users).savefig(out, dpi=150)
        print(f"\nThe plot is in {out}")
