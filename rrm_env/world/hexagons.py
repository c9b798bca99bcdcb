"""The hexagonal grid of sites, which wraps around.

Copies of the grid tile the plane, and the distance to a site is that to its nearest copy. Positions are
complex numbers, x + iy, in units of the distance between adjacent sites.
"""

import functools
import math

import numpy as np

from rrm_env.numerics.arrays import Array, Floats, Ints

_TURN = np.exp(1j * np.pi / 3)  # a rotation by 60 degrees


@functools.cache
def site_positions(sites: int) -> Array:
    """(S,) site 0 in the centre, and then each ring around it, anticlockwise from the east."""
    rings = [
        (ring + step * _TURN**2) * _TURN**side
        for ring in range(1, _rings(sites) + 1)
        for side in range(6)
        for step in range(ring)
    ]
    return np.array([0, *rings])


def wrapped(offsets: Array, sites: int) -> Array:
    """Wrap offsets around to the shortest equivalent vectors. None may lead beyond an adjacent copy."""
    shifted = offsets[..., None] - np.append(0, copies(sites))
    nearest = (shifted.real**2 + shifted.imag**2).argmin(axis=-1)
    return np.take_along_axis(shifted, nearest[..., None], axis=-1)[..., 0]


def wrapped_from_afar(offsets: Array, sites: int) -> Array:
    """`wrapped` for offsets of any length."""
    first, second = copies(sites)[:2]
    for one, other in ((first, second), (second, first)):
        offsets = offsets - one * np.rint((offsets / other).imag / (one / other).imag)
    return wrapped(offsets, sites)


def copies(sites: int) -> Array:
    """(6,) the offsets of the adjacent copies of the grid, anticlockwise."""
    rings = _rings(sites)
    offsets: Array = (rings + 1 + rings * _TURN) * _TURN ** np.arange(6)
    return offsets


def distances(points: Array, sites: int) -> Floats:
    """Return the wrap-around distance from each point to every site, (..., S)."""
    lengths: Floats = np.abs(wrapped(points[..., None] - site_positions(sites), sites))
    return lengths


def reach(sites: int) -> float:
    """The greatest distance that any point has from a site."""
    return math.sqrt(sites / 3)


@functools.cache
def seen_from(sites: int) -> Ints:
    """(S, S): entry [i, d] is the site that lies from site i as site d lies from site 0.

    So column 0 is the site itself, and columns 1 to 6 are the adjacent sites.
    """
    positions = site_positions(sites)
    table: Ints = distances(wrapped(positions[:, None] + positions, sites), sites).argmin(axis=-1)
    return table


def with_another_ring(sites: int) -> int:
    """The number of sites in the next larger grid."""
    return sites + 6 * (_rings(sites) + 1)


def _rings(sites: int) -> int:
    """Return the number of rings R, where R rings around one site make 3 R (R + 1) + 1 sites."""
    return round(math.sqrt(sites / 3 - 1 / 12) - 0.5)
