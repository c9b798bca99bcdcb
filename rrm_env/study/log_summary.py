"""What was read from a channel log, as text for a terminal."""

from dataclasses import replace

import numpy as np

from rrm_env.study.display import printable, terminal_width, text_table
from rrm_env.traces.log import User
from rrm_env.traces.options import count
from rrm_env.traces.trace import remarks

_UNITS = {"db": "SNR in dB", "linear": "linear SNR", "cqi": "CQI"}
_MOST_ROWS = 100


def summary(name: str, users: list[User]) -> str:
    """The columns and the unit, a row for each user, and the reader's notes."""
    facts = {
        "Channel": [user.channel for user in users],
        "Unit": [f"{_UNITS[user.unit.name]}, because {user.unit.reason}" for user in users],
        "Time": [user.times or "no column" for user in users],
    }
    lines = [f"{name}: {count(len(users), 'user')}"]
    lines += [f"{fact + ':':9}{_first_few(values)}" for fact, values in facts.items()]

    header = ["User", "Samples", "Subchannels", "Period s", "Length s", "Min dB", "Mean dB", "Max dB"]
    rows = [_row(index, user) for index, user in enumerate(users[:_MOST_ROWS])]
    lines += ["", text_table([header, *rows], width=terminal_width())]
    if len(users) > _MOST_ROWS:
        lines.append(f"and {len(users) - _MOST_ROWS} more")

    shared = [note for note in users[0].trace.notes if all(note in user.trace.notes for user in users)]
    own = (
        replace(user.trace, name=user.label, notes=tuple(n for n in user.trace.notes if n not in shared))
        for user in users
    )
    notes = [f"- {note}" for note in (*shared, *remarks(own))]
    lines += ["", "Notes:" if notes else "Nothing was filled, cut or assumed.", *notes]
    return printable("\n".join(lines))


def _first_few(values: list[str]) -> str:
    different = list(dict.fromkeys(values))
    return "; ".join(different[:3]) + (f"; and {len(different) - 3} more" if len(different) > 3 else "")


def _row(index: int, user: User) -> list[str]:
    snr_db, period_s = user.trace.snr_db, user.trace.period_s
    timing = [f"{period_s:.4g}", f"{period_s * len(snr_db):.5g}"] if period_s else ["a frame", "-"]
    levels = [f"{statistic(snr_db):.1f}" for statistic in (np.min, np.mean, np.max)]
    return [f"{index} {user.label}".strip(), *map(str, snr_db.shape), *timing, *levels]
