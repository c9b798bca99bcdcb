"""Paper F, Table I: WMMSE, random power and full power on interfering links."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from rrm_env.baselines.solvers.interference import wmmse
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.study.reproduce.declare import Claim, Experiment, Finding, Grid, Panel, Paper, Published, Sized
from rrm_env.study.reproduce.sheet import Data, Row, mean_of, rows_of
from rrm_env.world.hexagons import site_positions

_SPACING_M, _LEAST_M, _SHADOWING_DB = 800.0, 35.0, 10.0
_MAX_POWER_W, _NOISE_W = 10 ** (38 / 10 - 3), 10 ** (-114 / 10 - 3)
_MEAN_FADING, _MOST_SINR = 4 / np.pi, 1000.0
_TOLERANCE = 0.04

_POLICIES = ("wmmse", "random", "full-power")
# Bit/s/Hz a link, in the order of the policies, for each number of cells and links
_TABLE_I = {
    (10, 20): (2.61, 0.93, 0.91),
    (20, 40): (2.09, 0.62, 0.60),
    (20, 60): (1.68, 0.37, 0.35),
    (20, 100): (1.23, 0.18, 0.17),
}
_LINKS = tuple(links for cells, links in _TABLE_I if cells == 20)


@cache
def _sites(cells: int) -> Array:
    """The site positions, in units of their spacing. From the centre on, each gets its missing neighbours."""
    sites, turn = [0j], 0
    while len(sites) < cells:
        around = sites[turn] + site_positions(7)[1:]
        sites += [one for one in around if np.abs(one - np.array(sites)).min() > 0.5]
        turn += 1
    return np.array(sites[:cells])


def _points_in_a_cell(rng: np.random.Generator, count: int) -> Array:
    """Random points in the hexagon around 0, at least `_LEAST_M` from it, as complex numbers in metres."""
    points, normals = np.zeros(0, complex), site_positions(7)[1:]
    while len(points) < count:
        tried = rng.uniform(-_SPACING_M, _SPACING_M, (4 * count, 2)) @ [1, 1j]
        inside = (tried[:, None] * normals.conj()).real.max(axis=1) < _SPACING_M / 2
        points = np.append(points, tried[inside & (np.abs(tried) > _LEAST_M)])
    return points[:count]


def _gains(rng: np.random.Generator, cells: int, links: int) -> Floats:
    """The gains, (links, links), from each link's transmitter at its cell's site to each link's receiver."""
    sites, cell = _SPACING_M * _sites(cells), rng.integers(cells, size=links)
    distance_m = np.abs((sites[cell] + _points_in_a_cell(rng, links))[:, None] - sites)
    loss_db = 128.1 + 37.6 * np.log10(distance_m / 1000) + rng.normal(0, _SHADOWING_DB, distance_m.shape)
    gains: Floats = (10 ** (-loss_db / 10) * rng.exponential(_MEAN_FADING, loss_db.shape))[:, cell]
    return gains


def _mean_rate(gains: Floats, power_w: Floats) -> float:
    signal = gains.diagonal() * power_w
    sinr = signal / ((gains - np.diag(gains.diagonal())) @ power_w + _NOISE_W)
    return float(np.log2(1 + sinr.clip(max=_MOST_SINR)).mean())


def _rates(cells: int, links: int, draws: int) -> Iterator[Row]:
    rates = np.empty((draws, len(_POLICIES)))
    for seed in range(draws):
        rng = np.random.default_rng(seed)
        gains, full_w = _gains(rng, cells, links), np.full(links, _MAX_POWER_W)
        solved_w = wmmse(gains, _NOISE_W, _MAX_POWER_W, rounds=100, tolerance=0.01)
        rates[seed] = [_mean_rate(gains, one) for one in (solved_w, full_w * rng.random(links), full_w)]
    for policy, own in zip(_POLICIES, rates.T, strict=True):
        yield {"policy": policy, "rate": float(own.mean()), "deviation_of_a_drop": float(own.std())}


def _printed(policy: str) -> list[float]:
    return [row[_POLICIES.index(policy)] for row in _TABLE_I.values()]


def _row_agrees(cells: int, links: int, data: Data) -> Finding:
    ours = np.array([data["rates"].mean("rate", links=links, policy=policy) for policy in _POLICIES])
    errors = ours / _TABLE_I[cells, links] - 1
    measured = (f"{rate:.3f} ({error:+.1%})" for rate, error in zip(ours, errors, strict=True))
    return ", ".join(measured), (np.abs(errors) <= _TOLERANCE).all()


PAPER = Paper(
    "F",
    "Nasir and Guo, Deep actor-critic learning for distributed power control in wireless mobile networks",
    """\
This checks the solver `wmmse`, and is not an OFDMA scenario. Sites lie 800 m apart on hexagons, added ring by
ring, with no wrap-around. Each link picks a cell, and a point in it beyond 35 m. Every link has its own limit
of 38 dBm, and the links of one cell interfere with each other. The loss is 128.1 + 37.6 log10(km) dB, and
the noise -114 dBm. Each pair of a site and a user has 10 dB of shadowing, and Rayleigh fading of mean 4/π as
in the authors' code. A rate is
log2(1 + SINR), with the SINR capped at 30 dB. WMMSE stops after 100 rounds, or when a round gains at most
0.01. The published values are those in the README of sinannasir/Power-Control-asilomar; the paper itself has
0.68 for random and full power at 40 links. The authors average over five drops of moving users, and we over
independent drops. The column `deviation_of_a_drop` of our table shows how much one drop varies.
Their agents are not rerun.""",
    [Experiment("rates", _rates, {("cells", "links"): tuple(_TABLE_I)}, {"draws": Sized(3, 5000, 50_000)})],
    [
        Panel(f"Table I: {title}", rows_of("rates", cells=20, policy=policies), "links", "rate", "{policy}",
              "Links in 20 cells", "Mean rate of a link (bit/s/Hz)",
              published=[Published(one, one, _LINKS, _printed(one)[1:]) for one in policies])
        for title, policies in (("WMMSE", _POLICIES[:1]), ("no coordination", _POLICIES[1:]))
    ],
    [
        Grid("Table I, in bit/s/Hz a link", rows_of("rates"), "{policy}", "{cells} cells, {links} links",
             mean_of("rate", ".3f"),
             [[f"paper: {one}", *(f"{rate:.2f}" for rate in _printed(one))] for one in _POLICIES]),
    ],
    [
        Claim("Table I", f"With {links} links in {cells} cells, WMMSE, random and full power earn "
              + "{:.2f}, {:.2f} and {:.2f}".format(*_TABLE_I[cells, links]),
              "All three are within 4%", partial(_row_agrees, cells, links))
        for cells, links in _TABLE_I
    ],
    _POLICIES,
)  # fmt: skip
