"""The RRM policy ratios of 3GPP TS 28.541: each slice's dedicated, minimum and maximum share of the band."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.numerics.jit import kernel
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.users import Group

_ROUNDING = 1e-9


class Ratios(NamedTuple):
    """Fractions of the band. Where it has whole units, guarantees are rounded up, and the maximum down."""

    dedicated: float
    least: float
    most: float


def ratios_of(scenario: Scenario, group: Group) -> Ratios:
    """Those of one slice."""
    asked, units = _asked(group), scenario.cell.units * scenario.cell.subchannels
    if not units:
        return asked
    dedicated, least = (math.ceil(share * units - _ROUNDING) / units for share in asked[:2])
    return Ratios(dedicated, least, math.floor(asked.most * units + _ROUNDING) / units)


def lends(scenario: Scenario, group: Group) -> bool:
    """Whether a slice lends what it leaves unused."""
    return scenario.slicing.lend if group.lend is None else group.lend


def check_ratios(scenario: Scenario) -> None:
    """Raise a ValueError unless some split meets the ratios of all slices."""
    units = scenario.cell.units * scenario.cell.subchannels
    in_steps = f"the band is granted in steps of 1/{units}"
    for group in scenario.groups:
        (dedicated, least, most), where = _asked(group), f"groups.{group.name}"
        if not dedicated <= least <= most:
            raise ValueError(
                f"{where} must have dedicated_share <= min_share <= max_share, not {dedicated:g}, {least:g} "
                f"and {most:g}"
            )
        if (rounded := ratios_of(scenario, group)).least > rounded.most or rounded.most == 0 < most:
            raise ValueError(f"{where} can be given no share from {least:g} to {most:g}, as {in_steps}")
        if 0 < dedicated < least and not lends(scenario, group):
            lend = "slicing.lend" if group.lend is None else f"{where}.lend"
            warnings.warn(
                f"{where}.dedicated_share has no effect, as this slice never lends; set {lend}=true",
                stacklevel=2,
            )
    if (total := sum(_asked(group).least for group in scenario.groups)) > 1 + _ROUNDING:
        raise ValueError(f"the slices' minimum shares sum to {total:g}, more than the whole band")
    if (total := sum(ratios_of(scenario, group).least for group in scenario.groups)) > 1 + _ROUNDING:
        raise ValueError(f"{in_steps}, so the slices' minimum shares round up to {total:g} of it in all")


def _asked(group: Group) -> Ratios:
    least = group.dedicated_share if group.min_share is None else group.min_share
    return Ratios(group.dedicated_share, least, group.max_share)


@kernel
def keep_within(least: Floats, most: Floats, parts: Floats) -> None:
    """Change `parts`, (cells, S), to clip(factor x parts, least, most), with the factor that keeps their sum.

    The minimums first take any band that the parts leave over, so the sum can rise. It falls if every slice
    that asks for anything has its maximum.
    Each round fixes the slices on the side with the larger excess (Bitran and Hax 1981).
    """
    is_fixed = np.empty(len(least), np.bool_)
    for own in parts:
        left = clipped = 0.0
        for s in range(len(own)):
            left, clipped, is_fixed[s] = left + own[s], clipped + min(max(own[s], least[s]), most[s]), False
        left = max(left, min(clipped, 1.0))
        for _ in range(len(own)):
            asked = lacking = excess = 0.0
            for s in range(len(own)):
                asked += 0.0 if is_fixed[s] else own[s]
            for s in range(len(own)):
                if not is_fixed[s]:
                    own[s] = own[s] / asked * max(left, 1e-200) if asked > 0.0 else 0.0
                    lacking += max(least[s] - own[s], 0.0)
                    excess += max(own[s] - most[s], 0.0)
            for s in range(len(own)):
                if not is_fixed[s] and (own[s] < least[s] if lacking >= excess else own[s] > most[s]):
                    own[s], is_fixed[s] = least[s] if lacking >= excess else most[s], True
                    left -= own[s]
