"""The size of the transport block that a grant carries, and the SNR margin with which it is received.

A user's `snr` is per watt: (N,), or (1,) on a flat channel. Its `share` and `power` are (N,), and `power` is
empty where it is always equal. `airtime` is the sum of its shares.
"""

import math

from rrm_env.cell.phy.link import required_snr, select_mcs, spectral_efficiencies, spectral_efficiency
from rrm_env.cell.state import EACH_SUBCHANNEL, LOWEST_CQI
from rrm_env.numerics.arrays import Floats, Record, Records, Singles
from rrm_env.numerics.jit import inline, leaf


@inline
def block_bits(
    setup: Record, snr: Singles, offset: float, share: Floats, power: Floats, airtime: float
) -> float:
    """The bits that one user's grant can carry, with each MCS chosen for `offset` times the received SNR."""
    if setup.block_mcs != EACH_SUBCHANNEL:
        return _bits_at_one_mcs(setup, block_mcs(setup, snr, offset, share, power), airtime)
    efficiency = 0.0  # summed over the granted subchannel-frames
    if airtime > 0.0 and len(snr) == 1 and len(power) == 0:
        efficiency = airtime * spectral_efficiency(setup, snr[0] * setup.equal_w, offset)
    elif airtime > 0.0:
        for n in range(len(share)):
            if share[n] > 0.0:
                watts = power[n] if len(power) else setup.equal_w
                efficiency += share[n] * spectral_efficiency(setup, snr[min(n, len(snr) - 1)] * watts, offset)
    return float(max(efficiency * setup.symbols_hz * setup.frame_s - setup.header_bits, 0.0))


@leaf
def block_mcs(setup: Record, snr: Singles, offset: float, share: Floats, power: Floats) -> int:
    """The one MCS of a block, counted from 1; 0 if it can carry nothing."""
    airtime, total, lowest = 0.0, 0.0, len(setup.thresholds)
    for n in range(len(share)):
        if share[n] > 0.0:
            mcs = select_mcs(setup, _received(setup, snr, power, n), offset)
            airtime, total, lowest = airtime + share[n], total + share[n] * mcs, min(lowest, mcs)
    if airtime == 0.0:
        return 0
    return lowest if setup.block_mcs == LOWEST_CQI else int(total / airtime + 1e-9)


@inline
def _bits_at_one_mcs(setup: Record, mcs: int, airtime: float) -> float:
    bits: float = airtime * setup.efficiencies[mcs] * setup.symbols_hz * setup.frame_s
    if setup.resource_blocks > 0 and mcs > 0:
        bits = setup.block_sizes[int(airtime + 0.5) * setup.resource_blocks - 1, mcs - 1]
    return float(max(bits - setup.header_bits, 0.0))


@inline
def _received(setup: Record, snr: Singles, power: Floats, n: int) -> float:
    return float(snr[min(n, len(snr) - 1)] * (power[n] if len(power) else setup.equal_w))


@leaf
def _effective_snr(setup: Record, snr: Singles, share: Floats, power: Floats, beta: float) -> float:
    """-beta ln(mean of exp(-SNR / beta)), which is EESM; for a beta of 0, exp(mean of ln(1 + SNR)) - 1."""
    airtime = total = 0.0
    for n in range(len(share)):
        if share[n] > 0.0:
            received = _received(setup, snr, power, n)
            total += share[n] * (math.exp(-received / beta) if beta > 0.0 else math.log1p(received))
            airtime += share[n]
    return -beta * math.log(total / airtime + 1e-300) if beta > 0.0 else math.expm1(total / airtime)


@leaf
def effective_snrs(
    setup: Record, snr: Singles, reported_snr: Singles, offset: float, share: Floats, power: Floats
) -> tuple[float, float]:
    """The block's true effective SNR, and the effective SNR that the MCSs chosen from the report require.

    An effective SNR is exp(mean of ln(1 + SNR)) - 1, over the subchannels that carry data. With one MCS for
    the block, LTE's table has a mapping of its own.
    """
    if setup.block_mcs != EACH_SUBCHANNEL:
        index = max(block_mcs(setup, reported_snr, offset, share, power), 1) - 1
        effective = _effective_snr(setup, snr, share, power, setup.eesm_beta[index])
        return max(effective, 0.0), float(setup.decoding_snr[index])
    airtime = received = required = 0.0
    for n in range(len(share)):
        if share[n] > 0.0:
            watts, column = power[n] if len(power) else setup.equal_w, min(n, len(snr) - 1)
            if spectral_efficiency(setup, reported_snr[column] * watts, offset) > 0.0:
                airtime += share[n]
                received += share[n] * math.log1p(snr[column] * watts)
                required += share[n] * math.log1p(required_snr(setup, reported_snr[column] * watts, offset))
    if required > 0.0:
        return math.expm1(received / airtime), math.expm1(required / airtime)
    return 0.0, 1.0


@inline
def serve_full_buffers(
    setup: Record,
    users: Records,
    snr: Singles,
    share: Floats,
    power: Floats,
    airtime: Floats,
    received_snr: Floats,
    efficiency: Floats,
    served_bits: Floats,
) -> None:
    """Fill `served_bits` (K,) with every user's `block_bits`. `received_snr` and `efficiency` are scratch."""
    if snr.shape[1] == 1 and power.shape[1] == 0 and setup.plain_blocks:  # the users can be vectorised
        for k in range(len(users)):
            received_snr[k] = snr[k, 0] * setup.equal_w
        spectral_efficiencies(setup, users, received_snr, efficiency)
        for k in range(len(users)):
            served_bits[k] = airtime[k] * efficiency[k] * setup.symbols_hz * setup.frame_s
    else:
        for k in range(len(users)):
            served_bits[k] = block_bits(setup, snr[k], 1.0, share[k], power[k], airtime[k])
