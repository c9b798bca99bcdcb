"""How a base station falls asleep and wakes, between its synchronisation signals.

It falls asleep at once, and the wake-up then takes the whole transition time of TR 38.864.
"""

from rrm_env.cell.state import AWAKE, LEAVING_LIGHT, LIGHT
from rrm_env.numerics.arrays import Floats, Record
from rrm_env.numerics.jit import inline
from rrm_env.numerics.vectors import clear

NEVER = 2**40  # frames


@inline
def frames_to_sync(setup: Record, frame: int) -> int:
    """The frames until the next one with synchronisation signals, which is 0 if this one has them."""
    return int(-frame % setup.sync_frames) if setup.sync_frames else NEVER


@inline
def frames_to_wake(setup: Record, cell: Record) -> int:
    """The frames until the cell can send, if it starts or continues to wake now."""
    return int(cell.waking or setup.wake_frames[cell.sleep])


@inline
def pass_frame(setup: Record, cell: Record, wanted: int, share: Floats) -> None:
    """Move the cell towards the `wanted` depth of sleep, and cancel the frame's grants unless it is awake.

    A wake-up cannot be stopped, and the way from deep to light sleep leads through one. The cell sleeps only
    as deeply as lets it wake for the next synchronisation signals, and it wakes for them by itself.
    """
    if not cell.waking:
        time_left = frames_to_sync(setup, cell.frame)
        for depth in range(cell.sleep + 1, wanted + 1):
            if setup.wake_frames[depth] <= time_left:
                cell.sleep = depth
        if wanted == AWAKE or time_left <= setup.wake_frames[cell.sleep]:
            cell.waking = setup.wake_frames[cell.sleep]
    cell.power_state = cell.sleep
    if cell.sleep != AWAKE:
        clear(share)
    if cell.waking:
        cell.power_state += LEAVING_LIGHT - LIGHT
        cell.waking -= 1
        if not cell.waking:
            cell.sleep = AWAKE
