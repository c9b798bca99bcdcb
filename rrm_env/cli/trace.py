"""The `rrm trace` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rrm_env.cli.options import TraceColumn, TracePeriod, TraceTimeColumn, TraceUnit, reader_options
from rrm_env.names import unknown
from rrm_env.scenario.overrides import Data, parse


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A log of SNR, of CQI or of packets.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw the log, as PNG, PDF or SVG.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Another option, as in trace.where=rnti=70, or traffic.time_unit=ms. Repeatable.",
        ),
    ] = None,
    packets: Annotated[
        bool, typer.Option("--packets", help="Read it as packets, if its header does not show that.")
    ] = False,
    trace_column: TraceColumn = None,
    trace_unit: TraceUnit = None,
    trace_period: TracePeriod = None,
    trace_time_column: TraceTimeColumn = None,
) -> None:
    """Show how a log is read: its users or flows, their ranges or rates, and what was assumed.

    The options are those that replay the log in `rrm bench` and `rrm train`.
    """
    from rrm_env.study.log_summary import packet_summary, summary
    from rrm_env.traces.channels import read_users
    from rrm_env.traces.headings import is_size
    from rrm_env.traces.options import Options
    from rrm_env.traces.packets import read_flows

    if out is not None and out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"--out must end in .png, .pdf or .svg, not {out.name!r}")
    texts = [setting.strip() for setting in settings or ()]
    options = parse(text.removeprefix("trace.").removeprefix("traffic.") for text in texts)
    options |= reader_options(trace_column, trace_unit, trace_period, trace_time_column)
    packets = packets or any(text.startswith("traffic.") for text in texts)
    names = None if packets or {"column", "unit"} & options.keys() else _names_without_a_channel(file)
    packets = packets or any(map(is_size, names or ()))
    _check_keys(options, packets)
    found: Any
    if packets:
        found = read_flows(
            file, Options(options.pop("size_column", None), **options, packets=True, warns=False)
        )
    else:
        try:
            found = read_users(file, Options(**options, warns=False))
        except ValueError as error:
            raise ValueError(f"{error}{'; if it is a packet log, add --packets' if names else ''}") from None
    print((packet_summary if packets else summary)(file.name, found))
    if out is not None:
        from rrm_env.study.report.channels import channels, flows

        out.parent.mkdir(parents=True, exist_ok=True)
        (flows if packets else channels)(file.name, found).savefig(out, dpi=150)
        print(f"\nThe plot is in {out}")


def _check_keys(options: Data, packets: bool) -> None:
    from rrm_env.traces.reader import read_packets, read_trace

    table, reader = ("traffic", read_packets) if packets else ("trace", read_trace)
    known = [f"{table}.{name}" for name in reader.__kwdefaults__ or ()]
    for name in options:
        if f"{table}.{name}" not in known:
            raise ValueError(unknown("key", f"{table}.{name}", known))


def _names_without_a_channel(file: Path) -> list[str] | None:
    """The names of a table's columns, unless one is that of an SNR or a CQI."""
    from rrm_env.traces.headings import quantity
    from rrm_env.traces.log import tables_of
    from rrm_env.traces.options import Options

    try:
        with tables_of(file, Options(packets=True, warns=False), []) as (table, *_):
            return None if any(map(quantity, table.names)) else table.names
    except ValueError:  # Reading it as a channel then names the cause.
        return None
