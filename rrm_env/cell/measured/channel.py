"""Estimates what a channel report does not say: the mean SNR, and the offset of link adaptation."""

from rrm_env.cell.mac.harq import adapt_offset
from rrm_env.cell.phy.transport_block import block_bits
from rrm_env.numerics.arrays import Floats, Record, Singles
from rrm_env.numerics.jit import inline, leaf

_MEAN_FRAMES = 500  # the window of the moving average that stands in for the SNR without fast fading
_STEP, _MOST_STEPS = 10**0.01, 30  # by which one transport block can correct the offset: 0.1 dB each
_HIDDEN_BLER = 0.3  # of a block that follows a failed one, whose stale report it often shares
_ROUNDING = 1e-3  # bits


@inline
def next_mean_snr(mean_snr: float, wideband_snr: float, age: float) -> float:
    """The mean of a session's wideband SNRs, which becomes a moving average as the session goes on."""
    return mean_snr + (wideband_snr - mean_snr) / min(age + 1.0, _MEAN_FRAMES)


@leaf
def match_offset(
    setup: Record, user: Record, snr: Singles, share: Floats, power: Floats, airtime: float, sent: float
) -> None:
    """Move the offset until the grant's MCSs give the size of a block that was `sent`, if it was full."""
    direction = 0.0
    for _ in range(_MOST_STEPS if 0.0 < sent < user.queue - _ROUNDING else 0):
        missing = sent - block_bits(setup, snr, user.offset, share, power, airtime)
        if abs(missing) < _ROUNDING or missing * direction < 0.0:
            break
        user.offset, direction = user.offset * (_STEP if missing > 0.0 else 1.0 / _STEP), missing


@leaf
def follow_outer_loop(
    setup: Record, user: Record, flow: Record, was_clear: bool, sent_new: bool, released: float
) -> None:
    """Take the steps of the ACKs and NACKs that in-order delivery shows.

    `was_clear` says that no bits were in flight before the frame. Otherwise a new block's fate is hidden, and
    the offset takes its expected step. `released` is the estimated size of the blocks that have left. Where
    it differs from the delivered bits, so does the offset, by about the same factor.
    """
    if sent_new and was_clear:
        adapt_offset(setup, user, flow.served == 0.0)
    elif sent_new:
        user.offset *= setup.olla_down**_HIDDEN_BLER * setup.olla_up ** (1.0 - _HIDDEN_BLER)
    if not was_clear and flow.served > 0.0 and released > 0.0:
        user.offset *= min(max((flow.served + flow.dropped) / released, 0.8), 1.25)
