"""What the solvers of papers C and D share: their answer, and the checks on their input."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.baselines.solvers.users import checked_amount, count_invalid
from rrm_env.numerics.arrays import Array, Floats, Ints
from rrm_env.numerics.jit import kernel


class Assignment(NamedTuple):
    """One frame's decision. A subcarrier without power still names an owner, who gets nothing from it."""

    owner: Ints  # (N,)
    power: Floats  # (N,), watts


def checked_snr(snr: ArrayLike) -> Array:
    """`snr` as a contiguous (K, N) array. One of float32 or float64 is not copied."""
    array = np.asarray(snr)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"snr must have shape (users, subcarriers), with one of each; got {array.shape}")
    if array.dtype.kind not in "fiu":
        raise ValueError(f"snr must hold real numbers, not {array.dtype}")
    array = np.ascontiguousarray(array, np.float32 if array.dtype == np.float32 else np.float64)
    if count_invalid(array.ravel()):
        raise ValueError("snr must be finite and not negative: it is linear, not in dB")
    return array


def checked_logs(name: str, logs: ArrayLike, users: int) -> Floats:
    """One logarithm for each user; -inf stands for zero."""
    array = np.asarray(logs, np.float64)
    if array.shape != (users,):
        raise ValueError(f"{name} must have shape ({users},), one for each row of snr; got {array.shape}")
    if not array.max() < math.inf:
        raise ValueError(f"{name} must be finite or -inf")
    return np.ascontiguousarray(array)


def checked_frame(snr: ArrayLike, power_w: float) -> tuple[Floats, float]:
    """`checked_snr` in double precision, and the power budget."""
    return checked_snr(snr).astype(np.float64, copy=False), checked_amount("power_w", power_w)


@kernel
def relative_weights(snr: Array, log_weights: Floats) -> Floats:
    """exp(log_weights), scaled so that the heaviest user with any signal has 1.

    A user without signal gets 0. So does a user whose weight is too small ever to win any power.
    """
    users, subcarriers = snr.shape
    weights, top = np.empty(users), -math.inf
    for k in range(users):
        weights[k] = -math.inf
        for n in range(subcarriers):
            if snr[k, n] > 0.0:
                weights[k], top = log_weights[k], max(top, log_weights[k])
                break
    for k in range(users):
        weights[k] = math.exp(weights[k] - top) if weights[k] - top > -500.0 else 0.0
    return weights
