"""Link adaptation: from a received SNR to an MCS, its spectral efficiency and its block error rate (BLER).

SNRs are linear. `offset` is the outer loop's factor on the SNR from which the MCS is chosen.
"""

import math

from rrm_env.cell.state import QUALITY, SHANNON, TABLE
from rrm_env.numerics.arrays import Floats, Record, Records, Singles
from rrm_env.numerics.jit import inline, leaf
from rrm_env.numerics.vectors import log1p_all
from rrm_env.scenario.tables import MAX_MCS

_LOG2_E = 1 / math.log(2)


@inline
def spectral_efficiency(setup: Record, snr: float, offset: float) -> float:
    """Bits per symbol at a received SNR."""
    efficiency: float
    if setup.link == TABLE:
        efficiency = setup.efficiencies[select_mcs(setup, snr, offset)]
    elif setup.link == QUALITY:
        efficiency = min(snr, 1.0)
    else:
        x = snr * offset / setup.gap
        efficiency = (math.log(1.0 + x) if x > 1e-4 else math.log1p(x)) * _LOG2_E
    if setup.efficiency_step > 0.0:
        efficiency = math.floor(efficiency / setup.efficiency_step + 1e-9) * setup.efficiency_step
    return efficiency


@inline
def spectral_efficiencies(setup: Record, users: Records, snr: Floats, out: Floats) -> None:
    """Fill `out` (K,) with each user's `spectral_efficiency` at its received `snr` (K,)."""
    if setup.link == SHANNON and setup.efficiency_step == 0.0 and not setup.errors:
        log1p_all(snr, 1.0 / setup.gap, _LOG2_E, out)
    else:
        for k in range(len(snr)):
            out[k] = spectral_efficiency(setup, snr[k], users[k].offset)


@inline
def efficiencies_of_one_user(setup: Record, offset: float, snr: Floats, out: Floats) -> None:
    """Fill `out` with one user's `spectral_efficiency` at each of many received SNRs."""
    if setup.link == SHANNON and setup.efficiency_step == 0.0:
        log1p_all(snr, offset / setup.gap, _LOG2_E, out)
    else:
        for i in range(len(snr)):
            out[i] = spectral_efficiency(setup, snr[i], offset)


@inline
def subchannel_bps(setup: Record, user: Record, snr: Singles, n: int) -> float:
    """A user's bit/s on the whole of subchannel n at equal power. `snr` is (N,), or (1,) if it is flat."""
    received = snr[min(n, len(snr) - 1)] * setup.equal_w
    return float(setup.symbols_hz * spectral_efficiency(setup, received, user.offset))


@leaf
def band_bps(setup: Record, user: Record, snr: Singles) -> float:
    """A user's bit/s on the whole band at equal power."""
    total = 0.0
    for n in range(len(snr)):
        total += subchannel_bps(setup, user, snr, n)
    return float(total * setup.subchannels / len(snr))


@inline
def select_mcs(setup: Record, snr: float, offset: float) -> int:
    """The highest MCS whose threshold is met, counted from 1; 0 if there is none.

    The offset never takes a user below MCS 1, where it would send nothing and so get no feedback.
    """
    adapted, first = snr * offset, 0
    # Count the thresholds that are met, first in fours and then in ones. Without branches, this is faster.
    for index in range(3, MAX_MCS, 4):
        first += 4 * (setup.thresholds[index] <= adapted)
    mcs = first
    for index in range(3):
        mcs += setup.thresholds[first + index] <= adapted
    return max(mcs, int(snr >= setup.thresholds[0]))


@leaf
def required_snr(setup: Record, snr: float, offset: float) -> float:
    """The SNR at which the MCS chosen for `snr` has a BLER of 10%."""
    if setup.link == TABLE:
        return float(setup.thresholds[max(select_mcs(setup, snr, offset), 1) - 1])
    return float(setup.gap * math.expm1(spectral_efficiency(setup, snr, offset) / _LOG2_E))


@leaf
def block_error_rate(setup: Record, margin: float) -> float:
    """The BLER when the SNR is `margin` times what the MCS requires."""
    return float(1.0 / (1.0 + 9.0 * margin**setup.bler_exponent))


@leaf
def fill_rates(setups: Records, users: Records, snr: Singles, out: Floats) -> None:
    """Fill `out` (cells, K, N) with the bit/s of each whole subchannel at equal power, for active users."""
    setup = setups[0]
    for b in range(users.shape[0]):
        for k in range(users.shape[1]):
            if not users[b, k].active:
                continue
            last_snr, rate = -1.0, 0.0
            for n in range(out.shape[2]):
                if n < snr.shape[2] and snr[b, k, n] != last_snr:
                    last_snr = snr[b, k, n]
                    efficiency = spectral_efficiency(setup, last_snr * setup.equal_w, users[b, k].offset)
                    rate = setup.symbols_hz * efficiency
                out[b, k, n] = rate
