"""Counts the energy of a base station, by the power model of 3GPP TR 38.864, clause 5.1.

While it sends, its relative power is

    micro + (active - micro) x (0.4 + 0.6 x load)

where load is the radiated power over the budget. At equal power, that is the part of the band in use. The
rest of a frame in which it is awake is micro sleep. A wake-up adds its transition energy evenly over its
frames. One unit of energy is a relative power of 1 for one millisecond.
"""

import numpy as np

from rrm_env.cell.base_station import BaseStation
from rrm_env.cell.phy.sleep import frames_to_sync
from rrm_env.cell.state import AWAKE, DEEP, LEAVING_DEEP, LEAVING_LIGHT, LIGHT, FrameResults
from rrm_env.numerics.arrays import Floats, Record, Records, record_type
from rrm_env.numerics.jit import inline, leaf
from rrm_env.numerics.vectors import total_of
from rrm_env.scenario.energy import Energy, powers_of

UNIT_S = 1e-3
HISTORY = 320  # the frames that are kept for pictures

_STATIC_PART = 0.4  # of the power for sending, which does not shrink with the band in use
_SYNC_HZ, _SYNC_S = 3.6e6, 1e-3  # a burst of SS/PBCH blocks, which have 240 subcarriers of 15 kHz

_MODEL = record_type(
    idle=(float, 5),  # the energy of a frame that sends nothing, in each power state
    sending=float,  # what a frame at full load adds to that
    sync_time=float,  # the part of a frame that its synchronisation signals take, and their mean load in it
    sync_load=float,
    price=float,
)
_COUNTS = record_type(
    frame=float,  # the energy of the last frame, and its sums over the step and the episode
    step=float,
    episode=float,
    resting=(float, 5),  # the frames spent in each power state, without the time for sending
    recent=(np.float32, HISTORY),  # a ring buffer of the last frames' relative power
    recent_states=(np.int8, HISTORY),
)


class EnergyMeter:
    """Its `stage` runs after each frame, and takes the price of the frame's energy from the reward.

    Attributes:
        counts: (cells,) records of the energy so far.
    """

    def __init__(self, station: BaseStation, energy: Energy) -> None:
        self._station, self.price = station, energy.price
        self.counts: Records = np.zeros(station.layout.cells, _COUNTS)
        cell, powers, model = station.scenario.cell, powers_of(energy), np.zeros(1, _MODEL)
        length, idle = cell.frame_s / UNIT_S, model["idle"][0]
        idle[AWAKE] = powers.micro * length
        for depth, leaving, sleep in (
            (LIGHT, LEAVING_LIGHT, powers.light),
            (DEEP, LEAVING_DEEP, powers.deep),
        ):
            idle[depth] = sleep.power * length
            idle[leaving] = (
                idle[depth] + sleep.transition_energy / station.config.setup["wake_frames"][0, depth]
            )
        model["sending"], model["price"] = (powers.active - powers.micro) * length, energy.price
        if period := station.config.setup["sync_frames"][0]:  # Its rounding must not change their mean power.
            model["sync_time"] = min(_SYNC_S * period / energy.sync_period_s, 1.0)
            model["sync_load"] = model["sync_time"] * min(
                _SYNC_HZ / (cell.subchannels * cell.subchannel_hz), 1
            )
        arrays = station.cells, station.grants.share, station.results, self.counts
        self.stage = station.bind(_count_frame, (station.config.setup, model), arrays)

    def reset(self) -> None:
        """Start an episode."""
        self.counts.view(np.uint8)[...] = 0

    def metrics(self) -> dict[str, Floats]:
        """The energy per frame and site, the bits per unit, and the time in each sleep, (envs,) each."""
        station, total = self._station, self._station.layout.sum_of_sites
        frames, energy = np.maximum(total(station.cells["frame"]), 1), total(self.counts["episode"])
        resting = total(self.counts["resting"]).T / frames
        return {
            "energy": energy / frames,
            "bits_per_energy": total(station.users["total_bits"]).sum(axis=1) / np.maximum(energy, 1e-300),
            "micro_sleep": resting[AWAKE],
            "light_sleep": resting[LIGHT] + resting[LEAVING_LIGHT],
            "deep_sleep": resting[DEEP] + resting[LEAVING_DEEP],
        }


@leaf
def _count_frame(
    setups: Records, models: Records, cells: Records, share: Floats, results: FrameResults, counts: Records
) -> None:
    setup, model = setups[0], models[0]
    for b in range(len(cells)):
        cell, own, frame = cells[b], counts[b], cells[b].frame - 1
        load = results.power_w[b] / setup.power_w
        busy = _busy_time(setup, share[b]) if load > 0.0 else 0.0
        if frames_to_sync(setup, frame) == 0:
            busy, load = max(busy, model.sync_time), max(load, model.sync_load)
        own.frame = model.idle[cell.power_state]
        own.frame += model.sending * (_STATIC_PART * busy + (1.0 - _STATIC_PART) * load)
        own.step += own.frame
        own.episode += own.frame
        own.resting[cell.power_state] += 1.0 - busy
        own.recent[frame % HISTORY] = own.frame * UNIT_S / setup.frame_s
        own.recent_states[frame % HISTORY] = cell.power_state
        results.reward[b] -= model.price * own.frame


@inline
def _busy_time(setup: Record, share: Floats) -> float:
    """The part of a frame in which anything is sent. The grants of each subchannel start with the frame."""
    if setup.units == 1:
        return 1.0
    busy = 0.0
    for n in range(share.shape[1]):
        busy = max(busy, total_of(share[:, n]))
    return min(busy, 1.0)
