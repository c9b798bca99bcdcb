"""Which policies a figure shows, so that it stays readable however many were run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rrm_env import baselines
from rrm_env.study.benchmark.rows import ALL_GAINS, MORE_OFTEN, Result

MOST_DRAWN = 7  # one for each colour. The user's own policies and the reference are never left out.
_MARKS = {MORE_OFTEN: "decides more often", ALL_GAINS: "knows all gains"}
_REWARD_TIE, _THROUGHPUT_TIE = 1e-5, 1e-3  # the relative differences that no figure could show


class Selection(NamedTuple):
    """The policies of a figure."""

    rows: list[Result]  # in their first order
    labels: dict[str, str]  # by policy. A label also says who ties, and marks an advantage.
    note: str  # who is grouped or left out, in full; empty if nobody is


def select(rows: Sequence[Result]) -> Selection:
    """The user's own policies, the reference and the leaders, from the rows of one scenario or of a sweep.

    Policies that tie in every episode count as one. Of those with an advantage over an agent, the best
    is shown, and the others only if there is room.
    """
    by_policy: dict[str, list[Result]] = {}
    for row in rows:
        by_policy.setdefault(row.policy, []).append(row)
    others = set(baselines.names()) - {"learned", *(row.reference for row in rows)}
    ties: dict[str, list[str]] = {}
    for name in sorted(by_policy, key=others.__contains__):
        first = next((one for one in ties if _tie(by_policy[one], by_policy[name])), name)
        ties.setdefault(first, []).append(name)

    def beaten(name: str) -> float:
        """By how many policies, as a mean over the points of a sweep."""
        own = by_policy[name]
        return sum(row.title == one.title and row.mean > one.mean for one in own for row in rows) / len(own)

    kept = [name for name in ties if name not in others]
    ranked = sorted(others & ties.keys(), key=lambda name: (beaten(name), list(ties).index(name)))
    favoured = [name for name in ranked if by_policy[name][0].advantage]
    waiting = [*favoured[:1], *(name for name in ranked if name not in favoured), *favoured[1:]]
    kept += waiting[: max(MOST_DRAWN - len(kept), 1)]
    labels = {name: _label(ties[name], others, by_policy[name][0]) for name in by_policy if name in kept}
    notes = [f"{', '.join(ties[name])} tie in every episode." for name in labels if len(ties[name]) > 1]
    if left_out := sum(len(names) for first, names in ties.items() if first not in kept):
        notes.append(
            f"The figures leave out {left_out} of the {len(by_policy)} policies. The tables have all."
        )
    return Selection([row for row in rows if row.policy in kept], labels, " ".join(notes))


def _tie(rows: Sequence[Result], others: Sequence[Result]) -> bool:
    """Whether two policies have the same reward and cell throughput, in every episode at every point."""

    def places(of: Sequence[Result]) -> list[tuple[str, str | None, int]]:
        return [(row.title, row.advantage, len(row.episodes)) for row in of]

    return places(rows) == places(others) and all(
        np.allclose(a.reward, b.reward, _REWARD_TIE, 0)
        and np.allclose(a.metrics["throughput_bps"], b.metrics["throughput_bps"], _THROUGHPUT_TIE, 0)
        for a, b in ((one.episodes, other.episodes) for one, other in zip(rows, others, strict=True))
    )


def _label(names: Sequence[str], others: set[str], row: Result) -> str:
    """The names that tie. Several `others` after the first are only counted."""
    counted = [name for name in names[1:] if name in others]
    named = (
        names
        if len(counted) < 2
        else [*(one for one in names if one not in counted), f"{len(counted)} others"]
    )
    label = " = ".join(named)
    return f"{label} ({_MARKS.get(row.advantage, row.advantage)})" if row.advantage else label
