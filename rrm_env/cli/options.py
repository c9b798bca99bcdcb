"""The options that every verb with a scenario shares: `--set` and the `--trace` family."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from rrm_env.cli.console import note
from rrm_env.names import unknown
from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.overrides import Data, merge, override_keys, parse
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.execution.user_code import with_functions
from rrm_env.world.logs import new_log_notes, with_traces_read

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A name from `rrm list`, or a TOML file.")
]
Episodes = Annotated[int, typer.Option(metavar="N", help="Episodes for each scenario and policy.")]
Seed = Annotated[int, typer.Option(metavar="N", help="Episode i is env.reset(seed=N + i).")]
Jobs = Annotated[int, typer.Option("--jobs", "-j", metavar="N", help="Processes, or -1 for one a core.")]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask scheduler, as in tcp://host:8786.")
]
Bound = Annotated[bool, typer.Option(help="Compute the upper bound, where the scenario has one.")]
CostlyBound = Annotated[
    bool, typer.Option("--costly-bound", help="Also the bound for queues, which takes seconds an episode.")
]
Json = Annotated[bool, typer.Option("--json", help="Print a JSON list in place of the table.")]
TraceColumn = Annotated[
    str | None, typer.Option(metavar="NAME", help="The log's SNR or CQI column, by name or index.")
]
TraceUnit = Annotated[str | None, typer.Option(metavar="db|cqi|linear", help="What the log's values are.")]
TracePeriod = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="The time between the log's samples.")
]
TraceTimeColumn = Annotated[
    str | None, typer.Option(metavar="NAME", help="The log's time column, by name or index, or none.")
]


def _overrides(
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Change the scenario, as in users=8 or penalty=mine.py:my_penalty. Repeatable.",
        ),
    ] = None,
    trace: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Replay the channels of the users in a log. Repeatable."),
    ] = None,
    trace_column: TraceColumn = None,
    trace_unit: TraceUnit = None,
    trace_period: TracePeriod = None,
    trace_time_column: TraceTimeColumn = None,
    trace_fading: Annotated[
        bool, typer.Option("--trace-fading", help="Lay the scenario's fast fading over the log.")
    ] = False,
) -> Data:
    overrides = with_functions(parse(settings or ()))
    replay: Data = {"files": trace} if trace else {}
    replay |= reader_options(trace_column, trace_unit, trace_period, trace_time_column)
    if trace_fading:
        replay["fading"] = True
    return merge(overrides, {"trace": replay}) if replay else overrides


def reader_options(column: str | None, unit: str | None, period_s: float | None, time: str | None) -> Data:
    """The `--trace-*` options that were given, under the reader's names for them."""
    options = {"column": column, "unit": unit, "period_s": period_s, "time_column": time}
    return {key: value for key, value in options.items() if value is not None}


def scenario_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a verb the shared options. It receives them as its keyword-only parameter `overrides`."""
    shared = inspect.signature(_overrides).parameters
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "overrides"]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]

    @functools.wraps(command)
    def verb(**arguments: Any) -> None:
        overrides = _overrides(**{name: arguments.pop(name) for name in shared})
        command(**arguments, overrides=overrides)

    vars(verb)["__signature__"] = inspect.Signature(parameters)
    verb.__annotations__ = {p.name: p.annotation for p in parameters}
    return verb


def check_overrides(sources: Iterable[str], overrides: Data, swept: Iterable[str] = ()) -> None:
    """Refuse keys that no scenario has, and trace options that have no log to apply to."""
    keys = override_keys()
    for key in overrides:
        if key not in keys:
            raise ValueError(unknown("key", key, keys))
    replay = overrides.get("trace")
    if isinstance(replay, dict) and "files" not in replay and "trace.files" not in swept:
        for source in sources:
            if not load_scenario(source).trace.files:
                raise ValueError("the trace options need a log to apply to; give --trace FILE")


def open_scenario(source: str, overrides: Data) -> Scenario:
    """The scenario with its overrides and its traces read. Tells what the reader filled in or assumed."""
    check_overrides([source], overrides)
    scenario = with_traces_read(load_scenario(source, **overrides))
    for remark in new_log_notes(scenario):
        note(remark)
    return scenario


def prepare_page(out: Path, usual_name: str) -> None:
    """Check that `--out` names a page and not a folder, and make the folder that will hold it."""
    if out.is_dir():
        raise ValueError(f"{out} is a folder; --out names the page, as in {out / usual_name}")
    out.parent.mkdir(parents=True, exist_ok=True)
