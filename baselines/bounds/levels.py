"""Bounds each user's level, the x of its utility, by a linear function of the bits that it is delivered."""

from typing import NamedTuple

import numpy as np

from rrm_env.cell.config import config_of, ring_size
from rrm_env.cell.state import OF_MEAN, OF_MOVING, OF_ON_TIME
from rrm_env.numerics.arrays import Bools, Floats, Ints, Record, Records
from rrm_env.numerics.jit import kernel
from rrm_env.scenario.scenario import Scenario


class Levels(NamedTuple):
    """Under any policy, a user's level in frame t is at most offset[t] + gain[t] Y[t], where

        Y[t] = decay[t] Y[t - 1] + the bits credited in frame t,    0 <= Y[t] <= most[t].

    Every array is (frames, K). A burst is the bits that arrive for one frame. Averages start anew with each
    session, where the decay is 0. For each kind of level:

    Rate, mean and moving average. Bits are credited when they are delivered, and the formula is the level's
    own. An average that freezes while the queue is empty can only be higher if it decays in fewer frames, so
    it decays only in those in which a packet arrives.

    On-time share. It is 1 - L / (D + L + p), for moving sums D and L of delivered and of lost bits, and one
    packet p. A burst's delivered bits are credited in the frame of its deadline, which is the latest, so that
    they weigh the most. Let B be Y if all were delivered, and P the bits whose deadline is still to come.
    Then D <= Y + P, and L >= c (B - Y). Here c is 1 if bits are lost only at their deadline, and otherwise
    the decay over one deadline. So the share is at most 1 - c (B - Y) / (B + P + p). Bursts whose deadline
    lies beyond the end of the session or the episode are never credited, and cost nothing to leave.

    Attributes:
        counted: Whether the user can earn anything but 0. A file that may be dropped unsent is not counted,
            since its user, who earns at most 0, may then leave at no cost.
        leaves: Whether the user may have its whole file, Y = most, and so have left and earn 0.
        last: The last frame in which the burst of frame t can be delivered.
        due: The frame in which an on-time burst is credited. It is -1 if that never comes.
    """

    offset: Floats
    gain: Floats
    decay: Floats
    most: Floats
    counted: Bools
    leaves: Bools
    last: Ints
    due: Ints


def bound_levels(scenario: Scenario, events: Records, peak_bits: Floats) -> Levels:
    """For an episode's events, and the most bits that each user could be sent in each frame, (frames, K)."""
    shape, profiles = events.shape, config_of(scenario).profiles
    offset, gain, decay, most = np.zeros((4, *shape))
    levels = Levels(
        offset, gain, decay, most, events["session"] > 0, np.zeros(shape, bool), *np.full((2, *shape), -1)
    )
    for k, profile in enumerate(profiles):
        starts = np.flatnonzero(np.diff(events["session"][:, k], prepend=-1))
        for start, stop in zip(starts, [*starts[1:], len(events)], strict=True):
            if events["session"][start, k] > 0:
                session = Levels(*(array[start:stop, k] for array in levels))  # type: ignore[arg-type]
                frames = np.arange(start, stop)
                session.last[:] = np.minimum(frames + (profile["deadline"] or len(events)), stop) - 1
                if profile["of"] == OF_ON_TIME:
                    _on_time(scenario, profile, events[start:stop, k], frames, session)
                else:
                    _throughput(scenario, profile, events[start:stop, k], peak_bits[start:stop, k], session)
    return levels


def _on_time(scenario: Scenario, profile: Record, events: Records, frames: Ints, out: Levels) -> None:
    deadline, decay, bits = int(profile["deadline"]), 1 - profile["ewma_weight"], events["bits"]
    due_bits = np.zeros(len(bits))
    if 0 < deadline <= len(bits):
        due_bits[deadline - 1 :] = bits[: len(bits) - deadline + 1]
        out.due[: len(bits) - deadline + 1] = frames[deadline - 1 :]
    pending = (bits - due_bits).cumsum().clip(min=0)
    bursts = ((bits > 0).astype(int) - (due_bits > 0)).cumsum()
    overflows = (pending + due_bits).max() > profile["buffer_bits"] or bursts.max() + 1 > ring_size(scenario)
    weight = decay ** max(deadline - 1, 0) if overflows or scenario.link.errors else 1.0
    out.decay[1:] = decay
    out.most[:] = moving_sums(out.decay[:, None].copy(), due_bits[:, None])[:, 0]
    out.gain[:] = weight / (out.most + pending + profile["packet_bits"])
    out.offset[:] = 1 - out.gain * out.most


def _throughput(scenario: Scenario, profile: Record, events: Records, peak_bits: Floats, out: Levels) -> None:
    per_bit, bits = profile["per_bps"] / scenario.cell.frame_s, events["bits"]
    if profile["of"] == OF_MEAN:
        out.decay[:], out.gain[:] = 1.0, per_bit / np.arange(1, len(bits) + 1)
    elif profile["of"] == OF_MOVING:
        admitted = (bits > 0) & (bits <= events["packets"] * profile["buffer_bits"])
        moves = admitted | profile["full_buffer"] | (not profile["freeze_idle"])
        out.decay[:], out.gain[:] = 1 - profile["ewma_weight"] * moves, profile["ewma_weight"] * per_bit
        out.offset[:] = profile["initial_bps"] * profile["per_bps"] * out.decay.cumprod()
    else:
        out.gain[:] = per_bit
    out.decay[0] = 0.0
    if scenario.link.errors:  # bits may be delivered long after they were sent
        out.most[:] = peak_bits.cumsum()
    else:
        out.most[:] = moving_sums(out.decay[:, None].copy(), peak_bits[:, None].copy())[:, 0]
    if not profile["full_buffer"]:
        out.most[:] = np.minimum(out.most, bits.cumsum())
    if profile["leaves_when_done"]:
        out.leaves[:] = out.most >= bits[0]
        if scenario.link.errors or bits[0] > profile["buffer_bits"]:
            out.counted[:] = False
        elif profile["deadline"]:
            out.counted[profile["deadline"] :] = False


@kernel
def moving_sums(decay: Floats, credits: Floats) -> Floats:
    """Y, (frames, K), for the bits credited in each frame."""
    sums = credits.copy()
    for t in range(1, len(sums)):
        for k in range(sums.shape[1]):
            sums[t, k] += decay[t, k] * sums[t - 1, k]
    return sums


@kernel
def credit_values(decay: Floats, prices: Floats) -> Floats:
    """v, (frames, K): what one bit credited in each frame adds to the sum of price x Y.

    This is the transpose of `moving_sums`.
    """
    values = prices.copy()
    for t in range(len(values) - 2, -1, -1):
        for k in range(values.shape[1]):
            values[t, k] += decay[t + 1, k] * values[t + 1, k]
    return values
