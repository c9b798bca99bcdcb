"""Counts the iterations of paper D's Algorithm 1."""

from collections import Counter

import numpy as np

from rrm_env.baselines.bases.utility import UtilityPolicy
from rrm_env.baselines.solvers.power_allocation import ROUNDS, algorithm_1
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.reproduce.frames import play


def iterations(snr: Array, log_weights: Floats, power_w: float) -> int:
    """The number of water-fillings until no subcarrier changes its user. FPA-1 stops after the first."""
    owner, _ = algorithm_1(snr, log_weights, power_w, 1)
    for done in range(1, ROUNDS):
        before, (owner, _) = owner, algorithm_1(snr, log_weights, power_w, done + 1)
        if np.array_equal(before, owner):
            return done
    return ROUNDS


def frames_by_iterations(scenario: Scenario, drops: int) -> Counter[int]:
    """How many frames of FPA's own episodes need each number of iterations."""
    view, counts = UtilityPolicy(scenario), Counter[int]()
    for frame in play(scenario, "fpa", drops):
        cells = zip(view.usable_snr(frame.report), view.log_gradient_weights(frame.report), strict=True)
        counts.update(iterations(snr, log_weights, scenario.cell.power_w) for snr, log_weights in cells)
    return counts
