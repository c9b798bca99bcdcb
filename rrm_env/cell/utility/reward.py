"""From the bits that a frame delivered to each user's utility, and to the cell's reward."""

import math

from rrm_env.cell.state import EQUIVALENT, MAX_MIN, OF_MEAN, OF_ON_TIME, OF_RATE, SUM
from rrm_env.cell.utility import curves
from rrm_env.numerics.arrays import Floats, Record, Records
from rrm_env.numerics.jit import inline, leaf
from rrm_env.numerics.vectors import log1p_all


@inline
def update_averages(
    setup: Record, profiles: Records, users: Records, served_bits: Floats, levels: Floats
) -> None:
    """Add the frame to each average throughput, and fill `levels` (K,) with the x of each utility."""
    per_second = 1.0 / setup.frame_s
    for k in range(len(users)):
        profile, user, rate_bps = profiles[k], users[k], served_bits[k] * per_second
        user.total_bits += served_bits[k]
        if user.active:
            user.age += 1.0
            if profile.of == OF_MEAN:
                user.throughput += (rate_bps - user.throughput) / user.age
            elif not (profile.freeze_idle and user.idle):
                user.throughput += (rate_bps - user.throughput) * profile.ewma_weight
            if profile.of != OF_ON_TIME:
                user.level = (rate_bps if profile.of == OF_RATE else user.throughput) * profile.per_bps
        levels[k] = user.level


@inline
def compute_utilities(
    setup: Record, profiles: Records, tables: Floats, users: Records, levels: Floats, utility: Floats
) -> float:
    """Fill `utility` (K,) with what each user earns in this frame, and return its sum."""
    if setup.all_same_log1p:
        log1p_all(levels, 1.0 / profiles[0].curve.scale, profiles[0].curve.weight, utility)
    else:
        for k in range(len(users)):
            utility[k] = curves.value(profiles[k].curve, tables, levels[k]) if users[k].active else 0.0
    total = 0.0
    for k in range(len(users)):
        if profiles[k].has_target:
            utility[k] = min(utility[k] - profiles[k].target_utility, 0.0)
        if not users[k].active:
            utility[k] = 0.0
        users[k].total_utility += utility[k]
        total += utility[k]
    return total


@inline
def compute_reward(
    setup: Record, profiles: Records, tables: Floats, users: Records, cell: Record, utility_sum: float
) -> float:
    """The scenario's reward. A reward that is a Python function is applied afterwards, by `Batch`."""
    if setup.reward == SUM:
        return utility_sum
    if setup.reward == EQUIVALENT:
        return _equivalent_level(profiles[0].curve, tables, users, utility_sum)
    objective = utility_sum  # the other two rewards are the change in an objective
    if setup.reward == MAX_MIN:
        objective = math.inf
        for k in range(len(users)):
            if not users[k].absent:
                objective = min(objective, users[k].total_utility)
    change: float = objective - cell.last_objective
    cell.last_objective = objective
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
            curve, users, count, low if curve.alpha > 1.0 or curve.kind != curves.ALPHA else high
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
    power, base, mean = 1.0 - curve.alpha, pivot + curve.shift, 0.0
    for k in range(len(users)):
        if users[k].active and curve.kind == curves.EXPONENTIAL:
            mean += math.exp((pivot - users[k].level) / curve.scale) / count
        elif users[k].active and base > 0.0:
            mean += ((users[k].level + curve.shift) / base) ** power / count
    if curve.kind == curves.EXPONENTIAL:
        return float(pivot - curve.scale * math.log(mean))
    return float(max(base * mean ** (1.0 / power) - curve.shift, 0.0))
