"""Paper D, Tables II and III and Figs. 2 to 7: equal against frequency-selective power."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from rrm_env import baselines
from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.episodes import run_episodes
from rrm_env.study.reproduce import claims_d, results_d
from rrm_env.study.reproduce.alpha_fair import equivalent_rate, utility_text
from rrm_env.study.reproduce.declare import Experiment, Paper, Sized
from rrm_env.study.reproduce.frames import frames_by_iterations
from rrm_env.study.reproduce.results_d import PAIR, STEPS, TABULATED
from rrm_env.study.reproduce.sheet import Row

_PROFILES = {  # Table I
    "FF": "flat",
    "RA": "TR25943_RAx",
    "IO-B": "ITU_IndoorB",
    "TU": "TR25943_TUx",
    "P-B": "ITU_PedB",
    "BU": "COST207_BU12",
    "HT": "TR25943_HTx",
    "V-B": "ITU_VehB",
}
# Chosen to bring Table III's column of alpha = 1 near the paper's, so no claim may be tested on them
_FITS = {"fit 1": {"shadowing_db": 0.0}, "fit 2": {"shadowing_db": 0.0, "noise_dbm": -97.58}}


def _scenario(
    alpha: float,
    frames: int,
    users: int,
    subcarriers: int,
    profile: str = "BU",
    band_mhz: float = 20,
    step_kbps: float = 0,
    far_percent: int | None = None,
    fit: str | None = None,
) -> Scenario:
    groups: list[dict[str, Any]] = [{"users": users}]
    if far_percent is not None:
        far = round(users * far_percent / 100)
        groups = [{"users": users - far, "distance_m": (100, 600)}, {"users": far, "distance_m": (600, 1000)}]
    return load_scenario(
        "Fairness",
        frames=frames,
        groups=groups,
        utility=load_scenario("Fairness", utility={"alpha": alpha}).groups[0].utility,
        cell={"subchannels": subcarriers, "subchannel_hz": band_mhz * 1e6 / subcarriers},
        channel={"profile": _PROFILES[profile], **(_FITS[fit] if fit else {})},
        link={"step_bps": 1000 * step_kbps},
    )


def _drops(policy: str, alpha: float, users: int, drops: int, **settings: Any) -> Iterator[Row]:
    """One row for each drop of users, from their mean throughputs at the end of the episode."""
    scenario = _scenario(alpha, users=users, **settings)
    utility = scenario.groups[0].utility
    episodes = run_episodes(scenario, baselines.make(policy, scenario), range(drops))
    for drop, rates_bps in enumerate(episodes.user_throughput_bps):
        rate = equivalent_rate(rates_bps / 1000 + utility.offset, alpha)
        yield {
            "drop": drop,
            "users": users,
            "utility": utility_text(rate, alpha, users, digits=6),
            "equivalent_kbps": rate,
            "throughput_mbps": float(rates_bps.sum() / 1e6),
            "jain": float(episodes.metrics["jain"][drop]),
        }


def _iterations(cell: str, alpha: float, users: int, subcarriers: int, drops: int, frames: int) -> list[Row]:
    """Count FPA's iterations, in the small cell of Table II or the large cell of the other results."""
    size = (6, 8, "P-B") if cell == "small" else (users, subcarriers, "BU")
    counts = frames_by_iterations(_scenario(alpha, frames, *size), drops)
    return [{"iterations": needed, "count": count} for needed, count in sorted(counts.items())]


_ALL = (0, *TABULATED)
_FEWER = Sized((0, 1, 100), (0, 1, 10, 100), _ALL)
_SLOTS = 50_000
_SMALL = {"users": 6, "subcarriers": 8, "drops": Sized(1, 8, 8), "frames": Sized(10, 1000, _SLOTS)}
_LARGE = {
    "users": Sized(4, 50, 50),
    "subcarriers": Sized(16, 512, 512),
    "drops": Sized(1, 4, 4),
    "frames": Sized(6, 300, _SLOTS),
}
_LONG = _LARGE | {"drops": Sized(1, 2, 4), "frames": Sized(12, 5000, _SLOTS)}

PAPER = Paper(
    "D",
    "Lee and Chong, Frequency-selective vs. equal power allocation",
    """\
The scenario is `Fairness`. The paper's numbers come from one unpublished drop of users, and its weakest user
decides much, so compare order and trend. Lines show the median of our drops, and bars their whole range.
Utilities reach 1e-351, so the figures show the **equivalent rate**: the rate that would give the same sum if
every user had it. The paper's ratio of utilities is the ratio of these rates to the power |1 - alpha|, so its
largest, 1e20, which we take to be at alpha = 100, is 1.6 here. A user who is never served counts as having
1 bit/s. The default episodes are far shorter than the paper's, so their first frames, in which every user is
served once, weigh more. That hides EPA's collapse at a large alpha in Fig. 7, so two cases are repeated in
long episodes. `--full` fills in the values of alpha and the rate steps that the default skips.

That the gain grows with alpha is tested on the ratio of utilities, which is what the paper's Fig. 3 shows.
Its exponent alone makes that ratio grow above alpha = 1, so the equivalent rates are given beside it.

An iteration of FPA is one choice of users and one water-filling, so FPA-1 is the first. We count them until
no subcarrier changes its user, in the small cell of Table II and in the large cell of the other results.

**Table III is shown with the settings as printed, and with two fits.** The paper's values do not behave as if
its 8 dB of shadowing were there. **Fit 1** leaves the shadowing out. **Fit 2** also lowers the noise by
1.5 dB, to `noise_dbm = -97.58`. Both were chosen to come near the paper's values at alpha = 1, so their
closeness there is no evidence, and every verdict uses the settings as printed. None of the three settings
matches both tables: from alpha = 1 on, the fits move Table II further from the paper's values.""",
    [
        Experiment("optimum", partial(_drops, profile="P-B"),
                   {"policy": ("opt", "fpa1", "fpa"), "alpha": _ALL}, _SMALL),
        Experiment("selectivity", _drops,
                   {"band_mhz": (5, 20), "profile": Sized(("FF", "BU"), tuple(_PROFILES), tuple(_PROFILES)),
                    "alpha": _FEWER, "policy": PAIR}, _LARGE),
        Experiment("distances", _drops,
                   {"far_percent": Sized((0, 100), (0, 50, 100), (0, 20, 50, 80, 100)), "alpha": _FEWER,
                    "policy": PAIR}, _LARGE),
        Experiment("steps", _drops,
                   {"step_kbps": Sized((0, 1, 5, 20), (0, 1, 5, 20), (0, 1, 5, 10, 15, 20)), "alpha": _ALL,
                    "policy": PAIR}, _LARGE),
        Experiment("long-steps", _drops, {"step_kbps": (5,), "alpha": (10,), "policy": PAIR}, _LONG),
        Experiment("long-near", _drops, {"far_percent": (0,), "alpha": (100,), "policy": PAIR}, _LONG),
        Experiment("iterations", _iterations, {"cell": ("small", "large"), "alpha": _ALL},
                   _LARGE | {"frames": Sized(6, 300, 5000)}, optional=True),
        Experiment("fitted-steps", _drops,
                   {"fit": tuple(_FITS), "step_kbps": STEPS, "alpha": TABULATED, "policy": PAIR}, _LARGE,
                   optional=True),
        Experiment("fitted-optimum", partial(_drops, profile="P-B"),
                   {"fit": tuple(_FITS), "alpha": TABULATED, "policy": ("fpa",)}, _SMALL, optional=True),
    ],
    results_d.PANELS,
    results_d.GRIDS,
    claims_d.CLAIMS,
    ("fpa", "epa", "opt", "fpa1"),
)  # fmt: skip
