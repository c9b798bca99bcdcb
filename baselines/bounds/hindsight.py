"""The search for prices at which an episode's dual function is low.

Every point that it tries is a bound, so a poor search gives a looser bound, never a wrong one. Its
length is set by the episode's size, not by a clock, so that the answer is repeatable.
"""

import contextlib
import math

import numpy as np
from threadpoolctl import threadpool_limits

from rrm_env.baselines.bounds.dual import Dual, Prices
from rrm_env.baselines.needs import utilities_of
from rrm_env.numerics.arrays import Floats, Ints, Singles
from rrm_env.scenario.scenario import Scenario

_WORK = 6e8  # the budget of the whole search; one unit of work takes about a nanosecond
_LINK_WORK = {"equal": 1, "frame": 8}  # for one user, subchannel and frame; an average budget takes 2
_LARGE = 2**22  # an episode with more SNRs than this counts as large
_FEWEST, _MOST = 4, 400  # the limits on the number of evaluations of the whole episode
_ROUGH_STEPS = 40  # the Rprop steps that fit the constant prices
_GROW, _SHRINK = 1.25, 0.5
_LOG_LIMIT = 300.0  # the furthest that a log price of power moves from its guess


class _OutOfEvaluationsError(Exception):
    """The search has used up its evaluations."""


def applies(scenario: Scenario) -> bool:
    """Whether `bound` holds for a scenario with full buffers and no block errors."""
    if scenario.cell.power != "equal" and scenario.link.kind != "shannon":
        return False
    if scenario.reward == "equivalent":
        return utilities_of(scenario)[0].kind in ("alpha", "log", "log1p")
    return isinstance(scenario.reward, str)


def bound(scenario: Scenario, snr: Singles) -> float:
    """A bound on the mean reward of the episode whose true SNRs are `snr` (frames, K, width).

    A budget for each frame costs a search for its price in every frame. So a large episode finds its other
    prices under the looser average budget, and is evaluated under the budget for each frame only once.
    """
    if scenario.cell.power != "frame" or snr.size <= _LARGE:
        return _search(scenario, snr).best
    pooled = scenario.model_copy(update={"cell": scenario.cell.model_copy(update={"power": "average"})})
    loose = _search(pooled, snr)
    return min(loose.best, Dual(scenario, snr).evaluate(loose.best_prices)[0])


def _search(scenario: Scenario, snr: Singles) -> Dual:
    """Fit one price for each user on some of the frames, and then let the prices vary with time."""
    frames, users, width = snr.shape
    frame_work = users * (width * _LINK_WORK.get(scenario.cell.power, 2) + 150) + 1000
    dual = Dual(scenario, snr)
    stride = math.ceil(frames / max(_WORK / 4 / _ROUGH_STEPS / frame_work, 8))
    start = _fit_constant_prices(dual if stride == 1 else Dual(scenario, snr[::stride].copy()))
    evaluations = int(np.clip(0.75 * _WORK / (frames * frame_work + 3e5), _FEWEST, _MOST))
    with contextlib.suppress(_OutOfEvaluationsError):
        _fit_varying_prices(dual, start, _knots(scenario), evaluations)
    return dual


def _fit_constant_prices(dual: Dual) -> Prices:
    """Fit prices that are constant in time by Rprop, which needs only the signs of the gradient."""
    users = dual.shape[1]
    logs, last_direction = np.zeros((2, 2 * users + 1))
    steps = np.full(len(logs), 0.3)
    best, lowest = logs, math.inf
    for _ in range(_ROUGH_STEPS):
        found, slopes = dual.evaluate(_unpacked(logs, users))
        if found < lowest:
            best, lowest = logs, found
        direction = -np.sign(np.nan_to_num(np.r_[slopes.levels.sum(axis=0), slopes.users, slopes.power]))
        turn = direction * last_direction
        steps *= np.where(turn < 0, _SHRINK, np.where(turn > 0, _GROW, 1.0))
        last_direction = np.where(turn < 0, 0.0, direction)
        logs = logs + last_direction * steps
    return _unpacked(best, users)


def _knots(scenario: Scenario) -> Ints:
    """The frames between which log prices are interpolated linearly. Short averages need more of them."""
    frames = scenario.frames
    windows = [u.window_frames if u.of == "moving" else 1 for u in utilities_of(scenario) if u.of != "mean"]
    spacing = max(int(min([frames / 8, *(window / 4 for window in windows)])), 1)
    return np.unique(np.r_[0 : frames + spacing : spacing, 2 ** np.arange(spacing.bit_length())])


def _fit_varying_prices(dual: Dual, start: Prices, knots: Ints, evaluations: int) -> None:
    """Run L-BFGS on the log prices at the knots, each scaled by its effect on the bound."""
    from scipy.optimize import minimize

    frames, users = dual.shape
    before = np.searchsorted(knots, np.arange(frames), side="right") - 1
    part = ((np.arange(frames) - knots[before]) / np.diff(knots)[before])[:, None]

    def on_knots(values: Floats) -> Floats:
        sums = np.zeros((len(knots), users))
        np.add.at(sums, before, values * (1 - part))
        np.add.at(sums, before + 1, values * part)
        return sums.ravel()

    first, slopes = dual.evaluate(start)
    total = dual.scales.sum()
    if not (math.isfinite(first) and 0 < total < math.inf):
        return
    scales = np.r_[on_knots(dual.scales), dual.scales.sum(axis=0), total] / total
    scale = 0.02 / np.sqrt(scales + 1e-3 / len(scales))  # a step of length 1 moves a price by about 2%
    left = evaluations

    def objective(x: Floats) -> tuple[float, Floats]:
        nonlocal left
        found, at = first, slopes
        if x.any():
            if (left := left - 1) == 0 or not np.isfinite(x).all():
                raise _OutOfEvaluationsError
            move = _unpacked(x * scale, users)
            levels = start.levels + move.levels[before] * (1 - part) + move.levels[before + 1] * part
            power = float(np.clip(start.power + move.power, -_LOG_LIMIT, _LOG_LIMIT))
            found, at = dual.evaluate(Prices(levels, start.users + move.users, power))
        rise = min((found - first) / total, 1e100)
        gradient = np.r_[on_knots(at.levels), at.users, at.power] * scale / total
        return math.asinh(rise), gradient / math.hypot(1.0, rise)

    options = {"maxiter": evaluations, "ftol": 0.0, "gtol": 1e-10}
    with threadpool_limits(1):  # SciPy brings a BLAS of its own, which may only now have been loaded
        minimize(objective, np.zeros(len(scale)), jac=True, method="L-BFGS-B", options=options)


def _unpacked(logs: Floats, users: int) -> Prices:
    return Prices(logs[: -users - 1].reshape(-1, users), logs[-users - 1 : -1], min(logs[-1], _LOG_LIMIT))
