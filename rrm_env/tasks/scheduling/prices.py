"""What each user's part of a frame costs the other users, in utility. It is that user's price."""

import math

import numpy as np

from rrm_env.cell.phy.link import subchannel_bps
from rrm_env.cell.phy.transport_block import block_bits
from rrm_env.cell.state import Config, Grants, SchedulerState
from rrm_env.cell.utility import curves
from rrm_env.numerics.arrays import Floats, Record, Singles
from rrm_env.numerics.jit import inline, kernel


@kernel
def second_prices(
    config: Config, unit: float, state: SchedulerState, action: Floats, grants: Grants, prices: Floats
) -> None:
    """Fill `prices` (cells, K) under `action="weights"`, as in a second-price auction of each subchannel.

    A user bids `unit` x weight x its rate on a subchannel. The holder pays the highest bid of the other users
    whose queues the frame's grants do not empty.
    """
    setup = config.setup[0]
    highest, second = np.empty((2, setup.subchannels))
    bidder = np.empty(setup.subchannels, np.int64)
    for b in range(len(prices)):
        share = grants.share[b]
        highest[:], second[:], bidder[:] = 0.0, 0.0, -1
        for k, user in enumerate(state.users[b]):
            snr = state.snr[b, k]
            if user.queue <= _granted_bps(setup, user, snr, share[k]) * setup.frame_s * (1.0 + 1e-9):
                continue
            weight = unit * math.exp(min(max(action[b, k], -1.0), 1.0) * setup.weight_range)
            for n in range(setup.subchannels):
                bid = weight * subchannel_bps(setup, user, snr, n)
                if bid > highest[n]:
                    highest[n], second[n], bidder[n] = bid, highest[n], k
                elif bid > second[n]:
                    second[n] = bid
        for k in range(len(share)):
            price = 0.0
            for n in range(setup.subchannels):
                price += share[k, n] * (second[n] if bidder[n] == k else highest[n])
            prices[b, k] = price


@kernel
def displaced_utility(config: Config, state: SchedulerState, grants: Grants, prices: Floats) -> None:
    """Fill `prices` (cells, K) under `action="shares"`, for utilities of each frame's rate.

    A user pays the utility that the others would gain if they divided its share in proportion to their own.
    """
    setup = config.setup[0]
    rates, parts, earned = np.empty((3, prices.shape[1]))
    for b in range(len(prices)):
        users = state.users[b]
        for k, user in enumerate(users):
            rates[k] = _granted_bps(setup, user, state.snr[b, k], grants.share[b, k])
            parts[k], earned[k] = grants.share[b, k].sum(), _utility(config, k, user, rates[k])
        total = parts.sum()
        for k in range(len(users)):
            prices[b, k] = 0.0
            if not 0.0 < parts[k] < total:
                continue
            for other in range(len(users)):
                if other != k and rates[other] > 0.0:
                    rate_bps = rates[other] * total / (total - parts[k])
                    prices[b, k] += _utility(config, other, users[other], rate_bps) - earned[other]


@inline
def _granted_bps(setup: Record, user: Record, snr: Singles, share: Floats) -> float:
    if user.queue <= 0.0:
        return 0.0
    equal_power = share[:0]  # `block_bits` takes an empty array for that
    return float(block_bits(setup, snr, user.offset, share, equal_power, share.sum()) / setup.frame_s)


@inline
def _utility(config: Config, k: int, user: Record, rate_bps: float) -> float:
    profile, sent_bps = config.profiles[k], min(rate_bps, user.queue / config.setup[0].frame_s)
    value = curves.value(profile.curve, config.tables, sent_bps * profile.per_bps)
    return float(min(value, profile.target_utility) if profile.has_target else value)
