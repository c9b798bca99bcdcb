"""Paper D's panels and tables: our measurements beside the values that it prints."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from rrm_env.study.reproduce.alpha_fair import rate_of_utility, utility_text
from rrm_env.study.reproduce.claims_d import against_continuous, against_opt, gain, share_within, utility_gain
from rrm_env.study.reproduce.declare import Grid, Panel, Published
from rrm_env.study.reproduce.sheet import Data, Sheet, rows_of, span

TABULATED = (0.5, 1, 5, 10, 50, 100)  # the values of alpha in Tables II and III
STEPS = (1, 5, 20)  # kbit/s, in Table III
_TABLE_II = {
    "opt": ("928.82", "51.40", "-5.06e-15", "-3.18e-33", "-2.17e-175", "-3.58e-351"),
    "fpa1": ("928.39", "51.38", "-5.34e-15", "-3.62e-33", "-4.70e-175", "-2.32e-350"),
    "fpa": ("928.75", "51.39", "-5.23e-15", "-3.44e-33", "-3.39e-175", "-1.19e-350"),
}
_TABLE_III = {
    ("epa", 1): ("2.1e3", "278.3", "-4.1e-8", "-1.1e-18", "-7.6e-101", "-1.5e-202"),
    ("fpa", 1): ("2.2e3", "284.8", "-1.4e-8", "-7.4e-20", "-1.5e-107", "-4.7e-216"),
    ("epa", 5): ("2.0e3", "224.1", "-3.0e-2", "-3.3e-4", "-6.3e-17", "-5.8e-32"),
    ("fpa", 5): ("2.1e3", "281.3", "-2.3e-8", "-2.5e-19", "-1.4e-104", "-5.1e-210"),
    ("epa", 20): ("497.4", "-17.9", "-5.7e6", "-2.4e14", "-5.2e77", "-3.3e157"),
    ("fpa", 20): ("2.0e3", "261.1", "-3.8e-7", "-1.5e-16", "-2.9e-89", "-3.6e-179"),
}
PAIR = ("epa", "fpa")


def _rates(utilities: Sequence[str], users: int) -> list[float]:
    """A printed row as equivalent rates."""
    return [rate_of_utility(text, alpha, users) for text, alpha in zip(utilities, TABULATED, strict=True)]


def _with_fits(experiment: str, data: Data, **wanted: Any) -> Sheet:
    """An experiment's rows and those of its fits, if there are any, each with the name of its `setting`."""
    rows = [row | {"setting": "as printed"} for row in data[experiment].where(**wanted).rows]
    if fitted := data.get(f"fitted-{experiment}"):
        rows += [row | {"setting": row["fit"]} for row in fitted.where(**wanted).rows]
    return Sheet(rows)


def _utility_cell(sheet: Sheet) -> str:
    rates = sheet["equivalent_kbps"]
    return f"{_median_utility(sheet)} ({span(rates, '.0f' if rates.min() >= 10 else '.2g')})"


def _median_utility(sheet: Sheet) -> str:
    first = sheet.rows[0]
    return utility_text(float(np.median(sheet["equivalent_kbps"])), first["alpha"], first["users"])


def _pair_cell(sheet: Sheet) -> str:
    return " / ".join(_median_utility(sheet.where(policy=policy)) for policy in PAIR)


def _each_frame(data: Data) -> Sheet:
    return Sheet(row for row in data["iterations"].rows for _ in range(row["count"]))


_panel = partial(
    Panel, x="alpha", y="ratio", x_label="Fairness exponent alpha", x_scale="levels", spread=True
)
_rate_panel = partial(
    _panel, y="equivalent_kbps", line="{policy}, {setting}", y_label="Equivalent rate (kbit/s)", y_scale="log"
)


def _table_iii_panel(step: int) -> Panel:
    return _rate_panel(
        f"Table III: steps of {step} kbit/s",
        partial(_with_fits, "steps", step_kbps=step, alpha=TABULATED),
        published=[
            Published(f"{p}, as printed", p, TABULATED, _rates(_TABLE_III[p, step], 50)) for p in PAIR
        ],
    )


_RATES, _THROUGHPUTS = "Equivalent rate, FPA / EPA", "Throughput, FPA / EPA"
_CELLS = "the sum of utilities at the median drop, and the range of the equivalent rate in kbit/s"
_FLAT = [Published("FF", "FF", (0, 100), (1, 1), joined=True)]
_OVER_OPT = [
    Published(p, p, TABULATED, np.divide(_rates(_TABLE_II[p], 6), _rates(_TABLE_II["opt"], 6)).tolist())
    for p in ("fpa1", "fpa")
]
_TABLE_III_ROWS = [[f"paper: {policy}, {step} kbit/s", *row] for (policy, step), row in _TABLE_III.items()]

PANELS = [
    _panel("Fig. 2a: 6 users, 8 subcarriers", against_opt, line="{policy}",
           y_label="Throughput over that of opt",
           published=[Published("fpa", "fpa, within 2%", (0, 100), (0.98, 0.98), up_to=1.02)]),
    _panel("Fig. 2a: the optimum", rows_of("optimum", policy="opt"), y="throughput_mbps", line="{policy}",
           y_label="Throughput of opt (Mbit/s)"),
    _panel("Fig. 2b: fairness", rows_of("optimum"), y="jain", line="{policy}", y_label="Jain's index"),
    _panel("Section IV-A: median and range over frames", _each_frame, y="iterations", line="fpa, {cell} cell",
           y_label="Iterations",
           published=[Published("fpa, large cell", "mostly within 3 or 4", (0, 100), (3, 3), up_to=4)]),
    _panel("Table II: against the optimum", partial(against_opt, column="equivalent_kbps"), line="{policy}",
           y_label="Equivalent rate over that of opt", published=_OVER_OPT),
    _rate_panel("Table II: FPA", partial(_with_fits, "optimum", policy="fpa", alpha=TABULATED),
                published=[Published("fpa, as printed", "fpa", TABULATED, _rates(_TABLE_II["fpa"], 6))]),
    _panel("Fig. 3a: delay profiles, 5 MHz", partial(gain, "selectivity", band_mhz=5), line="{profile}",
           y_label=_RATES, published=_FLAT),
    _panel("Fig. 3b: delay profiles, 20 MHz", partial(gain, "selectivity", band_mhz=20), line="{profile}",
           y_label=_RATES, published=_FLAT),
    _panel("Fig. 3: all selective profiles", utility_gain, line="{band_mhz} MHz",
           y_label="Ratio of utilities, FPA against EPA", y_scale="log"),
    _panel("Fig. 4: delay profiles, 20 MHz",
           partial(gain, "selectivity", column="throughput_mbps", band_mhz=20), line="{profile}",
           y_label=_THROUGHPUTS),
    _panel("Fig. 5: users beyond 600 m", partial(gain, "distances"), line="{far_percent}% far",
           y_label=_RATES,
           published=[Published("100% far", "100% far", (0,), (1.1,)),
                      Published("", "its largest, 1e20", (100,), (1e20 ** (1 / 99),))]),
    _panel("Fig. 6: what rate steps cost FPA", against_continuous, line="fpa, {step_kbps} kbit/s",
           y_label="Equivalent rate, no step / step", y_scale="log"),
    _panel("Fig. 7: rate steps", partial(gain, "steps", column="throughput_mbps"), line="{step_kbps} kbit/s",
           y_label=_THROUGHPUTS, y_scale="log",
           published=[Published("", "from 5 kbit/s", (0, 100), (10, 10), up_to=1000)]),
    *map(_table_iii_panel, STEPS),
]  # fmt: skip

GRIDS = [
    Grid("The share of frames in which FPA stops within 4 iterations", rows_of("iterations"), "{cell} cell",
         "alpha {alpha}", lambda sheet: f"{share_within(4, sheet):.1%}"),
    Grid(f"Table II, {_CELLS}", rows_of("optimum", alpha=TABULATED), "{policy}", "alpha {alpha}",
         _utility_cell, [[f"paper: {policy}", *row] for policy, row in _TABLE_II.items()]),
    Grid(f"Table III, {_CELLS}", rows_of("steps", alpha=TABULATED, step_kbps=STEPS),
         "{policy}, {step_kbps} kbit/s", "alpha {alpha}", _utility_cell, _TABLE_III_ROWS),
    Grid("Table III at alpha = 1, EPA / FPA, with the settings as printed and as fitted",
         partial(_with_fits, "steps", alpha=1, step_kbps=STEPS), "{setting}", "{step_kbps} kbit/s",
         _pair_cell, [["paper", *(" / ".join(_TABLE_III[p, step][1] for p in PAIR) for step in STEPS)]]),
    Grid("Table III under the fits, which count towards no verdict", rows_of("fitted-steps"),
         "{fit}: {policy}, {step_kbps} kbit/s", "alpha {alpha}", _utility_cell, _TABLE_III_ROWS),
    Grid("Table II under the same fits", rows_of("fitted-optimum"), "{fit}: {policy}", "alpha {alpha}",
         _utility_cell, [["paper: fpa", *_TABLE_II["fpa"]]]),
]  # fmt: skip
