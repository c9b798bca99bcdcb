"""QTSL: whole slots, given only the region in which each user's SNR lies (paper E, section V-A).

SNRs are linear, with the gap divided out, and exponentially distributed about `mean_snr` (K,).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.baselines.solvers.users import Users, checked_amount, checked_array, checked_count, checked_users
from rrm_env.cell.utility.curves import log_gain
from rrm_env.cell.utility.packing import AnyUtilities
from rrm_env.numerics.arrays import Floats, Ints
from rrm_env.numerics.jit import kernel

_MOST_BITS = 16


def region_of(snr: ArrayLike, mean_snr: ArrayLike, bits: int) -> Ints:
    """Which of 2^bits equally likely regions each user reports for its `snr` (K,), counted from 0."""
    snr, mean_snr = checked_array("snr", snr, "users"), checked_array("mean_snr", mean_snr, "users")
    if snr.shape != mean_snr.shape:
        raise ValueError(f"{len(snr)} SNRs were given for {len(mean_snr)} mean SNRs")
    return _regions(snr, mean_snr, 2 ** checked_count("bits", bits, _MOST_BITS))


def qtsl_gains(
    mean_snr: ArrayLike, bits: int, slots: int, utility: AnyUtilities, bandwidth: float = 1.0
) -> Floats:
    """The table that `qtsl` reads, (K, 2^bits, slots): the log of the expected gain from each further slot.

    Entry [k, s, j] is ln E[U_k((j + 1) c / slots) - U_k(j c / slots) | region s], with c = `bandwidth` *
    log2(1 + snr). Equations 12 and 13 integrate over the region without the density; this includes it.
    The tanh-sinh rule on the region's quantiles copes with the unbounded last region.
    """
    users = checked_users("qtsl", mean_snr, utility, None)
    regions, slots = 2 ** checked_count("bits", bits, _MOST_BITS), checked_count("slots", slots)
    steps = np.linspace(-3.25, 3.25, 105)
    odds = np.exp(np.pi * np.sinh(steps))
    mass = np.cosh(steps) * odds / (1.0 + odds) ** 2
    index = np.arange(regions)[:, None]
    below, above = index + odds / (1.0 + odds), regions - 1 - index + 1.0 / (1.0 + odds)
    bandwidth = checked_amount("bandwidth", bandwidth, positive=True)
    return _gains(users, np.log1p(below / above), np.log(mass / mass.sum()), slots, bandwidth)


def qtsl(region: ArrayLike, gains: Floats) -> Ints:
    """Each user's slots, (K,), given its reported `region` (K,) and the table of `qtsl_gains`.

    Each slot in turn goes to the user whose expected utility it raises most (equation 13), which maximises
    the expected sum (the paper's appendix). A slot that is of use to nobody is left over. O(slots K).
    """
    region, gains = np.asarray(region), np.ascontiguousarray(gains, dtype=np.float64)
    if gains.ndim != 3 or region.shape != gains.shape[:1] or region.dtype.kind not in "iu":
        raise ValueError(
            "qtsl needs the table of qtsl_gains, and a whole-numbered region for each user in it"
        )
    return _greedy(region.astype(np.int64), gains)


@kernel
def _regions(snr: Floats, mean_snr: Floats, regions: int) -> Ints:
    region = np.zeros(len(snr), np.int64)
    for k in range(len(snr)):
        if snr[k] > 0.0:
            region[k] = min(int(-math.expm1(-snr[k] / mean_snr[k]) * regions), regions - 1)
    return region


@kernel
def _gains(users: Users, nodes: Floats, log_mass: Floats, slots: int, bandwidth: float) -> Floats:
    """`nodes` (regions, points) are SNRs over their mean, and `users.quality` holds that mean."""
    gains = np.empty((len(users.quality), len(nodes), slots))
    for k in range(len(users.quality)):
        for region in range(len(nodes)):
            for j in range(slots):
                expected = -math.inf
                for i in range(len(log_mass)):
                    rate = bandwidth * math.log1p(users.quality[k] * nodes[region, i]) / math.log(2.0) / slots
                    gain = log_gain(users.curves[k], users.tables, j * rate, rate)
                    expected = np.logaddexp(expected, log_mass[i] + gain)
                gains[k, region, j] = expected
    return gains


@kernel
def _greedy(region: Ints, gains: Floats) -> Ints:
    held = np.zeros(len(region), np.int64)
    for state in region:
        if not 0 <= state < gains.shape[1]:
            raise ValueError("a region must be from 0 to 2^bits - 1")
    for _ in range(gains.shape[2]):
        winner, best = -1, -math.inf
        for k in range(len(region)):
            if gains[k, region[k], held[k]] > best:
                winner, best = k, gains[k, region[k], held[k]]
        if winner >= 0:
            held[winner] += 1
    return held
