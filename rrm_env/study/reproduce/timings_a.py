"""What paper A says of its run times in Matlab, and the compiled times that we show beside each statement."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.study.reproduce.declare import Claim, Data, listed, span
from rrm_env.study.reproduce.sheet import Sheet

_SCENARIOS = {1: "Elastic", 2: "Bursty"}
_EXACT = {1: "rbea", 2: "grbea"}
_HYBRID = {1: "mea-sa", 2: "gea-sa"}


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


_EACH = "at 10, 20 and 30 users"
CLAIMS = [
    _of_matlab("VI-B", "Run time grows with the users", "at B = 25", _growth),
    _of_matlab("V, VI-B", "RBEA and GRBEA beat SA's time at B = 25", _EACH, partial(_against_sa, "B=25")),
    _of_matlab("VI-B, C", "SA beats their time at B = 250", _EACH, partial(_against_sa, "B=250")),
    _of_matlab("VI-B, C", "Block size hardly changes the time of MEA+SA and GEA+SA", _EACH, _hybrids),
    _of_matlab("VI-B", "MEA+SA needs 83% less time than SA and 61% less than RBEA", _EACH, _mea_saves),
    _of_matlab("VI-C", "At 10 users GEA+SA needs 79% less time than SA and 28% less than GRBEA", "at B = 25",
               _gea_saves),
    _of_matlab("VI-C", "PF-MUX is the fastest", "at B = 25", _pf_mux),
]  # fmt: skip
