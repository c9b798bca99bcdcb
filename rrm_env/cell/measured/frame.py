"""The two halves of a measured frame. They run the simulator's code on measured, or else estimated, bits.

`measurements` is (cells, K) of MEASUREMENT, taken after one frame and before the next. `silent` (cells, K)
counts the frames since each user last had a grant.
"""

import math

from rrm_env.cell.mac.queues import change_session, close_frame
from rrm_env.cell.measured.buffer import count_arrivals, count_departures
from rrm_env.cell.measured.channel import follow_outer_loop, match_offset, next_mean_snr
from rrm_env.cell.measured.full_buffer import count_blocks, fill_status
from rrm_env.cell.measured.record import given, resends_from_queue
from rrm_env.cell.phy.power import count_airtime, spend_power
from rrm_env.cell.phy.transport_block import block_bits
from rrm_env.cell.state import SERVED, UTILITY, Config, FrameResults, Grants, Queues, SchedulerState
from rrm_env.cell.utility.reward import compute_utilities, update_averages
from rrm_env.numerics.arrays import Bools, Floats, Record, Records
from rrm_env.numerics.jit import inline, leaf
from rrm_env.numerics.vectors import mean_of


@leaf
def end_frame(
    config: Config,
    state: SchedulerState,
    queues: Queues,
    grants: Grants,
    knows_grants: Bools,
    measurements: Records,
    silent: Floats,
    results: FrameResults,
    scratch: Floats,
) -> None:
    """Count the frame that has passed. `knows_grants` (cells,) says whether `grants` are what it sent."""
    setup, profiles = config.setup[0], config.profiles
    for b in range(len(measurements)):
        cell, users, share, power = state.cells[b], state.users[b], grants.share[b], grants.power[b]
        airtime, levels, per_user = scratch[b, 0], scratch[b, 1], results.per_user[b]
        if knows_grants[b]:
            count_airtime(cell, share, airtime)
            results.power_w[b] = spend_power(setup, cell, users, share, power, airtime)
        for k in range(len(users)):
            profile, user, flow, seen = profiles[k], users[k], queues.flows[b, k], measurements[b, k]
            snr, ring, granted, sent = state.snr[b, k], queues.bursts[b, k], math.nan, math.nan
            was_clear, resend_bits, done = flow.sent == flow.done, flow.resend_bits, flow.done
            if knows_grants[b]:
                granted = block_bits(setup, snr, user.offset, share[k], power[k], airtime[k])
            if user.active and profile.full_buffer:
                count_blocks(setup, user, flow, ring, seen, granted, cell.frame)
            elif user.active and setup.pipelined:
                _count_acknowledged(setup, profile, flow, ring, queues.delays[b], seen, granted, cell.frame)
            elif user.active:
                sent = count_departures(
                    setup, profile, flow, ring, queues.delays[b], seen, granted, cell.frame
                )
            if setup.pipelined:  # bits wait for their ACKs for about one round trip
                flow.unacknowledged *= 1.0 - 1.0 / (setup.air_delay + 1 + setup.ack_delay)
                flow.unacknowledged += min(granted, user.queue) if given(granted) else flow.served
            if (
                resends_from_queue(setup)
                and setup.olla_down < 1.0
                and given(granted)
                and not given(seen.offset_db)
            ):
                if was_clear and seen.delivered_bits > 0.0:
                    sent = seen.delivered_bits
                if granted > 0.0:
                    match_offset(setup, user, snr, share[k], power[k], airtime[k], sent)
                if given(seen.delivered_bits):
                    sent_new = min(granted, user.queue) > resend_bits
                    follow_outer_loop(setup, user, flow, was_clear, sent_new, flow.done - done)
            silent[b, k] = 0.0 if granted > 0.0 or seen.queue_bits < user.queue else silent[b, k] + 1.0
            close_frame(profile, user, flow, per_user, k)
        update_averages(setup, profiles, users, per_user[SERVED], levels)
        compute_utilities(setup, profiles, config.tables, users, levels, per_user[UTILITY])
        cell.frame += 1


@leaf
def begin_frame(
    config: Config,
    comes_and_goes: Bools,
    rounding: Floats,
    state: SchedulerState,
    queues: Queues,
    measurements: Records,
    silent: Floats,
) -> None:
    """Bring the users up to date for the next frame, whose channel reports are in `state` already.

    `rounding` (1,) is the factor by which those reports were rounded down, on average.
    """
    setup = config.setup[0]
    for b in range(len(measurements)):
        for k in range(measurements.shape[1]):
            profile, user, flow = config.profiles[k], state.users[b, k], queues.flows[b, k]
            seen, ring, snr = measurements[b, k], queues.bursts[b, k], state.snr[b, k]
            wideband_snr = mean_of(snr)
            flow.arrived = flow.served = flow.dropped = 0.0
            active = _is_active(profile, user, flow, seen, comes_and_goes[k], wideband_snr)
            if active != user.active:
                session = 1 if active else 0
                change_session(profile, user, flow, ring, session, setup.first_offset)
                flow.hol_delay, flow.head_bits, flow.resend_bits, flow.unacknowledged = 0, 0.0, 0.0, 0.0
            user.absent = not (active or comes_and_goes[k])
            if not active:
                user.queue, user.idle, state.mean_snr[b, k] = 0.0, not profile.full_buffer, 0.0
                for n in range(len(snr)):
                    snr[n] = 0.0
                continue

            if given(seen.offset_db):
                user.offset = 10.0 ** (seen.offset_db / 10.0)
            if given(seen.mean_snr_db):
                state.mean_snr[b, k] = 10.0 ** (seen.mean_snr_db / 10.0) / setup.equal_w
            else:
                state.mean_snr[b, k] = next_mean_snr(
                    state.mean_snr[b, k], wideband_snr * rounding[0], user.age
                )

            if setup.pipelined and given(seen.in_flight_bits):  # which are no part of the buffer
                flow.unacknowledged, seen.in_flight_bits = seen.in_flight_bits, math.nan
            if profile.full_buffer:
                fill_status(setup, user, flow, ring, seen, state.cells[b].frame)
            else:
                is_settled = silent[b, k] > setup.harq_delay
                count_arrivals(setup, profile, flow, ring, seen, is_settled, state.cells[b].frame)
                user.queue = seen.queue_bits
            user.idle = user.queue == 0.0 and flow.bursts == 0
            if seen.ready == 0.0:
                user.queue = 0.0


@leaf
def _count_acknowledged(
    setup: Record,
    profile: Record,
    flow: Record,
    ring: Records,
    delays: Floats,
    seen: Record,
    granted: float,
    frame: int,
) -> None:
    """On a pipelined link, delivered and dropped bits left the buffer long ago. Only counters take them.

    Without `dropped_bits`, the delivered bits may include late ones, so the buffer judges what was on time.
    """
    delivered, dropped, in_flight = seen.delivered_bits, seen.dropped_bits, seen.in_flight_bits
    recent_delivered, recent_lost = flow.recent_delivered, flow.recent_lost
    seen.delivered_bits = seen.dropped_bits = seen.in_flight_bits = math.nan
    count_departures(setup, profile, flow, ring, delays, seen, granted, frame)
    seen.dropped_bits, seen.in_flight_bits = dropped, in_flight
    if given(delivered):
        flow.served = delivered
    if given(dropped):
        flow.dropped, flow.recent_lost = dropped, recent_lost + dropped
    if given(delivered) and given(dropped):
        flow.recent_delivered = recent_delivered + delivered


@inline
def _is_active(
    profile: Record, user: Record, flow: Record, seen: Record, comes_and_goes: bool, wideband_snr: float
) -> bool:
    """By default, a user is present while it has a signal or data, or else until its file is delivered."""
    if given(seen.active):
        return bool(seen.active > 0.0)
    if profile.leaves_when_done:
        return bool(seen.queue_bits > 0.0 or flow.sent > flow.done)
    return bool(wideband_snr > 0.0 or seen.queue_bits > 0.0 or (user.active and not comes_and_goes))
