"""A user's surplus at a price: the maximum over x of U(x) - price x, with U as the simulator computes it."""

import math

import numpy as np

from rrm_env.baselines.bases.groups import utility_targets
from rrm_env.cell.config import config_of
from rrm_env.cell.utility import curves
from rrm_env.numerics.arrays import Floats, Record, Records
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.scenario.scenario import Scenario


class Surplus:
    """The surplus over levels x from `lowest` to `highest`, (frames, K), and at most up to any target."""

    def __init__(self, scenario: Scenario, highest: Floats, lowest: Floats | float = 0.0) -> None:
        _, self._profiles, self._tables = config_of(scenario)
        targets = utility_targets(scenario)
        self._highest = np.minimum(highest, targets)
        self.lowest: Floats = np.minimum(lowest, self._highest)
        self._hulls = []  # the concave hull of each tabulated utility: its users, corners and slopes
        for _, users in scenario.spans:
            if (curve := self._profiles["curve"][users.start])["kind"] == curves.TABLE:
                x, y = _hull(curve, self._tables, self._highest[:, users].max())
                self._hulls.append((users, x, np.diff(y) / np.diff(x)))

    def at(self, log_prices: Floats) -> tuple[Floats, Floats]:
        """The best levels and their utilities, (frames, K) each."""
        levels, utilities = np.empty((2, *log_prices.shape))
        for users, corners, slopes in self._hulls:
            levels[:, users] = corners[np.searchsorted(-slopes, -np.exp(log_prices[:, users]))]
        _responses(self._profiles, self._tables, log_prices, self.lowest, self._highest, levels, utilities)
        return levels, utilities


@leaf
def _responses(
    profiles: Records,
    tables: Floats,
    log_prices: Floats,
    lowest: Floats,
    highest: Floats,
    levels: Floats,
    utilities: Floats,
) -> None:
    """Fill `levels` and `utilities` with each user's best response to the prices.

    As x grows, the surplus may fall, rise up to the demand, and fall. So the demand or `lowest` is best.
    """
    for k in range(len(profiles)):
        curve = profiles[k].curve
        least, least_utility = 0.0, curves.value(curve, tables, 0.0)
        for t in range(len(levels)):
            if lowest[t, k] != least:
                least, least_utility = lowest[t, k], curves.value(curve, tables, lowest[t, k])
            if curve.kind == curves.TABLE:
                x = levels[t, k]
            elif curve.kind == curves.STEP:
                x = min(max(curve.scale * (1.0 - curves.STEP_TOLERANCE), least), highest[t, k])
            else:
                x = min(max(curves.demand(curve, tables, log_prices[t, k]), least), highest[t, k])
            utility = curves.value(curve, tables, x)
            if utility - math.exp(log_prices[t, k]) * (x - least) < least_utility:
                x, utility = least, least_utility
            levels[t, k], utilities[t, k] = x, utility - profiles[k].target_utility


@kernel
def _hull(curve: Record, tables: Floats, end: float) -> tuple[Floats, Floats]:
    """The corners of the least concave function above a table, from 0 to `end`."""
    knots = tables[curve.table, curves.KNOTS]
    xs, ys, count = np.empty(len(knots) + 1), np.empty(len(knots) + 1), 0
    for i in range(len(knots) + 1):
        x = min(knots[i], end) if i < len(knots) else end
        y = curves.value(curve, tables, x)
        while count > 1:
            a, b = count - 2, count - 1
            if (ys[b] - ys[a]) / (xs[b] - xs[a]) > (y - ys[b]) / (x - xs[b]):
                break
            count -= 1
        xs[count], ys[count], count = x, y, count + 1
        if x == end:
            break
    return xs[:count], ys[:count]
