"""What paper C claims in its section 6, and the test of each claim on the means and on single draws."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.study.reproduce.declare import Claim, Finding
from rrm_env.study.reproduce.sheet import Data, Sheet, listed, rising, span

ALGORITHMS = ("dis", "hs", "hss")  # the paper's own
CELLS = {"one-type": "one type", "low-power": "20 users", "two-types": "two types"}  # by experiment


def single_draws(data: Data) -> list[Data]:
    """Split the data by channel draw. Each draw has the same tables as the means, so the same tests apply."""
    draws: list[Data] = []
    for draw in data["single-draws"].split("{draw}").values():
        rows = [
            {"cell": row["cell"], "power_w": row["power_w"], "policy": policy, "utility": row[policy]}
            | {"active": row.get(f"{policy}_active", "")}
            for row in draw.rows
            for policy in ("bound", *ALGORITHMS)
        ]
        draws.append({experiment: Sheet(rows).where(cell=cell) for experiment, cell in CELLS.items()})
    return draws


def shortfalls(cell: str, policies: tuple[str, ...], of: str, data: Data) -> Sheet:
    """For each draw, power and policy, the `percent` by which its utility falls short of another's."""
    return Sheet(
        {"policy": policy, "power_w": row["power_w"], "percent": 100 * (1 - row[policy] / row[of])}
        for policy in policies
        for row in data["single-draws"].where(cell=cell).rows
    )


def _with_share(check: Callable[[Data], Finding], data: Data) -> Finding:
    """Test a claim on the means, and add to the text how many single draws pass. Only the means decide."""
    measured, agrees = check(data)
    if "single-draws" in data:
        passed = [bool(check(draw)[1]) for draw in single_draws(data)]
        measured += f". Holds in {sum(passed)} of {len(passed)} single draws ({np.mean(passed):.1%})"
    return measured, agrees


def _of_a_draw(source: str, says: str, test: str, check: Callable[[Data], Finding]) -> Claim:
    """A claim for which the paper appears to show one draw."""
    return Claim(source, says, test, partial(_with_share, check))


def _gap(data: Data, experiment: str, policy: str, of: str = "bound") -> Floats:
    """The relative gap between the utilities of `policy` and of the policy `of`, at each power."""
    own, other = (data[experiment].curve("power_w", "utility", policy=name) for name in (policy, of))
    gap: Floats = 1 - own / other
    return gap


def _by_power(data: Data, experiment: str, values: Floats, form: str = "z.1%") -> str:
    return f"{listed(values, form)} at {listed(data[experiment].levels('power_w'))} W"


def _concave(data: Data) -> Finding:
    sheet = data["one-type"]
    slopes = [
        np.diff(sheet.curve("power_w", "utility", policy=policy)) / np.diff(sheet.levels("power_w"))
        for policy in ALGORITHMS
    ]
    measured = f"DIS's slope goes from {slopes[0][0]:.1f} to {slopes[0][-1]:.1f} per watt"
    return measured, all(rising([0, *slope[::-1]]) for slope in slopes)


def _on_bound(data: Data) -> Finding:
    gap = _gap(data, "one-type", "dis")
    measured = _by_power(data, "one-type", gap)
    if "dis reselect" in data["one-type"].levels("policy"):
        measured += f"; reselecting, at most {_gap(data, 'one-type', 'dis reselect').max():.1%}"
    return measured, gap.max() < 0.01


def _hs_close(data: Data) -> Finding:
    gap = _gap(data, "one-type", "hs", "dis")
    above_1_w = np.array(data["one-type"].levels("power_w")) > 1
    return _by_power(data, "one-type", gap), gap[above_1_w].max() < 0.01


def _hss_behind(data: Data) -> Finding:
    gap = _gap(data, "one-type", "hss", "dis")
    return _by_power(data, "one-type", gap), 0.1 <= np.median(gap) <= 0.2


def _active(data: Data) -> Finding:
    counts = data["one-type"].curve("power_w", "active", policy="dis")
    plenty = data["one-type"].mean("active", policy=ALGORITHMS, power_w=(5, 10, 15))
    return "DIS serves " + _by_power(data, "one-type", counts, ".1f"), plenty == 10 > counts[0]


def _gap_closes(data: Data) -> Finding:
    gap = _gap(data, "low-power", "dis")
    return _by_power(data, "low-power", gap), gap[-1] < 0.01 < gap[0]


def _heuristics_alike(data: Data) -> Finding:
    gap = _gap(data, "low-power", "hss", "hs")
    return f"HSS is {span(gap, '.1%')} below HS", np.abs(gap).max() < 0.05


def _overlap(data: Data) -> Finding:
    dis, hs = (_gap(data, "two-types", policy) for policy in ("dis", "hs"))
    utility = data["two-types"].curve("power_w", "utility", policy="bound")
    widest = (np.maximum(dis, hs) * utility).max()
    measured = f"at most {widest:.2f} apart, on a curve that reaches {utility[-1]:.1f}"
    return measured, widest < 0.02 * utility[-1]


def _outage_halved(data: Data) -> Finding:
    first, second = data["outage"]["outage"]
    return f"type 1 {first:.1%}, type 2 {second:.1%}", second / 3 < first < second * 2 / 3


def _fewer_short(data: Data) -> Finding:
    short = data["network-size"].curve("subcarriers", "short_percent", policy="dis")
    return f"{listed(short, '.1f')}% from 10 to 60 users", short[-1] < short[0]


CLAIMS = [
    _of_a_draw("Fig. 3", "Utility is increasing and concave in power", "For all three algorithms", _concave),
    _of_a_draw("Fig. 3", "DIS lies on the upper bound", "Gap under 1% at every power", _on_bound),
    _of_a_draw("Fig. 3", "HS matches DIS except at low power", "Under 1% behind above 1 W", _hs_close),
    _of_a_draw("Fig. 3", "HSS is 10% to 20% behind", "The median over the powers", _hss_behind),
    _of_a_draw("Table 6", "All ten users are active from 5 W, and fewer at low power",
               "For all three algorithms, in every draw", _active),
    _of_a_draw("Fig. 4", "With 20 users the duality gap is large at very low power and gone at 0.6 W",
               "DIS's gap to the bound is over 1% at 0.2 W and under 1% at 0.6 W", _gap_closes),
    _of_a_draw("Fig. 4", "HS and HSS differ little at low power", "Under 5%", _heuristics_alike),
    _of_a_draw("Fig. 5", "With two types the bound, DIS and HS overlap", "Within 2% of the curve's height",
               _overlap),
    Claim("6.1", "At 1 W type 1 goes unserved about half as often as type 2", "A ratio of 1/3 to 2/3",
          _outage_halved),
    Claim("Fig. 6", "The part of active users who are short falls as the cell grows",
          "Lower at 60 users than at 10", _fewer_short),
]  # fmt: skip
