"""What paper D claims in its sections IV and V, and the test of each claim. Ratios are taken drop by drop."""

from typing import Any

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.study.reproduce.alpha_fair import utility_ratio
from rrm_env.study.reproduce.declare import Claim, Finding
from rrm_env.study.reproduce.sheet import Data, Sheet, listed, rising, span

_RATE, _THROUGHPUT = "equivalent_kbps", "throughput_mbps"
_SETTINGS = ("band_mhz", "profile", "far_percent", "step_kbps", "alpha", "drop")


def gain(experiment: str, data: Data, column: str = _RATE, **wanted: Any) -> Sheet:
    """FPA's rows, with their ratio to EPA's."""
    sheet = data[experiment].where(**wanted)
    alike = [key for key in _SETTINGS if key in sheet.rows[0]]
    return sheet.where(policy="fpa").over(sheet.where(policy="epa"), column, alike)


def against_opt(data: Data, column: str = _THROUGHPUT) -> Sheet:
    """The rows of FPA-1 and FPA, with their ratio to OPT's."""
    sheet = data["optimum"]
    return sheet.where(policy=("fpa1", "fpa")).over(sheet.where(policy="opt"), column, ("alpha", "drop"))


def against_continuous(data: Data) -> Sheet:
    """FPA's rows, with the ratio of its equivalent rate without steps to that with them."""
    sheet = data["steps"].where(policy="fpa")
    stepped = sheet.over(sheet.where(step_kbps=0), _RATE, ("alpha", "drop"))
    return Sheet(row | {"ratio": 1 / row["ratio"]} for row in stepped.rows)


def _medians(sheet: Sheet, by: str, column: str = "ratio") -> Floats:
    return np.array([np.median(part[column]) for part in sheet.split(f"{{{by}}}").values()])


def _selective(data: Data, column: str = _RATE, **wanted: Any) -> Sheet:
    """FPA's gain on every profile but the flat one."""
    return Sheet(row for row in gain("selectivity", data, column, **wanted).rows if row["profile"] != "FF")


def _by_alpha(sheet: Sheet) -> str:
    return f"{listed(_medians(sheet, 'alpha'), '.2f')} at alpha = {listed(sheet.levels('alpha'))}"


def _near_opt(data: Data) -> Finding:
    ratios = against_opt(data).where(policy="fpa")
    medians = _medians(ratios, "alpha")
    measured = f"{span(medians, '.3f')} of it; single drops {span(ratios['ratio'], '.3f')}"
    return measured, np.abs(medians - 1).max() <= 0.02


def _one_round(data: Data) -> Finding:
    one, many = (_medians(against_opt(data, _RATE).where(policy=p), "alpha") for p in ("fpa1", "fpa"))
    measured = f"equivalent rate over OPT's: FPA-1 {span(one, '.2%')}, FPA {span(many, '.2%')}"
    return measured, min(*one, *many) >= 0.98


def _trade_off(data: Data) -> Finding:
    total, jain = (data["optimum"].curve("alpha", y, policy="opt") for y in (_THROUGHPUT, "jain"))
    measured = f"{total[0]:.0f} to {total[-1]:.0f} Mbit/s; Jain's index {jain[0]:.2f} to {jain[-1]:.2f}"
    return measured, rising(-total) and rising(jain)


def _flat(data: Data) -> Finding:
    ratios = gain("selectivity", data, profile="FF")["ratio"]
    return f"ratio {span(ratios, '.4f')}", np.abs(ratios - 1).max() < 1e-3


def _efficient(data: Data) -> Finding:
    ratios = _selective(data, alpha=0)["ratio"]
    return f"ratio {span(ratios, '.4f')}", np.median(ratios) < 1.01


def utility_gain(data: Data) -> Sheet:
    """FPA's gain on the selective profiles as Fig. 3 has it: the `ratio` of its sum of utilities to EPA's."""
    return Sheet(
        row | {"ratio": utility_ratio(row[_RATE], row[_RATE] / row["ratio"], row["alpha"])}
        for row in _selective(data).rows
    )


def _grows(data: Data) -> Finding:
    narrow, wide = (_medians(utility_gain(data).where(band_mhz=band), "alpha") for band in (5, 20))
    rates = _by_alpha(_selective(data, band_mhz=20))
    measured = f"{listed(narrow)} at 5 MHz; {listed(wide)} at 20 MHz, or in equivalent rate {rates}"
    return measured, rising(narrow) and rising(wide)


def _wider(data: Data) -> Finding:
    narrow, wide = _medians(_selective(data, alpha=100), "band_mhz")
    return f"{narrow:.2f} at 5 MHz, {wide:.2f} at 20 MHz", wide > narrow


def _throughput_too(data: Data) -> Finding:
    sheet = _selective(data, _THROUGHPUT, band_mhz=20)
    return _by_alpha(sheet), _medians(sheet, "alpha")[-1] > 1.1


def _all_near(data: Data) -> Finding:
    sheet = gain("distances", data, far_percent=0)
    long = np.median(gain("long-near", data)["ratio"])
    measured = f"{_by_alpha(sheet)}; {long:.2f} in the long episodes at 100"
    return measured, max(long, *_medians(sheet, "alpha")) < 1.05


def _all_far(data: Data) -> Finding:
    ratios = gain("distances", data, far_percent=100, alpha=0)["ratio"] - 1
    return f"{np.median(ratios):.1%}; single drops {span(ratios, '.1%')}", 0.05 < np.median(ratios) < 0.15


def _steps_cost(data: Data) -> Finding:
    sheet = against_continuous(data).where(alpha=1)
    medians = _medians(sheet, "step_kbps")
    return f"{listed(medians, '.2f')} at steps of {listed(sheet.levels('step_kbps'))} kbit/s", rising(medians)


def _collapse(data: Data) -> Finding:
    long = gain("long-steps", data, _THROUGHPUT)["ratio"]
    short = gain("steps", data, _THROUGHPUT, step_kbps=5, alpha=10)["ratio"]
    measured = f"FPA carries {span(long, '.0f')} times as much; in Fig. 7's episodes {span(short, '.0f')}"
    return measured, np.median(long) >= 10


def _table_order(data: Data) -> Finding:
    sheet = gain("steps", data, step_kbps=(1, 5, 20), alpha=1)
    medians = _medians(sheet, "step_kbps")
    return f"FPA / EPA in equivalent rate: {listed(medians, '.1f')}", rising([1, *medians])


def _fine_steps(data: Data) -> Finding:
    ratios = gain("steps", data, step_kbps=1, alpha=1)["ratio"]
    return f"ratio {np.median(ratios):.1f}; single drops {span(ratios, '.1f')}", np.median(ratios) < 1.5


def share_within(most: int, sheet: Sheet) -> float:
    """The share of the counted frames in which FPA needs at most so many iterations."""
    return float(sheet["count"][sheet["iterations"] <= most].sum() / sheet["count"].sum())


def _stops_soon(data: Data) -> Finding:
    cases = data["iterations"].split("{cell}, {alpha}").values()
    shares, strict = ([share_within(most, case) for case in cases] for most in (4, 3))
    measured = (
        f"{span(shares, '.0%')} of frames, and never more than {data['iterations']['iterations'].max():.0f}; "
        f"{span(strict, '.0%')} if the pass that finds no change counts too"
    )
    return measured, min(shares) > 0.5


CLAIMS = [
    Claim("IV-A", "FPA mostly stops within 3 or 4 iterations",
          "At most 4 in over half of the frames, in both cells and at every alpha", _stops_soon),
    Claim("Fig. 2a", "FPA is within 1% to 2% of OPT's throughput", "The median drop, at every alpha",
          _near_opt),
    Claim("Table II", "FPA-1 and FPA are both near optimal", "Within 2% in equivalent rate", _one_round),
    Claim("Fig. 2", "A larger alpha trades throughput for fairness", "At every step of alpha", _trade_off),
    Claim("Fig. 3", "On a flat channel FPA gains nothing over EPA", "Within 0.1% in every drop", _flat),
    Claim("Fig. 3", "EPA is near optimal for total throughput", "FPA gains under 1% at alpha = 0",
          _efficient),
    Claim("Fig. 3", "FPA's gain grows with alpha",
          "The ratio of utilities rises at both bandwidths; the median over selective profiles", _grows),
    Claim("Fig. 3", "The gain is larger at 20 MHz than at 5 MHz", "At alpha = 100", _wider),
    Claim("Fig. 4", "Under fairness FPA also carries clearly more", "Over 10% at alpha = 100",
          _throughput_too),
    Claim("Fig. 5", "With all users within 600 m the gain is marginal", "Under 5% at every alpha", _all_near),
    Claim("Fig. 5", "With all users beyond 600 m it is about 10% at alpha = 0", "5% to 15%", _all_far),
    Claim("Fig. 6", "Coarser rate steps cost FPA more", "Continuous over stepped, at alpha = 1", _steps_cost),
    Claim("Fig. 7", "From steps of 5 kbit/s EPA's throughput falls tens to hundreds of times",
          "At least 10 times at 5 kbit/s and alpha = 10, in the long episodes", _collapse),
    Claim("Table III", "At alpha = 1 FPA's lead grows with the step: 1.1, 3.1, 265 in equivalent rate",
          "Above 1 and rising over 1, 5, 20 kbit/s", _table_order),
    Claim("Table III", "EPA still works at a step of 1 kbit/s: 278.3 against 284.8",
          "FPA / EPA under 1.5 in equivalent rate, at alpha = 1", _fine_steps),
]  # fmt: skip
