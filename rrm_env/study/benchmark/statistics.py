"""Bootstrap intervals for means, and for ratios of paired means."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rrm_env.numerics.arrays import Floats

CONFIDENCE = 0.95
_RESAMPLES = 4000
_VALUES_AT_ONCE = 2**22


class Estimate(NamedTuple):
    """A value and its 95% interval. None stands for what the data cannot give."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


def mean(values: Floats) -> Estimate:
    """The mean of (episodes,), or of (runs, episodes) where several training runs met the same episodes."""
    table, scale = _scaled(np.atleast_2d(values))
    centre = float(table.mean())
    spreads = [_spread(np.mean, table.mean(axis=0)), *_between_runs(table)]
    return _estimate(centre, spreads, scale)


def ratio(top: Floats, bottom: Floats) -> Estimate:
    """mean(top) / mean(bottom), resampling whole episodes. `top` may be (runs, episodes).

    Where the interval of the bottom holds zero, the ratio has no finite interval.
    """
    (table, top_scale), (below, bottom_scale) = _scaled(np.atleast_2d(top)), _scaled(bottom)
    divisor = float(below.mean())
    if divisor == 0:
        return Estimate()
    _, low, high = mean(below)
    spreads: list[tuple[float, float] | None] = [None]
    if low is not None and high is not None and not low <= 0 <= high:
        spreads = [_spread(_ratio, table.mean(axis=0), below), *_between_runs(table / divisor)]
    return _estimate(float(table.mean()) / divisor, spreads, top_scale / bottom_scale)


def finite(value: float) -> float | None:
    """The value, or None if it is infinite or NaN, which strict JSON cannot hold."""
    return float(value) if math.isfinite(value) else None


def _scaled(values: Floats) -> tuple[Floats, float]:
    """Values near 1, whose sums and squares cannot overflow, and the power of two that restores them."""
    scale = math.ldexp(1.0, math.frexp(float(np.abs(values).max()))[1] - 1)
    return values / scale, scale


def _between_runs(table: Floats) -> list[tuple[float, float] | None]:
    return [_spread(np.mean, table.mean(axis=1))] if len(table) > 1 else []


def _spread(statistic: Callable[..., Floats], *samples: Floats) -> tuple[float, float] | None:
    """How far the interval reaches below and above the statistic.

    The percentile bootstrap is too narrow for few samples, because it takes their spread for the true one.
    So it is stretched by sqrt(n / (n - 1)) t / z, as Student's interval stretches the normal one.
    """
    from scipy import stats  # slow to import, and `rrm --help` has no use for it

    count = len(samples[0])
    if count < 2:
        return None
    with np.errstate(all="ignore"):
        low, high = stats.bootstrap(
            samples,
            statistic,
            paired=len(samples) > 1,
            vectorized=True,
            method="percentile",
            confidence_level=CONFIDENCE,
            n_resamples=_RESAMPLES,
            batch=max(_VALUES_AT_ONCE // count, 1),
            rng=np.random.default_rng(0),
        ).confidence_interval
    tail, centre = (1 + CONFIDENCE) / 2, float(statistic(*samples, axis=-1))
    stretch = float(math.sqrt(count / (count - 1)) * stats.t.ppf(tail, count - 1) / stats.norm.ppf(tail))
    return stretch * max(centre - float(low), 0), stretch * max(float(high) - centre, 0)


def _estimate(centre: float, spreads: list[tuple[float, float] | None], scale: float) -> Estimate:
    """Combine the spreads into one interval. Episodes and runs are independent, so they add in squares."""
    value = finite(centre * scale)
    known = [spread for spread in spreads if spread is not None]
    if value is None or len(known) < len(spreads):
        return Estimate(value)
    below, above = (math.hypot(*side) for side in zip(*known, strict=True))
    low, high = finite((centre - below) * scale), finite((centre + above) * scale)
    return Estimate(value) if low is None or high is None else Estimate(value, low, high)


def _ratio(top: Floats, bottom: Floats, axis: int) -> Floats:
    return np.asarray(top.mean(axis) / bottom.mean(axis))
