"""What paper A claims in its section VI, with our test of each claim or our compiled times beside it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.study.reproduce.declare import Claim, Finding
from rrm_env.study.reproduce.sheet import Data, Sheet, listed, rising, span

_SCENARIOS = {1: "Elastic", 2: "Bursty"}
_EXACT = {1: "rbea", 2: "grbea"}
_HYBRID = {1: "mea-sa", 2: "gea-sa"}
_EACH = "at 10, 20 and 30 users"


def _utility(data: Data, policy: str, block: str = "B=25") -> Floats:
    """The sum of utilities in scenario 1, at 10, 20 and 30 users."""
    return data["scenario-1"].curve("users", "utility", policy=policy, block=block)


def _gain(data: Data, policy: str, block: str = "B=25") -> Floats:
    """Scenario 2's utility as the paper defines it, at 10, 20 and 30 users."""
    return data["shared-frames"].curve("users", "gain", policy=policy, block=block)


def shortfall(experiment: str, column: str, best: str, data: Data, **wanted: Any) -> Sheet:
    """The wanted rows, with the `percent` by which they trail the policy `best` at the same block size."""
    sheet = data[experiment]
    ratios = sheet.where(**wanted).over(sheet.where(policy=best), column, ("users", "block"))
    return Sheet(row | {"percent": 100 * (1 - row["ratio"])} for row in ratios.rows)


def _diversity(data: Data) -> Finding:
    first, second = _utility(data, "rbea"), _gain(data, "grbea")
    return f"scenario 1: {listed(first)}; scenario 2: {listed(second)}", rising(first) and rising(second)


def _block_size(data: Data) -> Finding:
    fine = _utility(data, "rbea")
    small, large = 1 - fine / _utility(data, "mea", "fluid"), 1 - _utility(data, "rbea", "B=250") / fine
    measured = f"B = 25 is {span(small, '.3%')} below fluid, and B = 250 {span(large, '.1%')} below that"
    return measured, min(*small, *large) > 0


def _optimal(data: Data) -> Finding:
    gaps = [_utility(data, "rbea", b) / _utility(data, "sa", b) - 1 for b in ("B=25", "B=250")]
    return f"largest relative difference {np.abs(gaps).max():.1g}", np.abs(gaps).max() < 1e-8


def _small_loss(data: Data) -> Finding:
    loss = 1 - _utility(data, "mea-sa") / _utility(data, "sa")
    return f"{span(loss, '.6%')} lost", loss.max() < 1e-4


def _drained(data: Data) -> Finding:
    parts = data["scenario-2"].curve("users", "drained", policy="grbea", block="B=25")
    return f"{listed(parts, '.0%')} of frames at 10, 20 and 30 users", parts[0] > 0.5 > parts[-1]


def _behind(data: Data, policy: str, block: str) -> Floats:
    behind: Floats = 1 - _gain(data, policy, block) / _gain(data, "grbea", block)
    return behind


def _pf_mux_last(data: Data) -> Finding:
    behind = _behind(data, "pf-mux", "B=25")
    return f"{listed(behind, '.1%')} behind at 10, 20 and 30 users", rising([0, *behind])


def _pf_mux_gap(data: Data) -> Finding:
    fine, coarse = (_behind(data, "pf-mux", block)[-1] for block in ("B=25", "B=250"))
    return f"{fine:.1%} at B = 25; {coarse:.1%} at B = 250", abs(fine - 0.19) < 0.05


def savings(scenario: int, data: Data) -> Sheet:
    """The optimal solvers' rows at B = 25, with the `percent` of their time that the hybrid saves."""
    sheet = data["run-time"].where(scenario=_SCENARIOS[scenario], block="B=25")
    optimal, hybrid = sheet.where(policy=("sa", _EXACT[scenario])), sheet.where(policy=_HYBRID[scenario])
    ratios = optimal.over(hybrid, "solve_us", ("users",))
    with np.errstate(all="ignore"):
        saved = (100 * (1 - 1 / ratios["ratio"])).tolist()
    return Sheet(row | {"percent": percent} for row, percent in zip(ratios.rows, saved, strict=True))


def _time(data: Data, scenario: int, policy: str, block: str = "B=25") -> Floats:
    """A solver's microseconds for one frame, at 10, 20 and 30 users."""
    wanted = {"scenario": _SCENARIOS[scenario], "policy": policy, "block": block}
    return data["run-time"].curve("users", "solve_us", **wanted)


def _growth(data: Data) -> str:
    growth = [_time(data, 1, policy)[-1] / _time(data, 1, policy)[0] for policy in ("sa", "rbea", "mea-sa")]
    return f"30 users take {span(growth, '.1f')} times as long as 10"


def _against_sa(block: str, data: Data) -> str:
    rbea, grbea = (_time(data, s, p, block) / _time(data, s, "sa", block) for s, p in _EXACT.items())
    return f"RBEA takes {listed(rbea, '.2f')} of SA's time; GRBEA {listed(grbea, '.2f')}"


def _hybrids(data: Data) -> str:
    ratios = [_time(data, s, p, "B=250") / _time(data, s, p) for s, p in _HYBRID.items()]
    return f"B = 250 takes {span(np.concatenate(ratios), '.2f')} of the time of B = 25"


def _mea_saves(data: Data) -> str:
    sa, rbea = (savings(1, data).where(policy=policy)["percent"] / 100 for policy in ("sa", "rbea"))
    return f"{listed(sa, '.0%')} less than SA; {listed(rbea, '.0%')} less than RBEA"


def _gea_saves(data: Data) -> str:
    sa, grbea = (savings(2, data).mean("percent", policy=policy, users=10) for policy in ("sa", "grbea"))
    return f"{sa:.0f}% and {grbea:.0f}% less"


def _pf_mux(data: Data) -> str:
    ratios = _time(data, 2, "pf-mux") / np.min([_time(data, 2, p) for p in ("sa", "grbea", "gea-sa")], axis=0)
    return f"{span(ratios, '.1f')} times the time of the fastest other"


def _of_matlab(source: str, says: str, where: str, describe: Callable[[Data], str]) -> Claim:
    test = f"None; compiled times {where}"
    return Claim(source, says, test, lambda data: (describe(data), False), comparable=False)


CLAIMS = [
    Claim("VI-B, C", "More users bring more utility", "Rises over 10, 20, 30 users", _diversity),
    Claim("VI-B", "Larger blocks lose utility", "At every user count", _block_size),
    Claim("V-A", "RBEA and SA are both optimal", "Equal to 1e-8", _optimal),
    Claim("VI-B", "MEA+SA loses only 0.0006% at B = 25", "Under 0.01%", _small_loss),
    Claim("VI-C", "A frame usually empties the queues of few users, and not of many",
          "Most frames at 10 users, under half at 30; users in outage aside", _drained),
    Claim("VI-C", "PF-MUX trails, and by more as users are added", "Against GRBEA at B = 25", _pf_mux_last),
    Claim("VI-C", "PF-MUX is about 19% behind at 30 users", "14% to 24% at B = 25", _pf_mux_gap),
    _of_matlab("VI-B", "Run time grows with the users", "at B = 25", _growth),
    _of_matlab("V, VI-B", "RBEA and GRBEA beat SA's time at B = 25", _EACH, partial(_against_sa, "B=25")),
    _of_matlab("VI-B, C", "SA beats their time at B = 250", _EACH, partial(_against_sa, "B=250")),
    _of_matlab("VI-B, C", "Block size hardly changes the time of MEA+SA and GEA+SA", _EACH, _hybrids),
    _of_matlab("VI-B", "MEA+SA needs 83% less time than SA and 61% less than RBEA", _EACH, _mea_saves),
    _of_matlab("VI-C", "At 10 users GEA+SA needs 79% less time than SA and 28% less than GRBEA", "at B = 25",
               _gea_saves),
    _of_matlab("VI-C", "PF-MUX is the fastest", "at B = 25", _pf_mux),
]  # fmt: skip
