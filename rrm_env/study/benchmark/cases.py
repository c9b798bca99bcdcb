"""The grid of a benchmark: each scenario at each point of the sweep."""

import itertools
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrm_env.envs.batch import Batch
from rrm_env.scenario.loader import ScenarioSource, load_scenario
from rrm_env.scenario.overrides import Data, merge, nest, parse_value, plain
from rrm_env.scenario.radio import Replay
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.logs import new_log_notes, with_traces_read

MAX_CASES = 1000


@dataclass(frozen=True)
class Case:
    """One scenario to run, with its traces read."""

    name: str
    point: Data  # the swept values, as JSON can hold them
    scenario: Scenario

    @property
    def title(self) -> str:
        """Its name and point."""
        return title(self.name, self.point)


def cases(sources: Sequence[ScenarioSource], axes: Mapping[str, list[Any]], overrides: Data) -> list[Case]:
    """Every scenario at every point, the last swept key changing fastest. All are checked here."""
    if not sources:
        raise ValueError("no scenario was given")
    if (size := len(sources) * math.prod(map(len, axes.values()))) > MAX_CASES:
        raise ValueError(f"the grid has {size:,} points, over the limit of {MAX_CASES:,}; sweep fewer values")
    read: dict[str, Replay] = {}
    grid: list[list[tuple[Data, Scenario]]] = []
    for source in sources:
        grid.append([])
        for values in itertools.product(*axes.values()):
            changes, point = plain(overrides), dict(zip(axes, values, strict=True))
            if not isinstance(changes.get("trace", {}), dict):
                changes["trace"] = {"files": changes["trace"] or ()}
            for key, value in point.items():
                changes = merge(changes, nest(key, value))
            scenario = _read_once(load_scenario(source, **changes), read)
            new_log_notes(scenario)  # `bench` shows and stores them, so no environment need
            Batch(scenario)  # refuses what is too large, and features that do not exist
            grid[-1].append(({key: shown(value) for key, value in point.items()}, scenario))
    names = distinct([points[0][1].name for points in grid])
    return [Case(name, *point) for name, points in zip(names, grid, strict=True) for point in points]


def sweep_axes(sweep: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Each swept key's values, as a checked list."""
    if not isinstance(sweep, Mapping):
        raise ValueError(f"sweep must map keys to their values, as in {{'users': [10, 20]}}, not {sweep!r}")
    return {key: _values(key, values) for key, values in sweep.items()}


def parse_sweep(texts: Iterable[str]) -> dict[str, list[Any]]:
    """Turn `["users=10,20", "cell.power_w=1,10"]` into each key's values."""
    sweep: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = (part.strip() for part in text.partition("="))
        if not (key and all(split_list(values))):
            raise ValueError(f"{text!r} is not of the form key=value,value, as in users=10,20,40")
        if key in sweep:
            raise ValueError(f"{key} is swept twice; give all its values at once, as in users=10,20,40")
        sweep[key] = [parse_value(value) for value in split_list(values)]
    return sweep


def split_list(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for sign in text:
        if quote or sign in "\"'":
            quote = "" if sign == quote else quote or sign
        elif sign == "," and not depth:
            parts.append("")
            continue
        else:
            depth += (sign in "[{") - (sign in "]}")
        parts[-1] += sign
    return [part.strip() for part in parts]


def title(name: str, point: Data) -> str:
    """As in "Deadline, users=10"."""
    return ", ".join([name, *(f"{key}={value_text(value)}" for key, value in point.items())])


def value_text(value: Any) -> str:
    """A swept value as text."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with "(2)", "(3)", ... after those that came before."""
    taken: list[str] = []
    for name in names:
        options = itertools.chain([name], (f"{name} ({count})" for count in itertools.count(2)))
        taken.append(next(option for option in options if option not in taken))
    return taken


def _values(key: str, values: Any) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise ValueError(f"the sweep of {key} must be a list of values, not {values!r}")
    listed = [v.tolist() if isinstance(v, np.generic | np.ndarray) else v for v in values]
    texts = [shown(value) for value in listed[: MAX_CASES + 1]]
    if not listed or any(texts.count(value) > 1 for value in texts):
        raise ValueError(f"the sweep of {key} needs at least one value, and none twice")
    return listed


def shown(value: Any) -> Any:
    """A value as JSON can hold it. A Python object becomes its name."""

    def name(thing: Any) -> str:
        if isinstance(thing, os.PathLike):
            return str(thing)
        return str(getattr(thing, "__name__", None) or getattr(thing, "name", None) or thing)

    return json.loads(json.dumps(plain(value), default=name), parse_constant=str)


def _read_once(scenario: Scenario, read: dict[str, Replay]) -> Scenario:
    """Points that replay the same files in the same way share one reading of them."""
    if not scenario.trace.files or not all(isinstance(file, str) for file in scenario.trace.files):
        return with_traces_read(scenario)
    key = repr(scenario.trace)
    scenario = with_traces_read(scenario.model_copy(update={"trace": read.get(key, scenario.trace)}))
    read[key] = scenario.trace
    return scenario
