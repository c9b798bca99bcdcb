"""The control delay: a ring buffer of the splits that are decided, and not yet in effect.

`on_the_way` is (cells, delay, S). Its entry at a frame modulo the delay is the split of that frame.
"""

from rrm_env.numerics.arrays import Floats, Records
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.tasks.slicing.schedulers import divide_band


@kernel
def apply_arrived(setups: Records, cells: Records, on_the_way: Floats, owned: Floats) -> None:
    """Divide the band by the split that is in effect in the next frame."""
    for b in range(len(cells)):
        now = cells[b].frame % on_the_way.shape[1]
        divide_band(setups, on_the_way[b, now : now + 1], owned[b : b + 1])


@leaf
def send_newest(cells: Records, newest: Floats, on_the_way: Floats) -> None:
    """Put the `newest` split, (cells, S), in the place of the one that the next frame has just taken."""
    for b in range(len(cells)):
        for s in range(newest.shape[1]):
            on_the_way[b, cells[b].frame % on_the_way.shape[1], s] = newest[b, s]
