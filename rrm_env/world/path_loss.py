"""Path loss models: a power law, and the urban macro and micro cells of 3GPP TR 38.901."""

import math

import numpy as np

from rrm_env.numerics.arrays import Array
from rrm_env.scenario.radio import Channel
from rrm_env.scenario.tables import OUTDOOR_HEIGHT_M, URBAN

LIGHT_MPS = 299_792_458.0


def snr_db(channel: Channel, distance_m: Array) -> Array:
    """The SNR in dB at 1 W, without shadowing."""
    return 30 - channel.noise_dbm - loss_db(channel, distance_m)


def loss_db(channel: Channel, distance_m: Array) -> Array:
    """The path loss at a distance along the ground."""
    if channel.path_loss == "power-law":
        return channel.loss_1m_db + 10 * channel.exponent * _log10(distance_m)
    model = URBAN[channel.path_loss]
    height_m = model.mast_m - OUTDOOR_HEIGHT_M
    log_d, log_f = _log10(distance_m**2 + height_m**2) / 2, math.log10(channel.carrier_hz / 1e9)
    breakpoint_m = 4 * (model.mast_m - 1) * (OUTDOOR_HEIGHT_M - 1) * channel.carrier_hz / LIGHT_MPS
    intercept, slope, factor = model.line_of_sight
    far = 40 * log_d - factor * math.log10(breakpoint_m**2 + height_m**2)
    loss: Array = intercept + 20 * log_f + np.where(distance_m <= breakpoint_m, slope * log_d, far)
    if not channel.line_of_sight:
        intercept, slope, factor = model.obstructed
        loss = np.maximum(loss, intercept + slope * log_d + factor * log_f)
    return loss


def _log10(values: Array) -> Array:
    """Compute log10 from the natural logarithm, because NumPy vectorises only that one in float32."""
    logs: Array = np.log(values) * math.log10(math.e)
    return logs


def shadowing(channel: Channel) -> tuple[float, float]:
    """The deviation of shadowing in dB, and the distance over which its correlation falls to 1/e."""
    deviation_db, distance_m = 0.0, 50.0
    if model := URBAN.get(channel.path_loss):
        deviation_db = model.shadowing_db[channel.line_of_sight]
        distance_m = model.decorrelation_m[channel.line_of_sight]
    if channel.shadowing_db is not None:
        deviation_db = channel.shadowing_db
    return deviation_db, channel.decorrelation_m or distance_m
