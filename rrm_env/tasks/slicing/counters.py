"""Counts what each slice has, needs and achieves in the frames of one step."""

import numpy as np

from rrm_env.cell.phy.link import spectral_efficiency
from rrm_env.cell.state import ARRIVED, DROPPED, SERVED, UTILITY, Config, SchedulerState
from rrm_env.numerics.arrays import Floats, Record, Records, record_type
from rrm_env.numerics.jit import inline, leaf

_LEAST_EFFICIENCY = 0.15  # that of the lowest MCS. It keeps the demand of a user in outage finite.

# One slice's sums over the frames of a step
COUNTERS = record_type(
    frames=float,
    arrived=float,  # bits
    served=float,
    dropped=float,
    share=float,  # fractions of the band
    use=float,
    demand=float,
    user_frames=float,
    violations=float,  # user-frames below the utility's target
    longest_delay=float,  # in frames. It is a maximum, and no sum.
)


@leaf
def count_before_frame(
    config: Config, slices: Records, state: SchedulerState, owned: Floats, share: Floats, counters: Records
) -> None:
    """Count who is present in the frame that is about to be played, and what they have and need."""
    setup = config.setup[0]
    for b in range(len(counters)):
        for s in range(len(slices)):
            own = counters[b, s]
            own.frames += 1
            own.share += _total(owned[b, s]) / setup.subchannels
            for k in range(slices[s].first, slices[s].end):
                user, flow = state.users[b, k], state.flows[b, k]
                own.user_frames += user.active
                own.use += _total(share[b, k]) / setup.subchannels
                own.longest_delay = max(own.longest_delay, flow.hol_delay * user.active)
                if config.profiles[k].full_buffer:
                    own.demand += user.active
                elif flow.arrived > 0.0:
                    own.demand += flow.arrived / _band_bits(setup, user, state.mean_snr[b, k])


@leaf
def count_after_frame(profiles: Records, slices: Records, per_user: Floats, counters: Records) -> None:
    """Add the results of the frame that was just played."""
    for b in range(len(counters)):
        for s in range(len(slices)):
            own = counters[b, s]
            for k in range(slices[s].first, slices[s].end):
                own.arrived += per_user[b, ARRIVED, k]
                own.served += per_user[b, SERVED, k]
                own.dropped += per_user[b, DROPPED, k]
                own.violations += profiles[k].has_target and per_user[b, UTILITY, k] < 0.0


@leaf
def describe_slices(
    setups: Records,
    slices: Records,
    decision_frames: int,
    state: SchedulerState,
    counters: Records,
    out: Records,
) -> None:
    """Fill `out` with the `INDICATORS` of the step so far, and of the moment before the next frame."""
    setup = setups[0]
    symbols = setup.symbols_hz * setup.subchannels * setup.frame_s
    for b in range(len(counters)):
        for s in range(len(slices)):
            sums, own, frames = counters[b, s], out[b, s], max(counters[b, s].frames, 1.0)
            own.offered_bps = sums.arrived / (frames * setup.frame_s)
            own.throughput_bps = sums.served / (frames * setup.frame_s)
            own.share, own.use, own.demand = sums.share / frames, sums.use / frames, sums.demand / frames
            own.delay_s = sums.longest_delay * setup.frame_s
            own.loss = sums.dropped / max(sums.dropped + sums.served, 1e-300)
            own.violations = sums.violations / max(sums.user_frames, 1.0)
            own.users, own.efficiency, own.backlog_bits, own.backlog_demand = 0.0, 0.0, 0.0, 0.0
            for k in range(slices[s].first, slices[s].end):
                user = state.users[b, k]
                if user.active:
                    bits = _band_bits(setup, user, state.mean_snr[b, k])
                    own.users += 1
                    own.efficiency += bits / symbols
                    own.backlog_bits += user.queue
                    own.backlog_demand += (
                        1.0 if user.queue == np.inf else user.queue / (bits * decision_frames)
                    )
            own.efficiency /= max(own.users, 1.0)


@inline
def _band_bits(setup: Record, user: Record, mean_snr: float) -> float:
    """The bits that the whole band would carry to a user in one frame, at its mean SNR."""
    efficiency = max(spectral_efficiency(setup, mean_snr * setup.equal_w, user.offset), _LEAST_EFFICIENCY)
    return float(efficiency * setup.symbols_hz * setup.subchannels * setup.frame_s)


@inline
def _total(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total
