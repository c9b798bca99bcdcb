"""Paper C, Figs. 3 to 6 and its tables of active users."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from rrm_env.baselines.solvers.dual_bound import dual_bound
from rrm_env.baselines.solvers.tangent import tangents
from rrm_env.cell.utility.packing import pack
from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.reproduce.claims_c import ALGORITHMS, CELLS, CLAIMS, shortfalls
from rrm_env.study.reproduce.declare import Experiment, Grid, Panel, Paper, Published, Sized
from rrm_env.study.reproduce.frames import play
from rrm_env.study.reproduce.sheet import Data, Row, Sheet, mean_of, rows_of, span

_RUNS: dict[str, tuple[str, dict[str, Any]]] = {
    "dis": ("dis", {"reselect": False}),
    "dis reselect": ("dis", {}),
    "hs": ("hs", {}),
    "hss": ("hss", {}),
}
_TYPE_1 = {"kind": "sigmoid", "scale": 5, "unit_bps": 1000}
_TYPE_2 = {"kind": "sigmoid", "scale": 2.4, "weight": 0.25, "unit_bps": 1000}
_CELLS: dict[str, dict[str, Any]] = {
    "one type": {},
    "20 users": {"users": 20},
    "two types": {
        "groups": [
            {"name": "type1", "users": 5, "utility": _TYPE_1},
            {"name": "type2", "users": 5, "utility": _TYPE_2},
        ]
    },
}
# A gain of 0.01 / (distance in km)^2 over a noise of 1 W
_DISC = {"path_loss": "power-law", "loss_1m_db": -40, "exponent": 2, "noise_dbm": 30, "distance_m": (1, 1000)}
_SHORT = 0.99  # a user below this part of its tangent rate is short; whole subcarriers never meet it exactly


def _progress(scenario: Scenario, run: str, draws: int) -> Iterator[tuple[Floats, Floats, float]]:
    """For each draw: the SNRs, each user's rate over its tangent rate, and the sum of utilities."""
    policy, parameters = _RUNS[run]
    tangent_bps = 1000 * tangents(*pack([group.utility for group in scenario.members], scenario.users)).rate
    for episode in play(load_scenario(scenario, frames=1), policy, draws, **parameters):
        for snr, rate, utility in zip(episode.report.snr, episode.rate_bps, episode.utility, strict=True):
            yield snr, rate / tangent_bps, float(utility.sum())


def _scenario(cell: str, power_w: float) -> Scenario:
    return load_scenario("SemiElastic", cell={"power_w": power_w}, **_CELLS[cell])


def _bound(scenario: Scenario, snr: Floats) -> float:
    own = [group.utility for group in scenario.members]
    return float(dual_bound(snr, own, scenario.cell.power_w, scenario.symbols_hz / 1000))


def _utility(cell: str, power_w: float, draws: int) -> Iterator[Row]:
    """A row for each policy. `first_draw` lists the first draw's active users, with a minus if short."""
    scenario = _scenario(cell, power_w)
    results = {run: list(_progress(scenario, run, draws)) for run in _RUNS}
    bound = np.mean([_bound(scenario, snr) for snr, _, _ in results["dis"]])
    yield {"policy": "bound", "utility": float(bound), "active": "", "short": "", "first_draw": ""}
    for run, found in results.items():
        progress = np.array([one[1] for one in found])
        active = [(k, x) for k, x in enumerate(progress[0].tolist(), start=1) if x > 0]
        first = [f"{k}⁻" if x < _SHORT else str(k) for k, x in active]
        yield {
            "policy": run,
            "utility": float(np.mean([one[2] for one in found])),
            "active": float((progress > 0).sum() / draws),
            "short": float(((progress > 0) & (progress < _SHORT)).sum() / draws),
            "first_draw": " ".join(first),
        }


def _single_draws(cell: str, power_w: float, draws: int) -> Iterator[Row]:
    """The draws that `_utility` averages, one a row: the bound, the utilities and the active users."""
    scenario = _scenario(cell, power_w)
    results = [_progress(scenario, run, draws) for run in ALGORITHMS]
    for draw, found in enumerate(zip(*results, strict=True)):
        row: Row = {"draw": draw, "bound": _bound(scenario, found[0][0])}
        for run, (_, progress, utility) in zip(ALGORITHMS, found, strict=True):
            row |= {run: utility, f"{run}_active": int((progress > 0).sum())}
        yield row


def _outage(draws: int) -> Iterator[Row]:
    scenario = load_scenario(_scenario("two types", 1.0), frames=draws)
    idle = np.array([frame.rate_bps[0] == 0 for frame in play(scenario, "dis", 1, reselect=False)])
    for group, users in scenario.spans:
        yield {"group": group.name, "outage": float(idle[:, users].mean())}


def _network_size(subcarriers: int, drops: int) -> Iterator[Row]:
    users = subcarriers // 50
    cell = {"subchannels": subcarriers, "power_w": 0.05 * users}
    scenario = load_scenario("SemiElastic", users=users, cell=cell, channel=_DISC)
    for run in ("dis", "dis reselect"):
        progress = np.array([one[1] for one in _progress(scenario, run, drops)])
        yield {"policy": run, "short_percent": float(100 * (progress[progress > 0] < _SHORT).mean())}


def _first_draw(sheet: Sheet) -> str:
    return str(sheet.rows[0]["first_draw"])


def _spread_cell(sheet: Sheet) -> str:
    return f"{np.median(sheet['percent']):z.1f} ({span(sheet['percent'], '.1f')})"


def _relative_outage(data: Data) -> Sheet:
    outages = data["outage"]["outage"]
    with np.errstate(all="ignore"):
        ratios = (outages / outages[-1]).tolist()
    return Sheet({"type": kind, "ratio": ratio} for kind, ratio in enumerate(ratios, start=1))


_POWERS = Sized((0.2, 1, 5), (0.2, 0.5, 1, 2, 5, 10, 15), (0.2, 0.5, 1, 2, 5, 10, 15))
_LOW_POWERS = Sized((0.2, 0.6), (0.2, 0.3, 0.4, 0.5, 0.6), (0.2, 0.3, 0.4, 0.5, 0.6))
_SUBCARRIERS = Sized((500, 1000), range(500, 3001, 500), range(500, 3001, 500))
_CASES = Sized._make(
    [(cell, power_w) for cell in CELLS.values() for power_w in (low if cell == "20 users" else powers)]
    for powers, low in zip(_POWERS, _LOW_POWERS, strict=True)
)
_DRAWS = {"draws": Sized(1, 40, 400)}
_AXES = ("power_w", "utility", "{policy}", "Power budget (W)", "Sum of utilities")
_by_power = partial(Panel, x="power_w", line="{policy}", x_label="Power budget (W)", x_scale="levels")
_BEHIND_DIS = partial(shortfalls, "one type", ("hs", "hss"), "dis")
_BELOW_BOUND = partial(shortfalls, "20 users", ALGORITHMS, "bound")
_EVERYONE = "1 2 3 4 5 6 7 8 9 10"
_TABLE_6: dict[float, tuple[str, ...]] = {  # the paper's active users under DIS, HS and HSS, by power
    0.2: ("2 4 6⁻ 9", "2 5⁻ 6 10", "2 4 6⁻ 9"),
    0.5: ("2 3⁻ 4 5 6 7 9 10",) * 3,
    1: ("2 3 4 5 6 7 8 9 10", _EVERYONE, _EVERYONE),
    **dict.fromkeys((5, 10, 15), (_EVERYONE,) * 3),
}
_ACTIVE = [
    Published(policy, policy, list(_TABLE_6), [len(users[column].split()) for users in _TABLE_6.values()])
    for column, policy in enumerate(ALGORITHMS)
]

PAPER = Paper(
    "C",
    "Yang and Jordan, Downlink user selection and resource allocation for semi-elastic flows",
    """\
The scenario is `SemiElastic`. The paper appears to show one draw of the channel in Figs. 3 to 5 and Table 6.
Our verdicts are on the mean of many draws. Beside each stands the share of single draws that pass the same
test, which tells how often one draw would look like the paper's. From 40 draws, a share has a standard error
of up to 8 points. The outage claim is about 10,000 frames and Fig. 6 about another cell, so they have no such
share. We have no explanation for the outage ratio. Our copy lacks Table 7, whose one star is from the text.

Here `dis` keeps to the paper's limits on prices, with a step size of ours. `dis reselect`, the baseline's
default, also tries to switch off users who end short of their tangent rate. A user counts as short below 99%
of that rate. The bound is the dual function at the best prices found, where the paper takes those of DIS.""",
    [
        Experiment("one-type", _utility, {"cell": ("one type",), "power_w": _POWERS}, _DRAWS),
        Experiment("low-power", _utility, {"cell": ("20 users",), "power_w": _LOW_POWERS}, _DRAWS),
        Experiment("two-types", _utility, {"cell": ("two types",), "power_w": _POWERS}, _DRAWS),
        Experiment("single-draws", _single_draws, {("cell", "power_w"): _CASES}, _DRAWS, optional=True),
        Experiment("outage", _outage, {}, {"draws": Sized(2, 1000, 10_000)}),
        Experiment("network-size", _network_size, {"subcarriers": _SUBCARRIERS},
                   {"drops": Sized(1, 30, 100)}),
    ],
    [
        Panel("Fig. 3: 10 users of type 1", rows_of("one-type"), *_AXES),
        _by_power("Fig. 3: median and range of single draws", _BEHIND_DIS, y="percent",
                  y_label="Utility below that of DIS (%)", spread=True,
                  published=[Published("hss", "hss", (0.2, 15), (10, 10), up_to=20)]),
        Panel("Fig. 4: 20 users at low power", rows_of("low-power"), *_AXES),
        _by_power("Fig. 4: median and range of single draws", _BELOW_BOUND, y="percent",
                  y_label="Utility below the bound (%)", spread=True,
                  published=[Published("dis", "dis", (0.6,), (0,))]),
        Panel("Fig. 5: 5 users of each type", rows_of("two-types"), *_AXES),
        Panel("Section 6.1: frames without service at 1 W", _relative_outage, "type", "ratio", "dis",
              "Type of utility", "Outage over that of type 2", "levels",
              published=[Published("dis", "dis", (1,), (0.5,))]),
        _by_power("Table 6: 10 users of type 1", rows_of("one-type", policy=ALGORITHMS), y="active",
                  y_label="Mean number of active users",
                  published=_ACTIVE),
        _by_power("Table 7: 5 users of each type", rows_of("two-types", policy=ALGORITHMS), y="active",
                  y_label="Mean number of active users", published=[Published("dis", "dis", (0.5,), (5,))]),
        Panel("Fig. 6: a growing cell with path loss", rows_of("network-size"), "subcarriers",
              "short_percent", "{policy}", "Subcarriers (50 a user)", "Active users who are short (%)"),
    ],
    [
        Grid("Fig. 3, the sum of utilities", rows_of("one-type"), "{policy}", "{power_w} W",
             mean_of("utility", ".2f")),
        Grid("Fig. 3, the % by which a single draw trails DIS: the median and the range", _BEHIND_DIS,
             "{policy}", "{power_w} W", _spread_cell),
        Grid("Fig. 4, the % by which a single draw trails the bound: the median and the range", _BELOW_BOUND,
             "{policy}", "{power_w} W", _spread_cell),
        Grid("Table 6, the active users of one draw; ⁻ marks one short of its tangent rate",
             rows_of("one-type", policy=ALGORITHMS), "{power_w} W", "{policy}", _first_draw,
             [[f"paper: {power_w} W", *users] for power_w, users in _TABLE_6.items()]),
        Grid("Table 7, the same with users 6 to 10 of type 2",
             rows_of("two-types", policy=ALGORITHMS), "{power_w} W", "{policy}", _first_draw),
    ],
    CLAIMS,
    ("dis", "hs", "hss", "bound"),
)  # fmt: skip
