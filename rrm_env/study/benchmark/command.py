"""Writes a benchmark's settings as the command line that repeats it."""

import json
import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rrm_env.scenario.overrides import Data, parse_value, plain
from rrm_env.study.execution.user_code import import_path_of
from rrm_env.study.simulators import OURS


def bench_command(
    scenarios: Sequence[Any],
    policies: Sequence[str | None],
    seeds: range,
    sweep: Mapping[str, Sequence[Any]],
    overrides: Data,
    bound: bool = True,
    costly_bound: bool = False,
    verb: Sequence[str] = ("bench",),
    simulator: str = OURS,
    plot: Sequence[str] = (),
    tune: bool = False,
) -> str | None:
    """The `rrm bench` line, or None if a scenario, policy or value exists only in Python."""
    try:
        words = ["rrm", *verb, *map(os.fspath, scenarios)]
        for policy in policies:
            if policy is None:
                return None
            words += ["-p", policy]
        words += ["--episodes", str(len(seeds)), "--seed", str(seeds[0])]
        words += override_words(overrides)
        for key, values in sweep.items():
            words += ["--sweep", f"{key}={','.join(_word(value) for value in plain(values))}"]
    except TypeError:
        return None
    for name in plot:
        words += ["--plot", name]
    if tune:
        words.append("--tune")
    if simulator != OURS:
        words += ["--simulator", simulator]
    if not bound:
        words.append("--no-bound")
    elif costly_bound:
        words.append("--costly-bound")
    return shlex.join(words)


def override_words(overrides: Data) -> list[str]:
    """The command-line options for these overrides. Raises TypeError if one can be given only in Python."""
    words = []
    for key, value in leaves(plain(overrides)):
        if key in ("trace", "trace.files") and value:
            files = value if isinstance(value, list) else [value]
            for file in files:
                words += ["--trace", os.fspath(file)]
        else:
            words += ["--set", f"{key}={_word(value)}"]
    return words


def leaves(data: Data, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value of nested tables, with its dotted key."""
    for key, value in data.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _word(value: Any) -> str:
    """A value as TOML for the command line. Text has no quotes if it would be read back unchanged."""
    bare = isinstance(value, str) and value.replace("-", "_").isidentifier() and parse_value(value) == value
    return str(value) if bare else _toml(value)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{_toml(key)}={_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_toml, value)) + "]"
    if callable(value):
        value = import_path_of(value) or value
    return json.dumps(value, ensure_ascii=False, default=os.fspath)
