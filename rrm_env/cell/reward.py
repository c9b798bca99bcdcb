"""From the bits that a frame delivered to each user's utility, and to the cell's reward."""

import math

from rrm_env.arrays import Floats, Record, Records
from rrm_env.cell import curves
from rrm_env.cell.state import EQUIVALENT, GAIN, MAX_MIN, OF_MEAN, OF_ON_TIME, OF_RATE
from rrm_env.cell.vectors import log1p_all
from rrm_env.jit import inline, leaf


@inline
def credit_users(
    setup: Record, profiles: Records, tables: Floats, users: Records, served: Floats, utility: Floats
) -> float:
    """Move the users' averages on by the bits `served`, fill `utility`, and return its sum."""
    per_second, total = 1.0 / setup.frame_s, 0.0
    for k in range(len(users)):
        profile, user, rate_bps = profiles[k], users[k], served[k] * per_second
        user.total_bits += served[k]
        if user.active:
            user.age += 1.0
            if profile.of == OF_MEAN:
                user.throughput += (rate_bps - user.throughput) / user.age
            elif not (profile.freeze_idle and user.idle):
                user.throughput += (rate_bps - user.throughput) * profile.pace
            if profile.of != OF_ON_TIME:
                user.level = (rate_bps if profile.of == OF_RATE else user.throughput) * profile.per_bps
        utility[k] = user.level
    _values(setup, profiles, tables, utility)
    for k in range(len(users)):
        if profiles[k].capped:
            utility[k] = min(utility[k] - profiles[k].best, 0.0)
        if not users[k].active:
            utility[k] = 0.0
        users[k].total_utility += utility[k]
        total += utility[k]
    return total


@inline
def _values(setup: Record, profiles: Records, tables: Floats, levels: Floats) -> None:
    """Replace each user's level by its utility."""
    if setup.one_log1p:
        log1p_all(levels, 1.0 / profiles[0].curve.scale, profiles[0].curve.weight)
    else:
        for k in range(len(levels)):
            levels[k] = curves.value(profiles[k].curve, tables, levels[k])


@inline
def reward_of(
    setup: Record, profiles: Records, tables: Floats, users: Records, cell: Record, total: float
) -> float:
    """The scenario's reward, given the sum of the utilities."""
    if setup.reward == EQUIVALENT:
        return _equivalent_level(profiles[0].curve, tables, users, total)
    if setup.reward == MAX_MIN:
        total = math.inf
        for k in range(len(users)):
            total = min(total, users[k].total_utility)
    elif setup.reward != GAIN:
        return total
    change: float = total - cell.standing
    cell.standing = total
    return change


@leaf
def _equivalent_level(curve: Record, tables: Floats, users: Records, total: float) -> float:
    """The x whose utility is the mean utility of the active users."""
    count, low, high = 0, math.inf, 0.0
    for k in range(len(users)):
        if users[k].active:
            count, low, high = count + 1, min(low, users[k].level), max(high, users[k].level)
    if count == 0:
        return 0.0
    if curve.kind == curves.ALPHA or curve.kind == curves.EXPONENTIAL:
        return _soft_mean(
            curve, users, count, low if curve.shape > 1.0 or curve.kind != curves.ALPHA else high
        )
    for _ in range(80):
        middle = (low + high) / 2
        if curves.value(curve, tables, middle) < total / count:
            low = middle
        else:
            high = middle
    return high


@leaf
def _soft_mean(curve: Record, users: Records, count: int, pivot: float) -> float:
    """A power or exponential mean, taken relative to its largest term so that none overflows."""
    power, base, mean = 1.0 - curve.shape, pivot + curve.shift, 0.0
    for k in range(len(users)):
        if users[k].active and curve.kind == curves.EXPONENTIAL:
            mean += math.exp((pivot - users[k].level) / curve.scale) / count
        elif users[k].active and base > 0.0:
            mean += ((users[k].level + curve.shift) / base) ** power / count
    if curve.kind == curves.EXPONENTIAL:
        return float(pivot - curve.scale * math.log(mean))
    return float(max(base * mean ** (1.0 / power) - curve.shift, 0.0))
