"""Chooses the columns that an option names, and those that hold a log's channel."""

import fnmatch
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from rrm_env.names import unknown
from rrm_env.traces import headings
from rrm_env.traces.levels import has_values, unit_conflict
from rrm_env.traces.options import Options, give, is_none, listed
from rrm_env.traces.table import Table


def named(names: list[str], choice: str | int) -> list[int]:
    """The columns that the user means by a name, an index, a pattern, a range, or a list of these."""
    text = str(choice).strip()
    if isinstance(choice, str) and (found := _by_name(names, text)):
        if len(found) > 1:
            raise ValueError(f"columns {found} are all named {text!r}; give the index of one")
        return found
    if span := re.fullmatch(r"(-?\d+)|(\d+)-(\d+)", text):
        first, last = int(span[1] or span[2]), int(span[1] or span[3])
        if not -len(names) <= first <= last < len(names):
            raise ValueError(f"there is no column {text}: the columns count from 0 to {len(names) - 1}")
        return [index % len(names) for index in range(first, last + 1)]
    if "," in text:
        return [index for part in text.split(",") for index in named(names, part)]
    pattern, stem = text.lower().replace("[", "[[]"), headings.words(text)
    found = [i for i, name in enumerate(names) if name and fnmatch.fnmatchcase(name.lower(), pattern)]
    found = found or [i for i, name in enumerate(names) if stem and _stem(name) == stem]
    if found:
        return sorted(found, key=lambda i: _numbers_in(names[i]))
    if not any(names):
        raise ValueError(f"the file has no header, so no column {text!r}; give an index, counted from 0")
    raise ValueError(unknown("column", text, filter(None, names)))


def named_if_any(names: list[str], choice: str | int | None) -> list[int]:
    """The columns of `named`, or none for an option that was not given or says "none"."""
    return [] if choice is None or is_none(choice) else named(names, choice)


def selector(names: list[str], columns: Sequence[int]) -> str | int:
    """The shortest value of an option that selects exactly these columns."""
    name = names[columns[0]]
    patterns = [re.sub(r"\d+(?=\D*$)", "*", name), re.sub(r"\d+", "*", name), " ".join(_stem(name))]
    choices = [name] if len(columns) == 1 else patterns
    for choice in filter(None, choices):
        try:
            if sorted(named(names, choice)) == sorted(columns):
                return choice
        except ValueError:
            continue
    if len(columns) > 1 and list(columns) == list(range(columns[0], columns[-1] + 1)):
        return f"{columns[0]}-{columns[-1]}"
    return columns[0] if len(columns) == 1 else ",".join(map(str, columns))


def _numbers_in(name: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d{1,18}", name)]


def _by_name(names: list[str], text: str) -> list[int]:
    """The columns with this name. If none matches exactly, case and punctuation are ignored, then units."""
    wanted = headings.words(text) if not re.search(r"[*?,]|^-?\d+(-\d+)?$", text) else []
    short = [re.sub(r"[(\[]\D*$", "", name) for name in names]
    return (
        [i for i, name in enumerate(names) if name and name == text]
        or [i for i, name in enumerate(names) if wanted and headings.words(name) == wanted]
        or [i for i, name in enumerate(short) if wanted and headings.words(name) == wanted]
    )


def _stem(name: str) -> list[str]:
    """A name's words, without its user and its subchannel's number."""
    numbering = headings.numbering(name)
    return [word for word in numbering[0] if word != "#"] if numbering else headings.user_of(name)[0].split()


def with_own_times(table: Table, options: Options) -> list[Table]:
    """A table for each user, if each has its own column of times, as in "time_ue1,snr_ue1,time_ue2,..."."""
    owners = [headings.user_of(name)[1] for name in table.names]
    timed = {owners[i]: i for i, name in enumerate(table.names) if headings.is_time_of_user(name)}
    if (
        not timed
        or options.packets
        or options.time_column is not None
        or table.channel
        or str(options.column)[:1].isdigit()
    ):
        return [table]
    tables = []
    for user, time in timed.items():
        kept = [i for i, owner in enumerate(owners) if owner in ("", user)]
        names = [headings.user_of(table.names[i])[0] if i == time else table.names[i] for i in kept]
        title = f"{table.title} {user.replace(' ', '')}".strip()
        tables.append(replace(table, names=names, columns=[table.columns[i] for i in kept], title=title))
    return [own for own in tables if mentions_channel(own.names, options)] or tables


def channel_columns(table: Table, times: list[int], options: Options, notes: list[str]) -> list[int]:
    """The one wideband column, or a column for each subchannel or user, in order."""
    if options.column is not None and not table.channel:
        chosen = named(table.names, options.column)
        if both := set(times) & set(chosen):
            raise ValueError(
                f"{table.label(min(both))} cannot be both the time and the channel; columns count from 0"
            )
        return chosen
    keys = [options.user_column, options.subchannel_column]
    keys += [name for name, *_ in options.conditions if table.bare and len(table.names) > 1]
    taken = {*times, *(i for key in keys for i in named_if_any(table.names, key))}
    others = [index for index in table.channel or range(len(table.names)) if index not in taken]
    if not others:
        raise ValueError("the file has times but no SNR or CQI")
    if table.bare or table.channel:
        return others
    return likely_channel(
        table.names, others, options, notes, lambda group: has_values(table, group, options)
    )


def mentions_channel(names: list[str], options: Options) -> bool:
    """Whether `names` include the one that the option `column` gives, or without it, an SNR or a CQI."""
    if isinstance(options.column, str) and not options.column.isdigit():
        try:
            return bool(named(names, options.column))
        except ValueError:
            return False
    return any(map(headings.quantity, names))


def likely_channel(
    names: list[str],
    candidates: Iterable[int],
    options: Options,
    notes: list[str],
    usable: Callable[[list[int]], bool] | None = None,
) -> list[int]:
    """Which of some names (of columns, arrays or vectors) hold the downlink's SNR, or else its CQI.

    For a table's columns, `usable` says whether a group of them has any value.
    """
    candidates = list(candidates)
    downlink = [index for index in candidates if not headings.is_uplink(names[index])]
    kinds = {None: ["snr", "cqi"], "cqi": ["cqi"]}.get(options.unit, ["snr"])
    empty: list[str] = []
    for kind in [*kinds, None]:
        found = [i for i in downlink if headings.quantity(names[i]) == kind]
        if kind is None:
            found = [i for i in found if headings.is_anonymous(names[i]) and not empty]
        groups = _name_groups(names, found)
        filled = [group for group in groups if usable is None or usable(group)]
        empty += [str(selector(names, group)) for group in groups[:12] if group not in filled]
        single = usable is not None and all(len(group) == 1 for group in filled)
        if len(filled) > 1 and options.columns_are == "user" and single:
            return [group[0] for group in filled]
        if len(filled) > 1:
            choices = [selector(names, group) for group in filled[:13]]
            message = (
                f"several columns could be the channel: {listed(choices)}; "
                f"choose one: {give('column', *choices[:12])}"
            )
            if single:
                message += f"; or if each is another user's, {give('axes', 'time,user')}"
            raise ValueError(message)
        if filled:
            if empty:
                notes.append(f"read {selector(names, filled[0])!r}, as {listed(empty)} has no values")
            return filled[0]
    raise ValueError(
        _nothing_found([name for name in names if name], [names[i] for i in candidates], empty, options)
    )


def columns_of_users(
    table: Table, channel: list[int], options: Options, notes: list[str]
) -> dict[str, list[int]]:
    """Each user's columns, by the user's name. The name is "" if all are one user's subchannels."""
    users: dict[str, list[int]] = {}
    for column in channel:
        users.setdefault(headings.user_of(table.names[column])[1].replace(" ", ""), []).append(column)
    if len(channel) == 1 or options.columns_are == "subchannel":
        return {"": channel}
    if len(users) > 1 and "" not in users:
        return users
    if options.columns_are == "user":
        distinct = len({table.names[column] for column in channel}) == len(channel)
        return {table.names[column] if distinct else f"column {column}": [column] for column in channel}
    if (first := table.names[channel[0]]).isdecimal() and first not in ("0", "1") and options.column is None:
        raise ValueError(
            f"columns numbered from {first} may be users or subchannels; "
            f"{give('axes', 'time,user', 'time,subchannel')}"
        )
    if not headings.names_subchannel(table.names[channel[0]]):
        notes.append(
            f"read {len(channel)} columns as one user's subchannels; "
            f"if each is another user, {give('axes', 'time,user')}"
        )
    return {"": channel}


def _name_groups(names: list[str], columns: list[int]) -> list[list[int]]:
    """Columns grouped by name. Those that differ only in their user or subchannel are one group, in order."""
    groups: dict[object, dict[tuple[int, str, int], int]] = {}
    for column in columns:
        rest, user = headings.user_of(names[column])
        stem, number = headings.numbering(names[column]) or (rest if user else column, 0)
        group = groups.setdefault((stem, bool(user)), {})
        if (position := (max(_numbers_in(user), default=0), user, number)) in group:
            raise ValueError(f"two columns are named {names[column]!r}; {give('column', column)}")
        group[position] = column
    return [[group[position] for position in sorted(group)] for group in groups.values()]


def _nothing_found(names: list[str], candidates: list[str], empty: list[str], options: Options) -> str:
    if empty:
        return f"the log has no SNR or CQI values: every cell is missing in {listed(empty)}"
    levels = [name for name in candidates if headings.quantity(name)]
    if downlink := [name for name in levels if not headings.is_uplink(name)]:
        return unit_conflict(options.unit, downlink[0])
    if levels:
        return (
            f"the log has no downlink SNR or CQI, only the uplink's; to use that, {give('column', levels[0])}"
        )
    return (
        f"the log has no SNR or CQI column among {listed(names)}; if one holds the channel, {give('column')}"
    )
