"""The large-scale formulas of 3GPP TR 38.901, for one link of its urban macro and micro scenarios.

Distances are along the ground and in metres, carriers are in GHz, and angles in degrees.
"""

import math

from rrm_env.numerics.jit import inline
from rrm_env.scenario.tables import OUTDOOR_HEIGHT_M, Urban

_ROWS, _TILT_DEGREES = 10, 102.0  # of a sector's column of antenna elements, half a wavelength apart
_COS_TILT = math.cos(math.radians(_TILT_DEGREES))


@inline
def path_losses_db(
    model: Urban, ghz: float, distance_m: float, height_m: float, environment_m: float
) -> tuple[float, float]:
    """The losses with and without line of sight, from Table 7.4.1-1.

    `environment_m` is the effective height of the surroundings, which is usually 1.
    """
    rise_m = model.mast_m - height_m
    log_d, log_f = math.log10(distance_m**2 + rise_m**2) / 2, math.log10(ghz)
    breakpoint_m = 4 * (model.mast_m - environment_m) * (height_m - environment_m) * ghz / 0.3
    intercept, slope, factor = model.line_of_sight
    if distance_m <= breakpoint_m:
        loss = intercept + 20 * log_f + slope * log_d
    else:
        loss = intercept + 20 * log_f + 40 * log_d - factor * math.log10(breakpoint_m**2 + rise_m**2)
    intercept, slope, factor = model.obstructed
    gained = model.height_db * (height_m - OUTDOOR_HEIGHT_M)
    return loss, max(loss, intercept + slope * log_d + factor * log_f - gained)


@inline
def sight_probability(model: Urban, outdoor_m: float, height_m: float) -> float:
    """The probability of line of sight over the outdoor part of a link, from Table 7.4.2-1."""
    if outdoor_m <= 18.0:
        return 1.0
    plain = 18.0 / outdoor_m + (1.0 - 18.0 / outdoor_m) * math.exp(-outdoor_m / model.sight_m)
    return min(plain * (1.0 + high_floor_term(model, outdoor_m, height_m)), 1.0)


@inline
def high_floor_term(model: Urban, distance_m: float, height_m: float) -> float:
    """The standard's C(d, h), by which a user above 13 m sees a macro site more often."""
    if not (model.above_roofs and height_m > 13.0 and distance_m > 18.0):
        return 0.0
    by_distance = 1.25 * (distance_m / 100.0) ** 3 * math.exp(-distance_m / 150.0)
    return float(((height_m - 13.0) / 10.0) ** 1.5 * by_distance)


@inline
def element_db(zenith: float, azimuth: float) -> float:
    """The gain of one antenna element in dBi, from Table 7.3-1. The azimuth is from its boresight."""
    azimuth -= 360.0 * math.floor(azimuth / 360.0 + 0.5)
    return 8.0 - min(12.0 * ((zenith - 90.0) ** 2 + azimuth**2) / 65.0**2, 30.0)


@inline
def column_gain(cos_zenith: float) -> float:
    """The linear gain of the column over one element, with its electrical downtilt."""
    phase = math.pi / 2 * (cos_zenith - _COS_TILT)
    return (math.sin(_ROWS * phase) / math.sin(phase)) ** 2 / _ROWS if phase != 0.0 else float(_ROWS)


def wall_loss_db(ghz: float, high_loss: bool) -> float:
    """The mean loss through a building's outer wall, from Table 7.4.3-2, before Release 19."""
    glass_part, glass_db = (0.7, 23 + 0.3 * ghz) if high_loss else (0.3, 2 + 0.2 * ghz)
    through = glass_part * 10 ** (-glass_db / 10) + (1 - glass_part) * 10 ** (-(5 + 4 * ghz) / 10)
    return 5 - 10 * math.log10(through + 1e-300)
