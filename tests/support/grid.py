"""The wrapped hexagonal grid and its SINRs, worked out the plain way."""

import itertools

import numpy as np

from rrm_env.cell.report import site_state
from rrm_env.world.hexagons import site_positions

# The two shifts by which copies of each grid tile the plane, in site distances
SHIFTS = {7: 2.5 + 0.75**0.5 * 1j, 19: 4 + 3**0.5 * 1j}
# A channel in which positions alone decide the gains
PLAIN = {"path_loss": "power-law", "exponent": 3.5, "loss_1m_db": 30.0, "shadowing_db": 0.0, "fading": "none"}


def wrapped_distances(points, sites):
    """(..., S) to the nearest of 49 copies of each site, in site distances."""
    steps = itertools.product(range(-3, 4), repeat=2)
    copies = np.array([SHIFTS[sites] * (a + b * np.exp(1j * np.pi / 3)) for a, b in steps])
    return np.abs(np.asarray(points)[..., None, None] - site_positions(sites)[:, None] - copies).min(axis=-1)


def true_gains(report):
    """gains[i, j], (K, N), from site j to the users of site i, for one network."""
    known, positions = site_state(report), site_positions(report.sites)
    relative = np.concatenate([known.true_snr[:, None], known.true_cross], axis=1).astype(float)
    gains = np.empty_like(relative)
    for i, d in np.ndindex(report.sites, report.sites):
        gains[i, wrapped_distances(positions[i] + positions[d], report.sites).argmin()] = relative[i, d]
    return gains


def interference(gains, sent_w):
    """(S, K, N) over the noise, for the watts (S, N) that each site sends."""
    return np.einsum("ijkn,jn,ij->ikn", gains, sent_w, 1 - np.eye(len(gains)))


def sinr(gains, sent_w, power_w):
    """(S, K, N) of users who are sent `power_w`, (S, K, N)."""
    return np.einsum("iikn->ikn", gains) * power_w / (1 + interference(gains, sent_w))


def random_allocation(rng, scenario):
    """Shares and powers, (S, K, N), within the budget and the grain. About a third of the band is idle."""
    sites, users, subchannels = shape = scenario.sites, scenario.users, scenario.cell.subchannels
    if scenario.cell.grain == "fluid":
        share = rng.dirichlet(np.full(users + 1, 0.3), (sites, subchannels)).swapaxes(1, 2)[:, :users]
    else:
        share = (rng.integers(users, size=(sites, 1, subchannels)) == np.arange(users)[:, None]).astype(float)
    return share * (rng.random((sites, 1, subchannels)) > 0.3), rng.random(
        shape
    ) * scenario.cell.equal_power_w
