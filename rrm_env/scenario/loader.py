"""Finds, reads, checks and writes scenarios."""

import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from rrm_env.names import unknown
from rrm_env.scenario.network import HEXAGONAL_KEYS, SECTORISED_KEYS
from rrm_env.scenario.overrides import Data, added_groups, apply, override_keys, plain
from rrm_env.scenario.scenario import DEFAULT_ACTION, FORMATS, Scenario
from rrm_env.scenario.section import explain
from rrm_env.scenario.tasks import TASKS, built_in_scenarios, rules_of, with_origin
from rrm_env.scenario.users import SLICE_KEYS
from rrm_env.text import read_text

_MAX_BYTES = 1_000_000

ScenarioSource = str | os.PathLike[str] | Scenario | Mapping[str, Any]


class UnknownKeywordError(ValueError, TypeError):
    """Libraries such as TorchRL try a keyword, and expect what Python raises if a function lacks it."""


def load_scenario(source: ScenarioSource, /, **overrides: Any) -> Scenario:
    """A built-in scenario by name or id, a TOML file or its data as a dict, or a scenario, with overrides.

    An override is a key of `Scenario`, and tables merge key by key: `cell={"power_w": 5.0}`. Also, `users`
    scales the groups in proportion, `load` is short for `randomize.load`, and `traffic`, `utility` and `stay`
    go to every group.
    """
    if isinstance(source, Scenario):
        if not overrides:
            return source
        data, label = apply({}, plain(source)), source.name
    elif isinstance(source, str | os.PathLike):
        data, label = _read(source), os.fspath(source)
    elif isinstance(source, Mapping) and "groups" in source:  # without them, it is only overrides
        data, label = with_origin(apply({}, source)), str(source.get("name", "the scenario"))
    else:
        raise ValueError(f"a scenario is a name, a path or a Scenario, not {type(source).__name__}")
    keys = override_keys()
    if wrong := [key for key in overrides if key not in keys]:
        raise UnknownKeywordError(
            f"{label}: {unknown('key', wrong[0], keys)} (unexpected keyword argument {wrong[0]!r})"
        )
    try:
        added = added_groups(data, overrides)
        for name, existing in added.items():
            if existing is not None:
                raise ValueError(unknown("group", name, [existing]))
        data = apply(data, overrides)
        if wrong := [key for key in data if key not in keys]:
            raise ValueError(unknown("key", wrong[0], keys))
        task = rules_of(data.get("action", DEFAULT_ACTION))
        if "decision_frames" in overrides and not task.holds_decisions(data.get("format", 1)):
            data["format"] = 2
        groups = [{**group, "name": name} for name, group in data["groups"].items()]
        scenario = Scenario.model_validate({**data, "groups": groups})
        _check_effect(scenario, plain(overrides))
    except ValidationError as error:
        raise ValueError(f"{label}: {explain(error, {'groups': list(data['groups'])})}") from None
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None
    for name in added:
        others = ", ".join(group.name for group in scenario.groups if group.name not in added)
        kind = next(group.traffic.kind for group in scenario.groups if group.name == name)
        warnings.warn(
            f"{label}: the overrides add the group {name!r}, with {kind!r} traffic, beside {others}",
            stacklevel=2,
        )
    return scenario


def _check_effect(scenario: Scenario, overrides: Data) -> None:
    """Refuse an override that would change nothing in this scenario."""
    if "snr_db" in overrides.get("channel", {}) and scenario.channel.path_loss != "none":
        raise ValueError("channel.snr_db counts only where path_loss is 'none'; change noise_dbm instead")
    for other in TASKS.values():
        if other.table and other.name in overrides and other is not rules_of(scenario.action):
            modes = " or ".join(map(repr, other.modes))
            raise ValueError(f"{other.name} counts only in that task; also give action={modes}")
    if "scheduler" in (overrides.get("energy") or ()) and scenario.action != "sleep":
        raise ValueError("energy.scheduler counts only in that task; also give action='sleep'")
    if "scheduler" in (overrides.get("handover") or ()) and rules_of(scenario.action).name != "mobility":
        raise ValueError("handover.scheduler counts only in the mobility task; also give action='offsets'")
    if "network" in overrides and scenario.sites == 1:
        raise ValueError("network counts only with several sites; also give sites=7 or 19")
    for table, names in (HEXAGONAL_KEYS if scenario.sectorised else SECTORISED_KEYS).items():
        if idle := names & overrides.get(table, {}).keys():
            raise ValueError(f"{table}.{min(idle)} has no effect in the layout {scenario.network.layout!r}")
    if overrides.get("load") is not None and all(one.traffic.kind == "full" for one in scenario.groups):
        raise ValueError("load is a factor on the arrival rates, but every user has a full buffer")
    named = overrides.get("groups")
    for name, change in named.items() if isinstance(named, dict) else ():
        if scenario.sectorised and change.get("distance_m") is not None:
            raise ValueError(f"groups.{name}.distance_m has no effect in the layout 'tr38901'")
        if not scenario.sliced and (of_slices := change.keys() & SLICE_KEYS):
            raise ValueError(
                f"groups.{name}.{min(of_slices)} is for a slice; also give action='slices' or 'split'"
            )


def describe(scenario: Scenario) -> Data:
    """Every value of a scenario as plain data that TOML and JSON can hold.

    A Python function or a loaded trace, which no file can hold, appears as `<its name>`.
    """

    def convert(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: convert(item) for key, item in value.items() if item is not None}
        if isinstance(value, list | tuple):
            return [convert(item) for item in value]
        if isinstance(value, str | int | float):
            return value
        if hasattr(type(value), "model_fields"):
            return convert(dict(value))
        return f"<{getattr(value, 'name', None) or getattr(value, '__qualname__', type(value).__name__)}>"

    data: Data = convert(scenario)
    return {**data, "groups": {group.pop("name"): group for group in data["groups"]}}


def _read(source: str | os.PathLike[str]) -> Data:
    text = os.fspath(source)
    name = _built_in(text)
    if name is not None:
        return _read_built_in(name)
    path = Path(text)
    if not path.is_file() and not path.suffix and len(path.parts) <= 1:
        raise ValueError(unknown("scenario", text, built_in_scenarios()))
    content = read_text(path, max_bytes=_MAX_BYTES)
    try:
        data = tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    if str(data.get("format", 1)) not in map(str, FORMATS):
        raise ValueError(
            f"{path} has format {data['format']!r}; this rrm-env reads formats up to {FORMATS[-1]}"
        )
    base = data.pop("base", None)
    start = {}
    if base is not None:
        if (name := _built_in(str(base))) is None:
            raise ValueError(f"{path}: {unknown('base', base, built_in_scenarios())}")
        start = _read_built_in(name)
    for added, existing in added_groups(start, data).items():
        if existing is not None:  # Earlier releases read such a file, so it must still open.
            warnings.warn(
                f"{path} adds the group {added!r} beside {existing!r}; is it misspelt?", stacklevel=3
            )
    try:
        return _beside(path, with_origin(apply(start, {"name": path.stem, **data})))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _built_in(text: str) -> str | None:
    wanted = re.sub(r"^(rrm_env:)?rrm_env/|-v0$", "", text).lower()
    return next((name for name in built_in_scenarios() if name.lower() == wanted), None)


def _read_built_in(name: str) -> Data:
    path = built_in_scenarios()[name]
    data, tuned = tomllib.loads(path.read_text(encoding="utf-8")), path.parent / "tuned" / path.name
    if tuned.is_file():
        data |= tomllib.loads(tuned.read_text(encoding="utf-8"))
    return apply({}, {"name": name, "origin": name, **data})


def _beside(path: Path, data: Data) -> Data:
    """Take a file's relative paths of channel and packet logs from the file's own folder."""

    def moved(table: Any) -> Any:
        if not isinstance(table, dict) or not (files := table.get("files")):
            return table
        listed = files if isinstance(files, list | tuple) else [files]
        return {
            **table,
            "files": [str(path.parent / file) if isinstance(file, str) else file for file in listed],
        }

    groups = {
        name: group | {"traffic": moved(group["traffic"])} if "traffic" in group else group
        for name, group in data["groups"].items()
    }
    return data | {"groups": groups} | ({"trace": moved(data["trace"])} if "trace" in data else {})
