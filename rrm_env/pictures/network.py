"""Draws one frame of a network: a map, each site's powers and SINRs, and its users' throughput."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.image import AxesImage

from rrm_env.cell.simulator import Simulator
from rrm_env.numerics.arrays import Array, Bools, Floats
from rrm_env.pictures.drawing import POINTS, Bars, Canvas, Picture, indexed_axes, whole_numbers
from rrm_env.pictures.palette import distinct_colours
from rrm_env.scenario.scenario import Scenario
from rrm_env.world import hexagons

_LEFT, _WIDTH, _HEIGHT = 0.665, 0.255, 0.215  # of the panels on the right
_SINR_DB = (-5, 40)
_MOST_POWER = 3.0  # times equal power, which is black
CORNERS = np.exp(1j * np.pi * (np.arange(6) + 0.5) / 3) / np.sqrt(3)


class NetworkSnapshot(NamedTuple):
    """What the picture shows of one frame of S sites."""

    position_m: Array  # (S, K) of each user from its own site, as x + iy
    active: Bools  # (S, K)
    power_w: Floats  # (S, N), the mean over the frame
    sinr: Floats  # (S, N), linear; 0 where nothing was sent
    throughput_bps: Floats  # (S, K)


class MapPicture(Picture):
    """A map on the left, and three panels on the right."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._canvas, self._colours = Canvas(), distinct_colours(scenario.cells)
        self._map = self._canvas.figure.add_axes((0.085, 0.1, 0.485, 0.78))
        self._sites_m = hexagons.site_positions(scenario.sites) * scenario.network.site_distance_m

    def _label_map(self, title: str, edge_m: float) -> None:
        self._map.set(xlim=(-edge_m, edge_m), ylim=(-edge_m, edge_m), aspect="equal")
        self._map.set_title(title, size=POINTS, loc="left", pad=3)
        self._map.set_xlabel("Metres", size=POINTS)
        self._map.tick_params(labelsize=POINTS)
        self._map.locator_params(nbins=5)

    def _power_grid(self, bottom: float, x_label: str) -> AxesImage:
        ends = 0, _MOST_POWER * self.scenario.cell.equal_power_w
        return self._grid(bottom, "Power (W)", "Greys", ends, x_label)

    def _sinr_grid(self, bottom: float) -> AxesImage:
        return self._grid(bottom, "SINR (dB); white is idle", "viridis", _SINR_DB, "Subchannel")

    def _panel(self, bottom: float, title: str, label: str, count: int, x_label: str) -> Axes:
        axes = indexed_axes(
            self._canvas.figure, (_LEFT, bottom, _WIDTH, _HEIGHT - 0.02), label, count, x_label
        )
        axes.set_title(title, size=POINTS, loc="left", pad=3)
        axes.yaxis.set_label_coords(-0.14, 0.5)
        axes.xaxis.labelpad = 1
        return axes

    def _grid(
        self, bottom: float, title: str, colours: str, ends: tuple[float, float], x_label: str
    ) -> AxesImage:
        """An image with a row for each cell and a column for each subchannel."""
        shape = self.scenario.cells, self.scenario.cell.subchannels
        axes, figure = (
            self._panel(bottom, title, "Cell" if self.scenario.sectorised else "Site", shape[1], x_label),
            self._canvas.figure,
        )
        shades = colormaps[colours].with_extremes(bad="white")
        image = axes.imshow(
            np.zeros(shape), shades, vmin=ends[0], vmax=ends[1], aspect="auto", interpolation="nearest"
        )
        axes.yaxis.set_major_locator(whole_numbers(4))
        key = figure.add_axes((_LEFT + _WIDTH + 0.008, bottom, 0.012, _HEIGHT - 0.02))
        figure.colorbar(image, key, format="{x:.3g}").ax.tick_params(labelsize=POINTS)
        return image


class NetworkPicture(MapPicture):
    """A site and its users have one colour."""

    def __init__(self, scenario: Scenario, snapshots: Sequence[NetworkSnapshot] = ()) -> None:
        super().__init__(scenario)
        self._most_bps = max((one.throughput_bps.max() for one in snapshots), default=0.0)
        self._draw_map(self._map)
        self._power, self._sinr = self._power_grid(0.69, ""), self._sinr_grid(0.425)
        users = scenario.users
        axes = self._panel(0.1, "Average throughput (Mbit/s)", "", scenario.sites * users, "Users, by site")
        named = np.arange(0, scenario.sites, 1 if scenario.sites < 10 else 3)
        axes.set_xticks((named + 0.5) * users - 0.5, map(str, named))
        self._bars = Bars(axes, self._colours.repeat(users, axis=0))

    @staticmethod
    def snapshot(simulator: Simulator, env: int) -> NetworkSnapshot:
        """The frame that was just played. Right after a reset, nothing is sent."""
        assert simulator.coupling is not None
        sites = list(range(env * simulator.scenario.sites, (env + 1) * simulator.scenario.sites))
        users = simulator.users[sites]
        return NetworkSnapshot(
            position_m=np.array([simulator.world.positions(site) for site in sites]),
            active=users["active"],
            power_w=simulator.coupling.sent_w[sites],
            sinr=simulator.coupling.sinr[sites],
            throughput_bps=users["throughput"] * users["active"],
        )

    def draw(self, snapshot: NetworkSnapshot, title: str) -> Array:
        """A (HEIGHT, WIDTH, 3) uint8 image."""
        site = np.nonzero(snapshot.active)[0]
        ends = np.stack(
            [self._sites_m[site], self._sites_m[site] + snapshot.position_m[snapshot.active]], axis=1
        )
        self._links.set(segments=list(xy_of(ends)), color=self._colours[site])
        self._users.set(offsets=xy_of(ends[:, 1]), facecolor=self._colours[site])
        self._power.set_data(snapshot.power_w)
        self._sinr.set_data(10 * np.ma.log10(snapshot.sinr))
        self._bars.show(-np.sort(-snapshot.throughput_bps).ravel() / 1e6, self._most_bps / 1e6)
        return self._canvas.image(title)

    def _draw_map(self, axes: Axes) -> None:
        """The sites, and in grey the ring of their copies, through which the grid wraps around."""
        sites, spacing_m = self.scenario.sites, self.scenario.network.site_distance_m
        centres = hexagons.site_positions(hexagons.with_another_ring(sites))
        cells = list(xy_of((centres[:, None] + CORNERS) * spacing_m))
        shades = np.vstack([self._colours * [1, 1, 1, 0.13], np.zeros((len(centres) - sites, 4))])
        axes.add_collection(PolyCollection(cells, facecolors=shades, edgecolors="#bbbbbb", linewidths=0.6))
        for index, (centre, site) in enumerate(
            zip(centres, hexagons.distances(centres, sites).argmin(axis=1), strict=True)
        ):
            own = {
                "color": "black",
                "bbox": {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": self._colours[site]},
            }
            look = own if index < sites else {"color": "#999999"}
            axes.annotate(
                str(site),
                tuple(xy_of(centre * spacing_m)),
                ha="center",
                va="center",
                size=POINTS - 1,
                zorder=4,
                **look,
            )
        self._links = LineCollection([], linewidths=0.5, alpha=0.5)
        axes.add_collection(self._links)
        self._users = axes.scatter([], [], 11 if sites < 10 else 5, linewidths=0, zorder=3)
        edge_m = (np.abs(centres).max() + 0.25) * spacing_m
        self._label_map("Users and their sites. Grey sites are wrapped copies", edge_m)


def xy_of(points: Array) -> Floats:
    """Complex positions as matplotlib takes them."""
    return np.stack([points.real, points.imag], axis=-1)
