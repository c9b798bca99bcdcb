"""Bounds for utilities of each frame's rate, from the papers' own solvers. `snr` is (frames, K, width)."""

import math

import numpy as np

from rrm_env.baselines import needs
from rrm_env.baselines.bases.groups import utility_targets
from rrm_env.baselines.bounds.supply import STEP_UP, equal_power_efficiency, rate_per_bit
from rrm_env.baselines.papers.b_kuo_liao_hard_qos import searchable
from rrm_env.baselines.policy import Need
from rrm_env.baselines.solvers.blocks import grbea
from rrm_env.baselines.solvers.dual_bound import dual_bound
from rrm_env.baselines.solvers.fluid import gea
from rrm_env.baselines.solvers.knapsack import knapsack
from rrm_env.baselines.solvers.max_min import tumm_weights
from rrm_env.baselines.solvers.power_control import jtpc_lagrangian
from rrm_env.baselines.solvers.power_prices import jtpc_prices
from rrm_env.cell.config import config_of
from rrm_env.cell.utility.curves import STEP, STEP_TOLERANCE, value
from rrm_env.cell.utility.packing import Utilities, pack
from rrm_env.numerics.arrays import Floats, Records, Singles
from rrm_env.numerics.jit import kernel
from rrm_env.scenario.scenario import Scenario

ROUNDING = 1e-9  # a relative margin on every bound, far above its own and the simulator's rounding errors
_MAX_LINKS = 2**22  # the most frames x users x subchannels for which every frame is searched
_SAMPLE = 2000  # the user-frames on which weights and prices are fitted; any fit gives a valid bound


def divisible(scenario: Scenario) -> bool:
    """Whether `best_division` applies."""
    if scenario.cell.power != "equal" or not _meets(scenario, needs.rate_utilities, needs.flat):
        return False
    if scenario.reward == "max-min":
        return _meets(scenario, needs.concave)
    return scenario.reward == "sum" and _meets(scenario, needs.steps_or_concave, searchable)


def best_division(scenario: Scenario, snr: Singles) -> float:
    """The mean of each frame's optimum, at equal power on a flat channel.

    A rate is then the user's part of the frame times a constant, and no frame affects another. GEA, GRBEA
    and the knapsack search maximise a frame exactly. A step's need is lowered by its tolerance and raised to
    whole blocks; beside steps, elastic users may take parts of blocks, which can only raise the optimum.
    The least total utility is at most any weighted mean of the totals, so under the max-min reward the
    same optimum with weights that sum to 1 is a bound.
    """
    _, profiles, tables = config_of(scenario)
    cell, curves = scenario.cell, profiles["curve"].copy()
    quality = (
        equal_power_efficiency(scenario, snr[:, :, :1])[:, :, 0] * rate_per_bit(scenario) * cell.subchannels
    )
    targets = utility_targets(scenario)
    weights, blocks, hard = np.ones(scenario.users), cell.units * cell.subchannels, curves["kind"] == STEP
    if scenario.reward == "max-min":
        weights = tumm_weights(_subsampled(quality), Utilities(curves, tables), 1e-5, 100).clip(min=1e-250)
    curves["weight"] *= weights
    curves["scale"][hard] *= 1 - STEP_TOLERANCE
    utilities = Utilities(curves, tables)
    if hard.any():
        if blocks:
            least = np.ceil(curves["scale"] / quality * blocks * (1 - 1e-12))
            quality = np.where(hard, curves["scale"] * blocks / least, quality)
        parts = [knapsack(frame, 1.0, utilities, targets) for frame in quality]
    elif blocks:
        parts = [grbea(frame, blocks, 1 / blocks, utilities, targets) / blocks for frame in quality]
    else:
        parts = [gea(frame, 1.0, utilities, targets) for frame in quality]
    return _rounded_up(_earned(profiles, tables, quality * parts * (1 + ROUNDING)) * weights)


def semi_elastic(scenario: Scenario) -> bool:
    """Whether `dual_of_each_frame` applies, and is affordable."""
    links = scenario.frames * scenario.users * max(scenario.cell.subchannels, scenario.users, 256)
    smooth = all(utility.kind != "step" for utility in needs.utilities_of(scenario))
    return scenario.cell.power == "frame" and links <= _MAX_LINKS and smooth and _plain_shannon(scenario)


def dual_of_each_frame(scenario: Scenario, snr: Singles) -> float:
    """The mean of paper C's dual bound, under a power budget for each frame.

    No frame affects another, and `dual_bound` holds for each at any grain. Rate steps only lower a rate.
    """
    cell, utilities = scenario.cell, _utilities(scenario)
    power_w = cell.power_w / 10 ** (scenario.link.gap_db / 10)
    bandwidth = rate_per_bit(scenario)[0] * STEP_UP
    frames = np.broadcast_to(snr, (*snr.shape[:2], cell.subchannels))
    return _rounded_up(np.array([[dual_bound(frame, utilities, power_w, bandwidth)] for frame in frames]))


def time_shared(scenario: Scenario) -> bool:
    """Whether `priced_power` applies."""
    return _meets(scenario, needs.average_budget, needs.flat, needs.concave) and _plain_shannon(scenario)


def priced_power(scenario: Scenario, snr: Singles) -> float:
    """The Lagrangian of paper E's problem 9, under an average budget on a flat channel.

    The credit keeps an episode's mean power within each budget, so adding price x (budget - mean power)
    cannot lower the mean utility. That sum separates into frames, which `jtpc_lagrangian` bounds. By
    concavity a user does best to send the same power on all its subchannels, so they act as one channel.
    """
    cell, utilities = scenario.cell, _utilities(scenario)
    gains = snr[:, :, 0].astype(float) / cell.subchannels / 10 ** (scenario.link.gap_db / 10)
    bandwidth = rate_per_bit(scenario)[0] * cell.subchannels * STEP_UP
    shares = np.full(scenario.users, cell.power_w / scenario.users)
    budget = shares if cell.power == "average-per-user" else cell.power_w
    log_prices = jtpc_prices(_subsampled(gains), budget, utilities, bandwidth, 3e-3, rounds=20).log_prices
    frames = jtpc_lagrangian(gains, log_prices, utilities, bandwidth)
    return _rounded_up(np.column_stack([frames, np.full(len(frames), np.exp(log_prices) @ shares)]))


def _meets(scenario: Scenario, *wanted: Need) -> bool:
    return not any(need(scenario) for need in wanted)


def _plain_shannon(scenario: Scenario) -> bool:
    plain = scenario.reward == "sum" and not any(utility.target for utility in needs.utilities_of(scenario))
    return plain and _meets(scenario, needs.rate_utilities, needs.shannon, needs.one_measure)


def _utilities(scenario: Scenario) -> Utilities:
    return pack([group.utility for group in scenario.members], scenario.users)


def _subsampled(frames: Floats) -> Floats:
    return frames[:: math.ceil(frames.size / _SAMPLE)]


def _rounded_up(terms: Floats) -> float:
    """The mean over frames of the sums of `terms` (frames, any)."""
    return float(((terms + ROUNDING * np.abs(terms)) / len(terms)).sum() + 1e-300)


@kernel
def _earned(profiles: Records, tables: Floats, levels: Floats) -> Floats:
    """The utilities at `levels`, (frames, K), as the cell counts them."""
    earned = np.empty(levels.shape)
    for t in range(len(levels)):
        for k in range(len(profiles)):
            utility = value(profiles[k].curve, tables, levels[t, k])
            earned[t, k] = (
                min(utility - profiles[k].target_utility, 0.0) if profiles[k].has_target else utility
            )
    return earned
