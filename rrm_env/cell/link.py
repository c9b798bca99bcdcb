"""From SNR to bits a symbol, and to the chance that a block fails."""

import math

from rrm_env.arrays import Floats, Record, Records, Singles
from rrm_env.cell.state import MAX_SCHEMES, QUALITY, SHANNON, TABLE
from rrm_env.cell.vectors import log1p_all
from rrm_env.jit import inline, leaf

_LOG2_E = 1 / math.log(2)


@inline
def efficiency(setup: Record, snr: float, offset: float) -> float:
    """Bits a symbol at a received SNR, which link adaptation multiplies by `offset`."""
    bits: float
    if setup.link == TABLE:
        bits = setup.efficiencies[scheme(setup, snr, offset)]
    elif setup.link == QUALITY:
        bits = min(snr, 1.0)
    else:
        x = snr * offset / setup.gap
        bits = (math.log(1.0 + x) if x > 1e-4 else math.log1p(x)) * _LOG2_E
    if setup.step > 0.0:
        bits = math.floor(bits / setup.step + 1e-9) * setup.step
    return bits


@inline
def efficiencies(setup: Record, users: Records, snr: Floats) -> None:
    """Replace each user's received SNR by its `efficiency`."""
    if setup.link == SHANNON and setup.step == 0.0 and not setup.errors:
        log1p_all(snr, 1.0 / setup.gap, _LOG2_E)
    else:
        for k in range(len(snr)):
            snr[k] = efficiency(setup, snr[k], users[k].offset)


@inline
def scheme(setup: Record, snr: float, offset: float) -> int:
    """The best scheme that the SNR meets, counted from 1.

    Link adaptation never takes a user below scheme 1, where it would send nothing and so learn nothing.
    """
    adapted, met, stride = snr * offset, 0, MAX_SCHEMES // 2
    while stride:
        met += stride * (setup.thresholds[met + stride - 1] <= adapted)
        stride //= 2
    return max(met, int(snr >= setup.thresholds[0]))


@leaf
def needed_snr(setup: Record, snr: float, offset: float) -> float:
    """The SNR at which the scheme chosen for `snr` loses one block in ten."""
    if setup.link == TABLE:
        return float(setup.thresholds[max(scheme(setup, snr, offset), 1) - 1])
    return float(setup.gap * math.expm1(efficiency(setup, snr, offset) / _LOG2_E))


@leaf
def block_error_rate(setup: Record, margin: float) -> float:
    """The chance of error when the SNR is `margin` times what the scheme needs."""
    return float(1.0 / (1.0 + 9.0 * margin**setup.bler_exponent))


@leaf
def fill_rates(setup: Record, snr: Singles, offset: float, out: Floats) -> None:
    """One user's bit/s on each whole subchannel at equal power, from `snr` of (N,) or (1,)."""
    last, rate = -1.0, 0.0
    for n in range(len(out)):
        if n < len(snr) and snr[n] != last:
            last = snr[n]
            rate = setup.symbols_hz * efficiency(setup, last * setup.equal_w, offset)
        out[n] = rate


@leaf
def fill_all_rates(setups: Records, users: Records, snr: Singles, out: Floats) -> None:
    """`fill_rates` for every user of every cell; 0 for an empty place."""
    for b in range(users.shape[0]):
        for k in range(users.shape[1]):
            if users[b, k].active:
                fill_rates(setups[0], snr[b, k], users[b, k].offset, out[b, k])
