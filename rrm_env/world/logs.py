"""Reads a scenario's logs, and tells once what was assumed about them."""

import re
import warnings
from collections.abc import Iterable
from typing import Any

from rrm_env.scenario.logs import PacketTrace, Trace, replay_rate_bps
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.users import Group, Traffic

_NOT_READ_OPTIONS = {"files", "fading", "offset_db"}
_HIGHEST_EFFICIENCY = 10.0  # bits per symbol, which no MCS passes
_TOLD: set[tuple[str, float]] = set()  # each note that this process has shown, with a checksum of its logs


def with_traces_read(scenario: Scenario) -> Scenario:
    """The scenario with each path of a channel or packet log replaced by its content."""
    if not any(isinstance(file, str) for file in logs_of(scenario)):
        return scenario
    from rrm_env.traces.channels import read_users
    from rrm_env.traces.options import Options

    replay, files = scenario.trace, []
    options = Options(**replay.model_dump(exclude=_NOT_READ_OPTIONS), warns=False)
    for file in replay.files:
        files += [user.trace for user in read_users(file, options)] if isinstance(file, str) else [file]
    if len(files) > max(scenario.users, len(replay.files)):
        warnings.warn(
            f"the logs hold {len(files)} users and the scenario has {scenario.users}, so only the first "
            f"{scenario.users} are replayed; to replay all, give users={len(files)}",
            stacklevel=2,
        )
    groups = tuple(map(with_packets_read, scenario.groups))
    replay = replay.model_copy(update={"files": tuple(files)})
    return scenario.model_copy(update={"trace": replay, "groups": groups})


def logs_of(scenario: Scenario) -> list[Any]:
    """A scenario's channel and packet logs: paths, or what was read from them."""
    return [*scenario.trace.files, *(file for group in scenario.groups for file in group.traffic.files or ())]


def with_packets_read(group: Group) -> Group:
    """The group with each path of a packet log replaced by its flows."""
    if not (traffic := group.traffic).files:
        return group
    read = (_flows_in(file, traffic) if isinstance(file, str) else [file] for file in traffic.files)
    files = tuple(flow for flows in read for flow in flows)
    return group.model_copy(update={"traffic": traffic.model_copy(update={"files": files})})


def _flows_in(path: str, traffic: Traffic) -> list[PacketTrace]:
    """The flows of a packet log, under the options in a table of traffic."""
    from rrm_env.traces.options import Options
    from rrm_env.traces.packets import read_flows
    from rrm_env.traces.reader import read_packets

    given = {name: getattr(traffic, name) for name in read_packets.__kwdefaults__ or ()}
    return read_flows(path, Options(given.pop("size_column"), **given, packets=True, warns=False))


def log_notes(scenario: Scenario) -> list[str]:
    """What the reader assumed about logs that have been read, and what of them does not fit the scenario."""
    notes = remarks((trace.name, note) for trace in logs_of(scenario) for note in trace.notes)
    peak_bps = scenario.symbols_hz * scenario.cell.subchannels * _HIGHEST_EFFICIENCY
    for group, _ in scenario.spans:
        flows = group.traffic.files or ()
        if len(flows) > group.users:
            notes.append(f"the group {group.name} replays only the first {group.users} of {len(flows)} flows")
        rates = ((flow.name, replay_rate_bps(flow)) for flow in flows[: group.users])
        notes += remarks(
            (name, f"its mean rate is {bps / 1e6:.4g} Mbit/s, more than the whole cell could carry")
            for name, bps in rates
            if bps > peak_bps
        )
    return list(dict.fromkeys(notes))


def new_log_notes(scenario: Scenario) -> list[str]:
    """Those of the `log_notes` that this process has not been given yet. The caller is to show them."""
    if not (notes := log_notes(scenario)):
        return []
    checksum = sum(
        float((one.snr_db if isinstance(one, Trace) else one.bits).sum()) for one in logs_of(scenario)
    )
    new = [note for note in notes if (note, checksum) not in _TOLD]
    _TOLD.update((note, checksum) for note in new)
    return new


def remarks(notes: Iterable[tuple[str, str]]) -> list[str]:
    """Notes, each after the name of its trace.

    A note that several traces have is given once. So is one that three or more have, apart from its numbers.
    """
    similar: dict[str, dict[str, str]] = {}
    for name, note in notes:
        kind = re.sub(r"\b\d[\d.e+-]*( \w+?)?s?\b", r"\1", note)
        similar.setdefault(kind, {})[f"{name}: {note}"] = note
    lines: list[str] = []
    for texts in similar.values():
        first, *rest = texts
        if len(rest) < 2 and len(set(texts.values())) == len(texts):
            lines += texts
        else:
            lines.append(f"{first} (likewise in {len(rest)} more {'traces' if rest[1:] else 'trace'})")
    return lines
