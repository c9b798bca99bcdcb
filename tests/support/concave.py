"""Utilities written out in plain mathematics, and problems made of them, to hold the solvers to."""

import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from rrm_env.scenario.utility import Utility


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=[HealthCheck.too_slow],
    )


class Known(NamedTuple):
    utility: Utility
    value: Callable[[float], float]
    log_slope: Callable[[float], float]


def exponential(scale, weight=1.0):
    return Known(
        Utility(kind="exponential", scale=scale, weight=weight),
        lambda x: weight * (1 - math.exp(-x / scale)),
        lambda x: math.log(weight / scale) - x / scale,
    )


def log1p(scale, weight=1.0):
    return Known(
        Utility(kind="log1p", scale=scale, weight=weight),
        lambda x: weight * math.log1p(x / scale),
        lambda x: math.log(weight / (scale + x)),
    )


def alpha_fair(alpha, offset):
    return Known(
        Utility(kind="alpha", alpha=alpha, offset=offset),
        lambda x: math.log(x + offset) if alpha == 1 else (x + offset) ** (1 - alpha) / (1 - alpha),
        lambda x: -alpha * math.log(x + offset),
    )


def line(slope):
    return Known(Utility(kind="alpha", alpha=0, weight=slope), lambda x: slope * x, lambda x: math.log(slope))


def step(need, worth=1.0):
    utility = Utility(kind="step", scale=need, weight=worth)
    return Known(utility, lambda x: worth * (x >= need * (1 - 1e-9)), lambda x: -math.inf)


def python(function, slope):
    return Known(Utility(function=function, limit=1e4), function, lambda x: math.log(slope(x)))


STRICT = [
    exponential(1.0),
    exponential(10.0, 3.0),
    log1p(0.1),
    log1p(2.0, 2.0),
    alpha_fair(1, 0.01),
    alpha_fair(0.5, 0.1),
    alpha_fair(2, 0.5),
]
CONCAVE = [*STRICT, line(1.0), line(0.25)]
STEEP = [alpha_fair(100, 1e-3), alpha_fair(100, 3000.0), alpha_fair(30, 1.0)]
PYTHON = [
    python(math.atan, lambda x: 1 / (1 + x * x)),
    python(lambda x: math.sqrt(1 + x), lambda x: 0.5 / math.sqrt(1 + x)),
    python(lambda x: x / 2, lambda x: 0.5),
    python(lambda x: min(x, 2.0), lambda x: 1.0 if x < 2 else 1e-300),
]

qualities = st.sampled_from([0.0, 2 / 9, 1 / 3, 2 / 3, 1.0]) | st.floats(0.01, 1.0)
queues = st.sampled_from([0.0, 1.0, math.inf]) | st.floats(0.01, 10.0)
totals = st.sampled_from([0.0, 1e-12, 1.0, 500.0]) | st.floats(0.01, 30.0)


class Problem(NamedTuple):
    quality: np.ndarray
    queue: np.ndarray
    known: list[Known]

    @property
    def utility(self):
        return [known.utility for known in self.known]

    def earned(self, resource):
        served = np.minimum(self.quality * resource, self.queue)
        return math.fsum(known.value(x) for known, x in zip(self.known, served.tolist(), strict=True))

    def log_slopes(self, resource):
        pairs = zip(self.known, self.quality, resource, strict=True)
        return np.array([math.log(c) + u.log_slope(c * r) if c > 0 else -math.inf for u, c, r in pairs])

    def caps(self):
        """The resource that empties each queue, or 0 at zero quality."""
        return np.divide(self.queue, self.quality, out=np.zeros(len(self.queue)), where=self.quality > 0)


@st.composite
def problems(draw, pool, most=6, backlogged=False):
    pool = draw(st.sampled_from([pool, pool, [draw(st.sampled_from(pool))]]))
    user = st.tuples(qualities, st.just(math.inf) if backlogged else queues, st.sampled_from(pool))
    quality, queue, known = zip(*draw(st.lists(user, min_size=1, max_size=most)), strict=True)
    return Problem(np.array(quality), np.array(queue), list(known))


def slsqp(problem, total):
    """A feasible allocation that SciPy takes for the optimum."""
    caps = np.minimum(problem.caps(), total)
    if not caps.any():
        return caps
    found = minimize(
        lambda r: -problem.earned(r.clip(0)),
        caps / len(caps),
        jac=lambda r: -np.exp(problem.log_slopes(r.clip(0))),
        bounds=[(0, cap) for cap in caps],
        constraints={"type": "ineq", "fun": lambda r: total - r.sum(), "jac": lambda r: -np.ones(len(r))},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 200},
    ).x.clip(0, caps)
    return found * min(1, total / max(found.sum(), 1e-300))


def splits(blocks, users):
    """Every way to deal all the blocks."""
    for picks in itertools.combinations_with_replacement(range(users), blocks):
        yield np.bincount(picks, minlength=users) if picks else np.zeros(users, int)


def exact_alpha_sum(alpha, offset, served):
    """The sum of alpha-fair utilities for a whole alpha above 1, with no rounding or underflow."""
    return sum((Fraction(x) + Fraction(offset)) ** (1 - alpha) for x in served) / (1 - alpha)
