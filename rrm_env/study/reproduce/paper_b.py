"""Paper B, Figs. 6 to 9: who gets the resource as it grows, and the comparison schemes."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.reproduce.declare import Claim, Experiment, Finding, Panel, Paper, Sized
from rrm_env.study.reproduce.frames import play
from rrm_env.study.reproduce.sheet import Data, Row, Sheet, listed, rising, rows_of, span

_SIMPLE = ("throughput-first", "equal-share", "fairness-first")
_POLICIES = {
    "hard": ("hq", *_SIMPLE, "knapsack"),
    "elastic": ("elastic", *_SIMPLE),
    "mixed": ("mixed", "knapsack"),
}
_TOTALS = (10, 20, 50, 100, 200, 300, 500, 700, 1000, 2000, 5000, 10_000)


def _scenario(traffic: str, total: float, frames: int) -> Scenario:
    utility = {"kind": "exponential"} if traffic == "elastic" else {}
    name = "Mixed" if traffic == "mixed" else "HardQoS"
    return load_scenario(name, frames=frames, cell={"subchannel_hz": total}, utility=utility)


def _snapshot(traffic: str, total: float, draws: int) -> Iterator[Row]:
    for frame in play(_scenario(traffic, total, draws), _POLICIES[traffic][0], 1):
        columns = frame.report.rate[0, :, 0] / total, frame.part[0] * total, frame.rate_bps[0]
        for quality, resource, useful in sorted(np.transpose(columns).tolist()):
            yield {"quality": quality, "resource": resource, "useful": useful}


def _split(total: float, draws: int) -> Iterator[Row]:
    scenario = _scenario("mixed", total, draws)
    for frame in play(scenario, "mixed", 1):
        for group, users in scenario.spans:
            yield {"users": group.name, "resource": float(frame.part[0, users].sum() * total)}


def _comparison(traffic: str, total: float, draws: int) -> Iterator[Row]:
    for policy in _POLICIES[traffic]:
        frames = play(_scenario(traffic, total, draws // 10), policy, 10)
        sums = np.array([frame.utility.sum(axis=1) for frame in frames])
        yield {"policy": policy, "utility": float(sums.mean()), "first_draw": float(sums[0, 0])}


def _snapshots(data: Data, traffic: str) -> list[Sheet]:
    """One sheet for each total resource, in rising order. Its users are sorted by rising quality."""
    return list(data["snapshots"].where(traffic=traffic).split("{total}").values())


def _best_first(data: Data) -> Finding:
    admitted = [sheet["resource"] > 0 for sheet in _snapshots(data, "hard")]
    totals = listed(data["snapshots"].levels("total"), "g")
    best = all((np.sort(users) == users).all() for users in admitted)
    return f"{listed(users.sum() for users in admitted)} of 20 admitted at totals of {totals}", best


def _need_or_nothing(data: Data) -> Finding:
    useful = np.unique(data["snapshots"].where(traffic="hard")["useful"].round(3))
    return f"θ takes the values {listed(useful)}", set(useful.tolist()) <= {0, 10}


def _all_grow(data: Data) -> Finding:
    steps = np.diff([sheet["resource"] for sheet in _snapshots(data, "elastic")], axis=0)
    return f"{(steps < 0).sum()} falls in {steps.size} steps", steps.min() >= 0


def _useful_in_order(data: Data) -> Finding:
    steps = np.diff([sheet["useful"] for sheet in _snapshots(data, "elastic")])
    return f"{(steps < 0).sum()} of {steps.size} neighbouring pairs out of order", steps.min() >= 0


def _tilts(data: Data) -> Finding:
    sheets = _snapshots(data, "elastic")
    parts = [sheet["resource"][10:].sum() / sheet["resource"].sum() for sheet in sheets]
    return f"the better half gets {listed(parts, '.0%')} as the total grows", parts[0] > 0.5 > parts[-1]


def _saw_tooth(data: Data) -> Finding:
    steps = np.diff(data["split"].where(users="hard")["resource"])
    jumps = steps[steps > 1e-6]
    falls = (np.diff(data["split"].where(users="elastic")["resource"])[steps > 1e-6] < 0).sum()
    measured = f"admissions take {listed(jumps, '.0f')}; the elastic part drops at {falls} of them"
    return measured, falls == len(jumps) > 1 and rising(jumps)


def _lead(data: Data, traffic: str, others: tuple[str, ...]) -> list[float]:
    """The proposed scheme's utility less that of the best of the others, at each total."""
    curve = partial(data["comparison"].curve, "total", "utility", traffic=traffic)
    return list(curve(policy=_POLICIES[traffic][0]) - np.max([curve(policy=one) for one in others], axis=0))


def _proposed_best(data: Data) -> Finding:
    hard, elastic = _lead(data, "hard", _SIMPLE), _lead(data, "elastic", _SIMPLE)
    measured = f"`hq` leads by {span(hard, '.2f')}, `elastic` by {span(elastic, '.2f')}"
    return measured, min(hard + elastic) > -1e-8


def _optimal(data: Data) -> Finding:
    gap = np.abs(_lead(data, "hard", ("knapsack",)) + _lead(data, "mixed", ("knapsack",))).max()
    return f"largest difference {gap:.1g}", gap < 1e-7


def _leaders(sheet: Sheet, column: str) -> list[tuple[str, float]]:
    """Each comparison scheme that takes the sole lead, with the total at which it does."""
    curves = np.array([sheet.curve("total", column, policy=policy) for policy in _SIMPLE])
    points = zip(sheet.levels("total"), curves.T, strict=True)
    leaders = [(_SIMPLE[sums.argmax()], total) for total, sums in points if (sums == sums.max()).sum() == 1]
    return [next(run) for _, run in itertools.groupby(leaders, key=lambda leader: leader[0])]


def _succession(traffic: str, data: Data) -> Finding:
    sheet = data["comparison"].where(traffic=traffic)
    both = [_leaders(sheet, column) for column in ("first_draw", "utility")]
    one, mean = (", ".join(f"`{policy}` from {total}" for policy, total in changes) for changes in both)
    return f"one draw: {one}; the mean: {mean}", tuple(policy for policy, _ in both[0]) == _SIMPLE


def _snapshot_rows(traffic: str, data: Data) -> Sheet:
    rows = data["snapshots"].where(traffic=traffic).rows
    return Sheet(row | {"policy": _POLICIES[traffic][0]} for row in rows)


_HARD, _ELASTIC = partial(_snapshot_rows, "hard"), partial(_snapshot_rows, "elastic")
_LINE, _QUALITY, _TOTAL = "{policy}, total {total}", "Channel quality q", "Total resource (units)"
_GIVEN, _USEFUL = "Resource r (units)", "Useful resource θ = q r (units)"
_ORDER = "The lead passes in this order, in the draw of Figs. 6 and 7"

PAPER = Paper(
    "B",
    "Kuo and Liao, Utility-based resource allocation in wireless networks",
    """\
The scenarios are `HardQoS`, the same with best-effort users, and `Mixed`. The paper gives neither its number
of users nor of draws; ours are 20 users. Figs. 6 to 8 show one draw of qualities, and Fig. 9 the mean.
The paper's text states no measured value, so the figure has none to show beside ours.""",
    [
        Experiment("snapshots", _snapshot,
                   {"traffic": ("hard", "elastic"), "total": (50, 200, 500, 2000)}, {"draws": 1}),
        Experiment("split", _split, {"total": Sized(range(20, 500, 40), range(2, 500, 2), range(1, 500))},
                   {"draws": 1}),
        Experiment("comparison", _comparison,
                   {"traffic": tuple(_POLICIES), "total": Sized(_TOTALS[::4], _TOTALS, _TOTALS)},
                   {"draws": Sized(10, 1000, 10_000)}),
    ],
    [
        Panel("Fig. 6a: hard QoS", _HARD, "quality", "resource", _LINE, _QUALITY, _GIVEN),
        Panel("Fig. 6b: hard QoS", _HARD, "quality", "useful", _LINE, _QUALITY, _USEFUL),
        Panel("Fig. 7a: best effort", _ELASTIC, "quality", "resource", _LINE, _QUALITY, _GIVEN),
        Panel("Fig. 7b: best effort", _ELASTIC, "quality", "useful", _LINE, _QUALITY, _USEFUL),
        Panel("Fig. 9a: hard QoS", rows_of("comparison", traffic="hard", policy=("hq", *_SIMPLE)), "total",
              "utility", "{policy}", _TOTAL, "Sum of utilities", "log"),
        Panel("Fig. 9b: best effort", rows_of("comparison", traffic="elastic"), "total", "utility",
              "{policy}", _TOTAL, "Sum of utilities", "log"),
        Panel("Fig. 8: mixed traffic", rows_of("split"), "total", "resource", "mixed, {users} users", _TOTAL,
              "Resource of the group (units)"),
    ],
    [],
    [
        Claim("Fig. 6a", "Scarce resource goes to the better channels",
              "No refused user has a better channel than an admitted one", _best_first),
        Claim("Fig. 6b", "Every admitted user gets the same useful resource", "θ is 0 or 10",
              _need_or_nothing),
        Claim("Fig. 7a", "Each best-effort user's resource grows with the total", "It never falls",
              _all_grow),
        Claim("Fig. 7b", "A better channel always gets more useful resource", "θ never falls as q rises",
              _useful_in_order),
        Claim("IV", "The optimum favours throughput in scarcity and fairness in plenty",
              "The better half of the users gets most at first, and less than half at last", _tilts),
        Claim("Fig. 8", "Each admission cuts the best-effort part, and later ones cut more",
              "A drop at each admission, and each admission larger than the last", _saw_tooth),
        Claim("Fig. 9", "The proposed schemes earn the most", "At every total", _proposed_best),
        Claim("Fig. 9a", "Throughput-first, equal shares and fairness-first lead in turn", _ORDER,
              partial(_succession, "hard")),
        Claim("Fig. 9b", "The same for best-effort users", _ORDER, partial(_succession, "elastic")),
        Claim("Theorems 2.3, 2.8", "HQ and mixed allocation are optimal for identical steps",
              "Equal to `knapsack` at every total", _optimal),
    ],
    ("hq", "elastic", *_SIMPLE, "mixed"),
)  # fmt: skip
