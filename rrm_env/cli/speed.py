"""The `rrm speed` command."""

import json as json_module
from dataclasses import asdict
from typing import Annotated

import typer

from rrm_env.cli.console import note
from rrm_env.cli.options import Json
from rrm_env.study.execution.provenance import machine


def command(
    sections: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SECTION]...",
            help="frames, slicing, energy, sites, mobility, external, ns3, solvers, threads, training, "
            "scaling, footprint, compiling or soak. By default all but soak.",
        ),
    ] = None,
    repeats: Annotated[int, typer.Option(min=1, help="Timings of each case; the least counts.")] = 5,
    json: Json = False,
) -> None:
    """Time the simulator and its experts beside CartPole and plain NumPy. Run it on an idle machine."""
    from rrm_env.study.speed import measure, table

    measurements = []
    for measurement in measure(sections or (), repeats):
        note(f"measured: {measurement.case}")
        measurements.append(measurement)
    if json:
        print(json_module.dumps([asdict(one) | {"met": one.met} for one in measurements], indent=2))
    else:
        print(f"{table(measurements)}\n\n{machine()}")
