"""What a picture shows of the last frame of one cell or one network, as plain arrays."""

from typing import NamedTuple

import numpy as np

from rrm_env.cell import state
from rrm_env.cell.simulator import Simulator
from rrm_env.numerics.arrays import Array, Bools, Floats

_INSTANTS = 240  # at which the frame is sampled
_MOST_COLUMNS = 1024  # a wider band is sampled too


class Snapshot(NamedTuple):
    """It shares no memory with the simulator, and stays small however large the cell is."""

    owner: Array  # (instants, columns): who holds each subchannel, users in turn; -1 for nobody
    power_w: Floats  # (N,), the mean over the frame
    queue_bits: Floats  # (K,), for the next frame; inf for a full buffer
    delay_s: Floats  # (K,), head-of-line, for the next frame
    throughput_bps: Floats  # (K,)
    utility: Floats  # (K,)


def take_snapshot(simulator: Simulator, cell: int = 0) -> Snapshot:
    """The frame that was just played. Right after a reset, nothing is allocated."""
    users, allocation = simulator.users[cell], simulator.last_allocation(cell)
    power_w = simulator.scenario.cell.equal_power_w if allocation.power is None else allocation.power
    return Snapshot(
        owner=owners(allocation.share, _INSTANTS, _MOST_COLUMNS),
        power_w=(allocation.share * power_w).sum(axis=0),
        queue_bits=users["queue"].copy(),
        delay_s=simulator.report(batched=True).delay[cell].copy(),
        throughput_bps=users["throughput"] * users["active"],
        utility=simulator.results.per_user[cell, state.UTILITY].copy(),
    )


class NetworkSnapshot(NamedTuple):
    """The same for S sites."""

    position_m: Array  # (S, K) of each user from its own site, as x + iy
    active: Bools  # (S, K)
    power_w: Floats  # (S, N), the mean over the frame
    sinr: Floats  # (S, N), linear; 0 where nothing was sent
    throughput_bps: Floats  # (S, K)


def take_network_snapshot(simulator: Simulator, network: int = 0) -> NetworkSnapshot:
    """The frame that was just played. Right after a reset, nothing is sent."""
    assert simulator.coupling is not None
    sites = list(range(network * simulator.scenario.sites, (network + 1) * simulator.scenario.sites))
    users = simulator.users[sites]
    return NetworkSnapshot(
        position_m=np.array([simulator.world.positions(site) for site in sites]),
        active=users["active"],
        power_w=simulator.coupling.sent_w[sites],
        sinr=simulator.coupling.sinr[sites],
        throughput_bps=users["throughput"] * users["active"],
    )


def owners(share: Floats, samples: int, most_columns: int) -> Array:
    """(samples, columns): who holds each subchannel at even steps through the frame, or -1 for nobody."""
    users, subchannels = share.shape
    columns = min(subchannels, most_columns)
    ends = share[:, np.arange(columns) * subchannels // columns].cumsum(axis=0)
    instants = (np.arange(samples) + 0.5) / samples
    owner = np.stack([np.searchsorted(column, instants) for column in ends.T], axis=1)
    return np.where(owner < users, owner, -1).astype(np.int16)
