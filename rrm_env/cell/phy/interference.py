"""Interference between sites: from what all sites send to each user's SINR, and to its later report.

Gains and interference are in units of the noise, so a user's SINR per watt is snr / (1 + interference).
"""

import math

import numpy as np

from rrm_env.cell.phy.link import select_mcs
from rrm_env.cell.phy.sectors import receive_from_sectors, reveal_sectors
from rrm_env.cell.state import Coupling, Grants, Interference, Sectors
from rrm_env.numerics.arrays import Array, Floats, Record, Records, Singles
from rrm_env.numerics.jit import inline, leaf
from rrm_env.scenario.network import ADJACENT
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.tables import THRESHOLD_SLACK
from rrm_env.world.hexagons import seen_from
from rrm_env.world.world import World, WorldArrays, copy_frame

# The histogram of SINRs has its bins at these values. The two at the ends also count all beyond them.
LOWEST_SINR_DB, SINR_STEP_DB, SINR_BINS = -20.0, 0.25, 321


def empty_coupling(scenario: Scenario, world: World) -> Coupling:
    """The arrays for the cells of a world. In a sectorised network, each reset chooses the neighbours."""
    cells, users, subchannels = world.now.snr.shape
    envs = cells // scenario.cells
    if scenario.sectorised:
        others, back = np.zeros((2, cells, ADJACENT), np.int64)
        gains, events = world.now.snr, world.events
    else:
        others = np.tile(seen_from(scenario.sites)[:, 1:] - np.arange(scenario.sites)[:, None], (envs, 1))
        back = np.tile(np.roll(np.arange(ADJACENT), ADJACENT // 2), (cells, 1))  # the opposite direction
        envs, gains, events = 0, world.now.snr[:0].copy(), world.events[:0].copy()
    sectors = Sectors(np.zeros((envs, users), np.int64), gains, np.zeros((envs, users, subchannels)), events)

    def frames(*axes: int) -> Interference:
        return Interference(
            np.zeros((cells, *axes, subchannels)),
            np.zeros((cells, *axes, users, subchannels), np.float32),
            np.zeros((cells, *axes, ADJACENT, users, subchannels), np.float32),
        )

    return Coupling(
        others=others,
        back=back,
        sectors=sectors,
        cross=world.cross,
        sent_w=np.zeros((cells, subchannels)),
        received=np.zeros((cells, users, subchannels), np.float32),
        history=frames(history_frames(scenario)),
        reported=frames(),
        sinr=np.zeros((cells, subchannels)),
        sinr_counts=np.zeros((cells, SINR_BINS)),
    )


def history_frames(scenario: Scenario) -> int:
    """The size of the ring buffer of measurements: a power of two above the delay of a CSI report."""
    return 1 << scenario.feedback.delay_frames.bit_length()


@leaf
def interfere(
    setup: Record, users: Records, grants: Grants, coupling: Coupling, snr: Singles, frame: int
) -> None:
    """Turn `snr`, (cells, K, N), into this frame's SINR per watt, and measure the interference.

    A user to whom a cell has nothing to send gets 0, so that a grant to it carries nothing.
    """
    add_up_interference(setup, users, grants, coupling)
    for b in range(len(users)):
        for k in range(snr.shape[1]):
            if users[b, k].queue > 0.0:
                for n in range(snr.shape[2]):
                    snr[b, k, n] /= np.float32(1.0) + coupling.received[b, k, n]
            else:
                for n in range(snr.shape[2]):
                    snr[b, k, n] = 0.0
        _count_sinrs(setup, users[b], grants, b, snr[b], coupling.sinr[b], coupling.sinr_counts[b])
    _measure(coupling, frame)


@leaf
def add_up_interference(setup: Record, users: Records, grants: Grants, coupling: Coupling) -> None:
    """Fill `sent_w` and `received` for the grants. A site sends nothing to a user who has no data."""
    for b in range(len(users)):
        for n in range(setup.subchannels):
            coupling.sent_w[b, n] = 0.0
        for k in range(users.shape[1]):
            if users[b, k].queue > 0.0:
                for n in range(setup.subchannels):
                    if grants.share[b, k, n] > 0.0:
                        coupling.sent_w[b, n] += grants.share[b, k, n] * granted_w(setup, grants, b, k, n)
    _receive(setup, coupling)


@inline
def granted_w(setup: Record, grants: Grants, b: int, k: int, n: int) -> float:
    """The watts that cell b sends while user k holds subchannel n."""
    return float(grants.power[b, k, n] if grants.power.shape[2] else setup.equal_w)


@leaf
def report_interference(
    setup: Record, coupling: Coupling, now: WorldArrays, ahead: WorldArrays, frame: int
) -> None:
    """Begin a frame: reveal its cross gains, and turn the reported SNRs into SINRs.

    A report holds the interference of the frame before the one in which its signal was measured.
    """
    if setup.sectorised:
        reveal_sectors(setup, coupling, now.events, frame)
    else:
        copy_frame(coupling.cross.ahead, frame, coupling.cross.now)
    if frame % setup.csi_period == 0:
        measured, past, reported = frame - setup.csi_delay - 1, coupling.history, coupling.reported
        copy_frame(past.sent_w, measured, reported.sent_w)
        copy_frame(past.received, measured, reported.received)
        copy_frame(past.gains, measured, reported.gains)
    signal = now.reported_snr if ahead.reported_snr.shape[1] else now.snr
    for b in range(len(signal)):
        if signal.shape[2] == 1 and not setup.csi_as_cqi:
            _add_interference(
                signal[b].reshape(-1),
                coupling.reported.received[b].reshape(-1),
                now.reported_snr[b].reshape(-1),
                now.mean_snr[b],
            )
            continue
        for k in range(signal.shape[1]):
            received, sinr, kept = coupling.reported.received[b, k], now.reported_snr[b, k], 0.0
            for n in range(len(sinr)):
                sinr[n] = signal[b, k, n] / (np.float32(1.0) + received[n])
                kept += 1.0 / (1.0 + received[n])
            now.mean_snr[b, k] *= kept / len(sinr)
            if setup.csi_as_cqi:
                for n in range(len(sinr)):
                    mcs = select_mcs(setup, sinr[n] * setup.equal_w, 1.0)
                    sinr[n] = setup.thresholds[mcs - 1] / THRESHOLD_SLACK / setup.equal_w if mcs else 0.0


@inline
def _add_interference(signal: Singles, received: Singles, sinr: Singles, mean: Singles) -> None:
    """What `report_interference` does on one subchannel, in a form that vectorises over the users."""
    for k in range(len(sinr)):
        sinr[k] = signal[k] / (np.float32(1.0) + received[k])
    for k in range(len(sinr)):
        mean[k] *= 1.0 / (1.0 + received[k])


@leaf
def begin_with_equal_power(setups: Records, coupling: Coupling, now: WorldArrays, ahead: WorldArrays) -> None:
    """Make the first report, as if every site had sent at equal power before the episode."""
    for b in range(len(coupling.sent_w)):
        for n in range(setups[0].subchannels):
            coupling.sent_w[b, n] = setups[0].equal_w
    if setups[0].sectorised:
        reveal_sectors(setups[0], coupling, now.events, 0)
    _receive(setups[0], coupling)
    for frame in range(coupling.history.sent_w.shape[1]):
        _measure(coupling, frame)
    report_interference(setups[0], coupling, now, ahead, 0)


@leaf
def _receive(setup: Record, coupling: Coupling) -> None:
    if setup.sectorised:
        receive_from_sectors(setup, coupling.sectors, coupling.sent_w, coupling.received)
        return
    for b in range(len(coupling.received)):
        received = coupling.received[b]
        for k in range(received.shape[0]):
            for n in range(received.shape[1]):
                received[k, n] = 0.0
        for d in range(coupling.others.shape[1]):
            gains, sent_w = coupling.cross.now[b, d], coupling.sent_w[b + coupling.others[b, d]]
            for k in range(received.shape[0]):
                for n in range(received.shape[1]):
                    received[k, n] += gains[k, n] * np.float32(sent_w[n])


@leaf
def _measure(coupling: Coupling, frame: int) -> None:
    past = coupling.history
    slot = frame % past.sent_w.shape[1]
    for b in range(len(coupling.sent_w)):
        _fill_from(coupling.sent_w[b], past.sent_w[b, slot])
        _fill_from(coupling.received[b], past.received[b, slot])
        _fill_from(coupling.cross.now[b], past.gains[b, slot])  # keeps the adjacent sites, which come first


@inline
def _fill_from(source: Array, target: Array) -> None:
    values, places = source.flat, target.flat
    for i in range(target.size):
        places[i] = values[i]


@leaf
def _count_sinrs(
    setup: Record, users: Records, grants: Grants, b: int, sinr_per_w: Singles, mean: Floats, counts: Floats
) -> None:
    """Add each transmission to the histogram by its share, and fill in each subchannel's `mean` SINR."""
    for n in range(len(mean)):
        total = airtime = 0.0
        for k in range(len(users)):
            share = grants.share[b, k, n]
            if share > 0.0 and users[k].queue > 0.0 and granted_w(setup, grants, b, k, n) > 0.0:
                sinr = sinr_per_w[k, n] * granted_w(setup, grants, b, k, n)
                position = (10.0 * math.log10(sinr + 1e-300) - LOWEST_SINR_DB) / SINR_STEP_DB
                counts[int(min(max(position, 0.0), SINR_BINS - 1.0) + 0.5)] += share
                total, airtime = total + share * sinr, airtime + share
        mean[n] = total / airtime if airtime > 0.0 else 0.0
