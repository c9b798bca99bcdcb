"""What was read from a channel or packet log, as text for a terminal."""

import numpy as np

from rrm_env.scenario.logs import PacketTrace, replay_rate_bps
from rrm_env.study.display import printable, terminal_width, text_table
from rrm_env.traces.channels import User
from rrm_env.traces.options import count
from rrm_env.world.logs import remarks

_UNITS = {"db": "SNR in dB", "linear": "linear SNR", "cqi": "CQI"}
_MOST_ROWS = 100


def summary(name: str, users: list[User]) -> str:
    """The columns and the unit, a row for each user, and the reader's notes."""
    facts = {
        "Channel": [_in_words(user.channel) for user in users],
        "Unit": [_UNITS[user.unit] for user in users],
        "Time": [_in_words(user.times) for user in users],
    }
    lines = [f"{name}: {count(len(users), 'user')}"]
    lines += [f"{fact + ':':9}{_first_few(values)}" for fact, values in facts.items()]

    header = ["User", "Samples", "Subchannels", "Period s", "Length s", "Min dB", "Mean dB", "Max dB"]
    rows = [_row(index, user) for index, user in enumerate(users[:_MOST_ROWS])]
    return _with_table(lines, [header, *rows], [(user.label, user.trace.notes) for user in users])


def packet_summary(name: str, flows: list[PacketTrace]) -> str:
    """A row for each flow, with its rate and its sizes, and the reader's notes."""
    table = [["Flow", "Packets", "Length s", "Mbit/s", "Min bytes", "Mean bytes", "Max bytes"]]
    labels = [flow.name.removeprefix(name).strip() for flow in flows]
    for label, flow in zip(labels, flows[:_MOST_ROWS], strict=False):
        timing = [f"{flow.duration_s:.5g}", f"{replay_rate_bps(flow) / 1e6:.4g}"]
        sizes = [f"{statistic(flow.bits) / 8:.0f}" for statistic in (np.min, np.mean, np.max)]
        table.append([label or "all", str(len(flow.bits)), *timing, *sizes])
    notes = [(label, flow.notes) for label, flow in zip(labels, flows, strict=True)]
    return _with_table([f"{name}: {count(len(flows), 'flow')} of packets"], table, notes)


def _with_table(head: list[str], table: list[list[str]], notes: list[tuple[str, tuple[str, ...]]]) -> str:
    """The whole text. `notes` has the label and the notes of every trace."""
    lines = [*head, "", text_table(table, width=terminal_width())]
    if len(notes) > _MOST_ROWS:
        lines.append(f"and {len(notes) - _MOST_ROWS} more")
    shared = [note for note in notes[0][1] if all(note in own for _, own in notes)]
    others = remarks((label, note) for label, own in notes for note in own if note not in shared)
    lines += ["", "Notes:" if shared or others else "Nothing was filled, cut or assumed."]
    return printable("\n".join([*lines, *(f"- {note}" for note in (*shared, *others))]))


def _in_words(columns: list[str | int]) -> str:
    if len(columns) > 2:
        return f"{len(columns)} columns, {columns[0]!r} to {columns[-1]!r}"
    return ["no column", "column ", "columns "][len(columns)] + " and ".join(map(repr, columns))


def _first_few(values: list[str]) -> str:
    different = list(dict.fromkeys(values))
    return "; ".join(different[:3]) + (f"; and {len(different) - 3} more" if len(different) > 3 else "")


def _row(index: int, user: User) -> list[str]:
    snr_db, period_s = user.trace.snr_db, user.trace.period_s
    timing = [f"{period_s:.4g}", f"{period_s * len(snr_db):.5g}"] if period_s else ["a frame", "-"]
    levels = [f"{statistic(snr_db):.1f}" for statistic in (np.min, np.mean, np.max)]
    return [f"{index} {user.label}".strip(), *map(str, snr_db.shape), *timing, *levels]
