"""Marginal utility, for every scheduler, action mode and observation feature that uses it.

It is a logarithm, because at alpha = 100 it is too small for floating point. An empty UE slot has -inf.
"""

import math

from rrm_env.cell.mac.queues import recent_bits
from rrm_env.cell.state import OF_ON_TIME
from rrm_env.cell.utility import curves
from rrm_env.numerics.arrays import Floats, Record, Records
from rrm_env.numerics.jit import inline, leaf


@inline
def log_marginal(profile: Record, tables: Floats, user: Record, level: float) -> float:
    """ln U'(x) at x = `level`: the utility that the user gains per unit of x."""
    return curves.log_slope(profile.curve, tables, level) if user.active else -math.inf


@leaf
def log_marginals_per_bps(
    setups: Records, profiles: Records, tables: Floats, users: Records, flows: Records, out: Floats
) -> None:
    """Fill `out` (cells, K) with ln of the utility that one more bit/s of average throughput adds."""
    for b in range(out.shape[0]):
        for k in range(out.shape[1]):
            out[b, k] = log_marginal_per_bps(setups[0], profiles[k], tables, users[b, k], flows[b, k])


@inline
def log_marginal_per_bps(setup: Record, profile: Record, tables: Floats, user: Record, flow: Record) -> float:
    """The same for one user."""
    if not user.active:
        return -math.inf
    if profile.of == OF_ON_TIME:  # x is a part of the user's recent arrival rate
        level, unit_bps = user.level, recent_bits(profile, flow) * profile.ewma_weight / setup.frame_s
    else:
        level, unit_bps = user.throughput / profile.unit_bps, profile.unit_bps
    if profile.curve.kind == curves.SIGMOID:  # it is flat at 0, where its user would never be served
        level = max(level, profile.curve.scale)
    return log_marginal(profile, tables, user, level) - math.log(unit_bps)
