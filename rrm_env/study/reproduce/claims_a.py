"""What paper A claims about utility in its section VI, and the test of each claim."""

from typing import Any

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.study.reproduce.declare import Claim, Data, Finding, listed, rising, span
from rrm_env.study.reproduce.sheet import Sheet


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


CLAIMS = [
    Claim("VI-B, C", "More users bring more utility", "Rises over 10, 20, 30 users", _diversity),
    Claim("VI-B", "Larger blocks lose utility", "At every user count", _block_size),
    Claim("V-A", "RBEA and SA are both optimal", "Equal to 1e-8", _optimal),
    Claim("VI-B", "MEA+SA loses only 0.0006% at B = 25", "Under 0.01%", _small_loss),
    Claim("VI-C", "A frame usually empties the queues of few users, and not of many",
          "Most frames at 10 users, under half at 30; users in outage aside", _drained),
    Claim("VI-C", "PF-MUX trails, and by more as users are added", "Against GRBEA at B = 25", _pf_mux_last),
    Claim("VI-C", "PF-MUX is about 19% behind at 30 users", "14% to 24% at B = 25", _pf_mux_gap),
]  # fmt: skip
