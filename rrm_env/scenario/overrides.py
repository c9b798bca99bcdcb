"""Merges overrides, given as keywords or as `key.path=value` text, into a scenario's data."""

import numbers
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import BaseModel

from rrm_env.names import unknown
from rrm_env.scenario.network import SECTORS, SITE_COUNTS, value_in
from rrm_env.scenario.scenario import DEFAULT_ACTION, Scenario
from rrm_env.scenario.tasks import rules_of, task_tables
from rrm_env.scenario.users import MAX_USERS, SOURCE_KEYS

Data = dict[str, Any]

FOR_EVERY_GROUP = ("traffic", "utility", "stay")


def override_keys() -> list[str]:
    """Every key that an override may have."""
    return list(dict.fromkeys([*Scenario.model_fields, *task_tables(), "users", "load", *FOR_EVERY_GROUP]))


def apply(data: Data, overrides: Mapping[str, Any]) -> Data:
    """`data` with the overrides merged in.

    `traffic`, `utility` and `stay` go to every group, `groups` to the groups that it names (a list
    replaces them all), `users` scales the groups in proportion, and `load` is `randomize.load`.
    Where only the number of cells that share the users changes, each cell keeps as many on average.
    """
    changes = plain(overrides)
    users, named = changes.pop("users", None), changes.pop("groups", {})
    shared = {key: changes.pop(key) for key in FOR_EVERY_GROUP if key in changes}
    if not isinstance(changes.get("trace", {}), dict):
        changes["trace"] = {"files": changes["trace"] or ()}
    if "load" in changes:
        ranges = changes.get("randomize") or {}
        if not isinstance(ranges, dict) or "load" in ranges:
            raise ValueError("load is short for randomize.load; give only one of them")
        changes["randomize"] = ranges | {"load": changes.pop("load")}

    groups = data.get("groups")
    if not isinstance(named, dict) or groups is None:
        groups, named = _by_name(named) or {"users": {}}, {}
        groups = {name: merge(_spelt_out(shared), _spelt_out(group)) for name, group in groups.items()}
    else:
        groups = {name: merge(group, _spelt_out(shared)) for name, group in groups.items()}
        groups = _for_next_network(groups, _cells_of_users(data), _cells_of_users(merge(data, changes)))
    for name, change in _by_name(named).items():
        if name not in groups and "users" not in change:
            raise ValueError(unknown("group", name, groups) + " (a new group must give its users)")
        groups[name] = merge(groups.get(name, {}), _spelt_out(change))
    if users is not None:
        groups = _scale(groups, users)
    return {**merge(_for_next_task(data, changes), changes), "groups": groups}


def added_groups(data: Data, overrides: Mapping[str, Any]) -> dict[str, str | None]:
    """The groups that overrides name and `data` lacks, each with any group that only differs in its case."""
    named, existing = overrides.get("groups"), data.get("groups")
    if not isinstance(named, Mapping) or not existing:
        return {}
    by_letters = {str(name).casefold(): name for name in existing}
    return {name: by_letters.get(str(name).casefold()) for name in named if name not in existing}


def _for_next_task(data: Data, changes: Data) -> Data:
    """Where the changes choose another task, `data` without the old task's defaults."""
    old_mode, new_mode = (one.get("action", DEFAULT_ACTION) for one in (data, data | changes))
    old, new = rules_of(old_mode), rules_of(new_mode)
    kept = dict(data)
    if old.reference != new.reference:
        kept.pop("reference", None)
    has_other_default = old is not new or old.frames_of(old_mode) != new.frames_of(new_mode)
    if has_other_default and kept.get("decision_frames") == old.frames_of(old_mode):
        del kept["decision_frames"]
    return kept


def _cells_of_users(data: Data) -> int:
    """The number of cells that share the users of a scenario's data."""
    if value_in(data, "network", "layout") != "tr38901":
        return 1
    return next((SECTORS * count for count in SITE_COUNTS[1:] if data.get("sites") in (count, str(count))), 1)


def _for_next_network(groups: Data, old_cells: int, new_cells: int) -> Data:
    sizes = [group.get("users", 1) for group in groups.values()]
    if old_cells == new_cells or not all(isinstance(size, int) for size in sizes):
        return groups
    return {
        name: group | {"users": max(round(size * new_cells / old_cells), min(size, 1))}
        for (name, group), size in zip(groups.items(), sizes, strict=True)
    }


def merge(base: Data, changes: Mapping[str, Any]) -> Data:
    """Merge tables key by key; anything else is replaced."""
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if both else value
    return merged


def parse(settings: Iterable[str]) -> Data:
    """Turn `["cell.power_w=5", "users=8"]` into nested overrides."""
    overrides: Data = {}
    for setting in settings:
        path, equals, text = (part.strip() for part in setting.partition("="))
        if not (path and equals and text):
            raise ValueError(f"{setting!r} is not of the form key=value, as in cell.power_w=5")
        overrides = merge(overrides, nest(path, parse_value(text)))
    return overrides


def parse_value(text: str) -> Any:
    """A TOML value, `null` to unset one, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return None if text == "null" else text


def nest(path: str, value: Any) -> Data:
    """`nest("a.b", 1)` is `{"a": {"b": 1}}`."""
    key, _, rest = path.partition(".")
    return {key: nest(rest, value) if rest else value}


def plain(value: Any) -> Any:
    """A copy in which every section is a dict of the keys that were set."""
    if isinstance(value, BaseModel):
        return {key: plain(item) for key, item in value if key in value.model_fields_set}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def _spelt_out(group: Data) -> Data:
    """Expand the short forms `utility=function` and `traffic="poisson"`, and unset what they replace."""
    group = dict(group)
    for key in ("traffic", "utility"):
        if isinstance(group.get(key), str):
            group[key] = {"kind": group[key]}
    traffic = {"model": group["traffic"]} if callable(group.get("traffic")) else group.get("traffic")
    if isinstance(traffic, dict):
        implied = [{"kind": kind} for key, kind in SOURCE_KEYS.items() if traffic.get(key) is not None]
        traffic = {**(implied[0] if implied else {}), **traffic}
        replaced = [key for key, kind in SOURCE_KEYS.items() if traffic.get("kind", kind) != kind]
        group["traffic"] = dict.fromkeys(replaced) | traffic
    utility = group.get("utility")
    if callable(utility):
        group["utility"] = {"function": utility}
    elif isinstance(utility, dict) and utility.get("kind", "function") != "function":
        group["utility"] = {**utility, "function": None}
    return group


def _by_name(groups: Any) -> Data:
    listed = list(groups.values()) if isinstance(groups, dict) else groups
    if not isinstance(listed, list) or not all(isinstance(group, dict) for group in listed):
        raise ValueError("groups must hold one table for each group, as in groups.voice.users = 4")
    if isinstance(groups, dict):
        return groups
    names = [str(group.get("name", f"group{index + 1}")) for index, group in enumerate(listed)]
    if len(set(names)) < len(names):
        raise ValueError("two groups have the same name")
    return dict(zip(names, listed, strict=True))


def _scale(groups: Data, users: Any) -> Data:
    """Share `users` between the groups by largest remainder."""
    if isinstance(users, bool) or not isinstance(users, numbers.Integral) or not 1 <= int(users) <= MAX_USERS:
        raise ValueError(f"users must be a whole number from 1 to {MAX_USERS:,}, not {users!r}")
    sizes = {name: group.get("users", 1) for name, group in groups.items()}
    if not all(isinstance(size, int) and size >= 0 for size in sizes.values()) or not any(sizes.values()):
        return groups  # validation names the group at fault
    parts = {name: divmod(size * int(users), sum(sizes.values())) for name, size in sizes.items()}
    spare = int(users) - sum(whole for whole, _ in parts.values())
    rounded_up = sorted(parts, key=lambda name: -parts[name][1])[:spare]
    return {name: {**group, "users": parts[name][0] + (name in rounded_up)} for name, group in groups.items()}
