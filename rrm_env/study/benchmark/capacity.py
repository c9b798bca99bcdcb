"""XR capacity, as 3GPP defines it: the most XR users in a cell of whom at least 90% are satisfied."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rrm_env.study.benchmark.cases import title
from rrm_env.study.benchmark.rows import Result
from rrm_env.study.benchmark.tables import MISSING, Table, number

SATISFIED = 0.9
_FEW_PICTURES = 100  # with no more than these, a user that loses a single one is not satisfied

# The fraction of the XR users that are satisfied, by their number in each cell
Curve = dict[int, float]


class Sweep(NamedTuple):
    """The curve of each policy along one sweep over users."""

    curves: dict[str, Curve]
    pictures: list[float]  # that a user gets in an episode, for each XR group at each point


def xr_sweeps(rows: Sequence[Result], scenarios: Mapping[str, dict[str, Any]]) -> dict[str, Sweep]:
    """The sweeps in which the number of XR users varies, by their scenario and any other swept values."""
    sweeps: dict[str, Sweep] = {}
    for row in rows:
        scenario = scenarios[row.title]
        groups = {name: one for name, one in scenario["groups"].items() if one["traffic"]["kind"] == "xr"}
        counting = {"users", *(f"groups.{name}.users" for name in groups)}
        if not (any(one["users"] for one in groups.values()) and counting & row.sweep.keys()):
            continue
        is_xr = np.array(
            [name in groups for name, one in scenario["groups"].items() for _ in range(one["users"])]
        )
        others = {key: value for key, value in row.sweep.items() if key not in counting}
        sweep = sweeps.setdefault(title(row.scenario, others), Sweep({}, []))
        satisfied = row.episodes.user_satisfied.reshape(-1, len(is_xr))[:, is_xr]
        if (judged := satisfied[~np.isnan(satisfied)]).size:
            curve, users = sweep.curves.setdefault(row.policy, {}), int(is_xr.sum())
            curve[users] = min(curve.get(users, 1.0), float(judged.mean()))  # `users` may round to one number
        seconds = scenario["frames"] * scenario["cell"]["frame_s"]
        sweep.pictures.extend(seconds * one["traffic"]["fps"] for one in groups.values())
    return {name: sweep for name, sweep in sweeps.items() if sweep.curves}


def capacity(curve: Curve) -> int:
    """The most users with which enough were satisfied, or 0."""
    return max((users for users, satisfied in curve.items() if satisfied >= SATISFIED), default=0)


def capacity_tables(
    rows: Sequence[Result], scenarios: Mapping[str, dict[str, Any]]
) -> list[tuple[str, Table]]:
    """A caption and a table for each of the `xr_sweeps`."""
    tables = []
    for name, (curves, pictures) in xr_sweeps(rows, scenarios).items():
        counts = sorted({users for curve in curves.values() for users in curve})
        table = [
            ["Policy", "XR capacity", *(f"{users} {'user' if users == 1 else 'users'} %" for users in counts)]
        ]
        for policy, curve in curves.items():
            percents = [number(100 * curve[users]) if users in curve else MISSING for users in counts]
            table.append([policy, _capacity_text(curve), *percents])
        caption = f"{name}: XR capacity, and the XR users with over 99% of their pictures on time"
        if min(pictures) <= _FEW_PICTURES:
            caption += f" (rough, as an episode has only {min(pictures):.0f} pictures; raise frames)"
        tables.append((caption, table))
    return tables


def _capacity_text(curve: Curve) -> str:
    """The capacity, as closely as the swept numbers of users tell it."""
    users = capacity(curve)
    too_many = min((count for count in curve if count > users), default=None)
    if too_many is None:
        return f"{users}+"
    return str(users) if too_many == users + 1 else f"{users}..{too_many - 1}"
