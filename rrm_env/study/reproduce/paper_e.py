"""Paper E, Figs. 1 to 5: time sharing against gradient scheduling, power control and limited feedback."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.loader import load_scenario
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.reproduce.declare import Claim, Experiment, Finding, Grid, Panel, Paper, Sized
from rrm_env.study.reproduce.frames import play
from rrm_env.study.reproduce.sheet import Data, Row, Sheet, listed, mean_of, rising, rows_of, span

_WINDOW_FRAMES = 1000  # the window of GS's average. The paper says only that its step size is small.
_POWER_RULES = {"ts": "equal", "jtpc, uplink": "average-per-user", "jtpc, downlink": "average"}


def _played(scenario: Scenario, policy: str, episodes: int) -> Row:
    """The time-average utility (the paper's TAUR), and the mean and standard deviation of a user's rate."""
    history = np.array([(frame.utility, frame.rate_bps) for frame in play(scenario, policy, episodes)])
    utility, rate = history[:, 0], history[:, 1]
    return {
        "utility": float(utility.sum(axis=2).mean()),
        "rate": float(rate.mean()),
        "deviation": float(rate.std(axis=0).mean()),
    }


def _sharing(policy: str, users: int, scale: float, snr_db: float, episodes: int, frames: int) -> list[Row]:
    utility = {"scale": scale, "window_frames": _WINDOW_FRAMES}
    scenario = load_scenario(
        "TimeSharing", users=users, frames=frames, channel={"snr_db": snr_db}, utility=utility
    )
    return [_played(scenario, policy, episodes)]


def _power(policy: str, snr_db: float, episodes: int, frames: int) -> list[Row]:
    cell = {"power": _POWER_RULES[policy]}
    scenario = load_scenario("PowerControl", frames=frames, channel={"snr_db": snr_db}, cell=cell)
    return [_played(scenario, policy.partition(",")[0], episodes)]


def _feedback(users: int, snr_db: float, episodes: int, frames: int) -> Iterator[Row]:
    shared: dict[str, Any] = {"users": users, "frames": frames, "channel": {"snr_db": snr_db}}
    exact = _played(load_scenario("TimeSharing", **shared), "ts", episodes)
    yield {"policy": "ts", "slots": 0, "bits": 0, **exact}
    for slots, bits in ((users, 3), (users // 2, 1), (users // 2, 2), (users // 2, 3)):
        scenario = load_scenario("LimitedFeedback", cell={"slots": slots}, feedback={"bits": bits}, **shared)
        yield {"policy": "qtsl", "slots": slots, "bits": bits, **_played(scenario, "qtsl", episodes)}


def _max_min(policy: str, episodes: int, frames: int) -> Iterator[Row]:
    scenario = load_scenario("MaxMin", frames=frames)
    means = np.mean([frame.utility for frame in play(scenario, policy, episodes)], axis=(0, 1))
    for group, mean in zip(scenario.members, means.tolist(), strict=True):
        yield {"snr_db": group.snr_db, "utility": mean}


def _by_snr(data: Data, experiment: str, column: str = "utility", **wanted: Any) -> Floats:
    return data[experiment].curve("snr_db", column, **wanted)


def _with_slots(per_user: float, data: Data) -> Sheet:
    """TS, and QTSL with this many slots a user, each with a name for its line."""
    rows = [row for row in data["feedback"].rows if row["slots"] in (0, per_user * row["users"])]
    return Sheet(row | {"name": f"qtsl, {row['bits']} bit" if row["bits"] else "ts"} for row in rows)


def _against_ts(data: Data) -> Sheet:
    """QTSL with half a slot for each user, with the `ratio` of its utility to that of TS."""
    sheet = _with_slots(0.5, data)
    return sheet.where(policy="qtsl").over(sheet.where(policy="ts"), "utility", ("users", "snr_db"))


def _ts_wins(data: Data) -> Finding:
    ratios = data["users"].where(policy="ts")["utility"] / data["users"].where(policy="gs")["utility"]
    return f"TS earns {span(ratios, '.2f')} times as much", ratios.min() > 1


def _gs_ignores_scale(data: Data) -> Finding:
    rates = np.array([_by_snr(data, "concavity", "rate", policy="gs", scale=scale) for scale in _SCALES])
    spread = (np.ptp(rates, axis=0) / rates.mean(axis=0)).max()
    return f"its mean rate varies by at most {spread:.1%}", spread < 0.02


def _trade_off(data: Data) -> Finding:
    runs = [*(("ts", scale) for scale in _SCALES), ("gs", 10)]
    rate = np.array([_by_snr(data, "concavity", "rate", policy=p, scale=a) for p, a in runs])
    deviation = np.array([_by_snr(data, "concavity", "deviation", policy=p, scale=a) for p, a in runs])
    measured = f"at 30 dB, rate {listed(rate[:, -1], '.3f')}; deviation {listed(deviation[:, -1], '.2f')}"
    return measured, all(rising(column) for column in (*rate.T, *deviation.T))


def _gs_oscillates(data: Data) -> Finding:
    gs, ts = (_by_snr(data, "concavity", "deviation", policy=policy, scale=0.1) for policy in ("gs", "ts"))
    measured = f"from 0 to 30 dB: GS {gs[0]:.2f} to {gs[-1]:.2f}, TS {ts[0]:.2f} to {ts[-1]:.2f}"
    return measured, rising(gs) and gs[-1] - gs[0] > ts[-1] - ts[0]


def _power_gain(data: Data) -> Finding:
    ts = _by_snr(data, "power", policy="ts")
    up, down = (_by_snr(data, "power", policy=f"jtpc, {link}") / ts - 1 for link in ("uplink", "downlink"))
    measured = f"uplink {up[0]:.1%} at 0 dB, {up[-1]:.1%} at 30 dB; downlink {down[0]:.1%}, {down[-1]:.1%}"
    return measured, all(gain[0] > max(gain[-1], 0) and abs(gain[-1]) < 0.01 for gain in (up, down))


def _approaches(data: Data) -> Finding:
    sheet = _with_slots(1, data)
    ratios = sheet.where(policy="qtsl")["utility"] / sheet.where(policy="ts")["utility"]
    return f"{span(ratios, '.1%')} of TS", ratios.min() > 0.9


def _more_users(data: Data) -> Finding:
    limited = _by_snr(data, "feedback", users=32, slots=16, bits=3)
    ratios = limited / _by_snr(data, "feedback", users=16, policy="ts")
    return f"{span(ratios, '.2f')} times as much", ratios.min() > 1


def _two_bits(data: Data) -> Finding:
    one, two, three = (_with_slots(0.5, data).where(bits=bits)["utility"] for bits in (1, 2, 3))
    second, third = two / one - 1, three / two - 1
    return f"the second bit adds {span(second, '.1%')}, the third {span(third, '.1%')}", third.max() < 0.05


def _levelled(data: Data) -> Finding:
    tumm, ts = (data["max-min"].where(policy=policy)["utility"] for policy in ("tumm", "ts"))
    return f"TUMM {span(tumm, '.3f')}; TS {span(ts, '.3f')}", np.ptp(tumm) < 0.01 * tumm.mean()


_SCALES = (0.1, 1, 10)
_SNRS = Sized((0, 30), range(0, 31, 5), range(0, 31, 5))
_EFFORT = {"episodes": Sized(1, 2, 10), "frames": Sized(5, 1000, 5000)}
_panel = partial(Panel, x="snr_db", y="utility", x_label="Mean SNR (dB)", y_label="Mean sum of utilities")
_BY_SCALE, _BY_NAME = "{policy}, A={scale}", "{name}, N={users}"

PAPER = Paper(
    "E",
    "Zhang, Tao and Ng, Utility-based wireless resource allocation for variable rate transmission",
    f"""\
The scenarios are `TimeSharing`, `PowerControl`, `LimitedFeedback` and `MaxMin`, with U = ln(1 + r / A) and
A = 0.1 unless stated. The paper gives no run length. GS averages over {_WINDOW_FRAMES:,} frames here.
JTPC may spend only power that it has saved, where the paper limits the long-run mean alone. TUMM has no
figure in the paper, so its four users are ours. The paper's text states no measured value, so the figure has
none to show beside ours.""",
    [
        Experiment("users", partial(_sharing, scale=0.1),
                   {"policy": ("ts", "gs"), "users": (8, 16, 32), "snr_db": _SNRS}, _EFFORT),
        Experiment("concavity", partial(_sharing, users=32),
                   {"policy": ("ts", "gs"), "scale": _SCALES, "snr_db": _SNRS}, _EFFORT),
        Experiment("power", _power, {"policy": tuple(_POWER_RULES), "snr_db": _SNRS}, _EFFORT),
        Experiment("feedback", _feedback, {"users": (16, 32), "snr_db": _SNRS}, _EFFORT),
        Experiment("max-min", _max_min, {"policy": ("ts", "tumm")}, _EFFORT),
    ],
    [
        _panel("Fig. 1: N users", rows_of("users"), line="{policy}, N={users}"),
        _panel("Fig. 3: power control, 2 users", rows_of("power"), line="{policy}"),
        _panel("Fig. 2: mean rate, 32 users", rows_of("concavity"), y="rate", line=_BY_SCALE,
               y_label="Mean rate of a user (bit/s/Hz)"),
        _panel("Fig. 2: rate oscillation, 32 users", rows_of("concavity"), y="deviation", line=_BY_SCALE,
               y_label="Standard deviation (bit/s/Hz)"),
        _panel("Fig. 4: N users, N slots", partial(_with_slots, 1), line=_BY_NAME),
        _panel("Fig. 5: N users, N / 2 slots", partial(_with_slots, 0.5), line=_BY_NAME),
        _panel("Fig. 5: the bits of feedback", _against_ts, y="ratio", line=_BY_NAME,
               y_label="Utility over that of TS"),
    ],
    [Grid("Fig. 3, the mean sum of utilities", rows_of("power"), "{policy}", "{snr_db} dB",
          mean_of("utility", ".3f"))],
    [
        Claim("Fig. 1", "TS earns more utility than GS", "At every SNR and user count", _ts_wins),
        Claim("III", "GS does the same whatever A is", "Mean rates within 2%", _gs_ignores_scale),
        Claim("Fig. 2", "A trades mean rate against oscillation, with GS as the extreme",
              "Both rise over A = 0.1, 1, 10 and GS, at every SNR", _trade_off),
        Claim("Fig. 2", "GS's oscillation climbs quickly with SNR", "Rising, and by more than TS's",
              _gs_oscillates),
        Claim("Fig. 3", "Power control gains over TS, but not noticeably at high SNR",
              "A gain at 0 dB, which is smaller and under 1% at 30 dB", _power_gain),
        Claim("Fig. 4", "With N slots and 3 bits QTSL approaches TS", "Over 90% at every SNR", _approaches),
        Claim("Fig. 5", "QTSL with 32 users and 16 slots beats TS with 16 users", "At every SNR, with 3 bits",
              _more_users),
        Claim("Fig. 5", "More than two bits of feedback add little", "The third adds under 5%", _two_bits),
        Claim("V-B", "Weights can level the mean utilities of unequal users", "Within 1%", _levelled),
    ],
    ("ts", "gs", "jtpc", "qtsl"),
)  # fmt: skip
