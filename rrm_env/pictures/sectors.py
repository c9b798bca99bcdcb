"""Draws one frame of a sectorised network: a map with tracks and handovers, and the cells' loads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection

from rrm_env.cell.handover.state import LOGGED
from rrm_env.cell.simulator import Simulator
from rrm_env.numerics.arrays import Array, Bools, Floats, Ints, Records
from rrm_env.pictures.drawing import POINTS, Bars
from rrm_env.pictures.network import CORNERS, MapPicture, xy_of
from rrm_env.scenario.network import SECTORS
from rrm_env.scenario.scenario import Scenario

_TRACK_S, _TRACK_POINTS = 20.0, 61
_TURN = np.exp(1j * np.pi / 3)
_EAST_SECTOR = np.array([0, 0.5 / _TURN, CORNERS[-1], CORNERS[0], 0.5 * _TURN])  # of a site's hexagon


class SectorSnapshot(NamedTuple):
    """What the picture shows of one frame of C cells. Positions are x + iy in metres."""

    track_m: Array  # (points, K), which ends at each user's present position
    track_cell: Ints  # (points, K) the serving cell, or -1 where it is no longer known
    active: Bools  # (K,)
    handovers_m: Array  # where users handed over on their tracks
    failures_m: Array  # and where they rejoined after a failure
    handovers: Floats  # (C,) in the episode so far
    offset_db: Floats  # (C,)
    power_w: Floats  # (C, N)
    sinr: Floats  # (C, N)
    users: Floats  # (C,)
    throughput_bps: Floats  # (C,) the mean of its users' averages


class SectorPicture(MapPicture):
    """A cell has one colour, and so has the part of a track on which it served the user."""

    def __init__(self, scenario: Scenario, snapshots: Sequence[SectorSnapshot] = ()) -> None:
        super().__init__(scenario)
        self._most_users = max((one.users.max() for one in snapshots), default=0.0)
        self._most_bps = max((one.throughput_bps.max() for one in snapshots), default=0.0)
        self._most_handovers = max((one.handovers.max() for one in snapshots), default=0.0)
        self._draw_map()
        cells = scenario.cells
        self._loads = Bars(self._panel(0.69, "Users", "", cells, ""), self._colours)
        self._offsets = self._counts = self._power = self._sinr = None
        if scenario.cell.power != "equal":
            self._power = self._power_grid(0.425, "Subchannel")
        elif scenario.action == "offsets":
            self._offset_axes = self._panel(0.425, "Cell individual offset (dB)", "", cells, "")
            self._offsets = Bars(self._offset_axes, self._colours)
        elif scenario.handover is not None:
            self._counts = Bars(
                self._panel(0.425, "Handovers out of the cell so far", "", cells, ""), self._colours
            )
        else:
            self._sinr = self._sinr_grid(0.425)
        axes = self._panel(0.1, "Mean user throughput (Mbit/s)", "", cells, "Cell")
        self._throughputs = Bars(axes, self._colours)

    @staticmethod
    def snapshot(simulator: Simulator, env: int) -> SectorSnapshot:
        """The frame that was just played, and the last seconds before it."""
        assert simulator.coupling is not None
        scenario, now = simulator.scenario, int(simulator.cells["frame"][0])
        cells = list(range(env * scenario.cells, (env + 1) * scenario.cells))
        users, serving = simulator.users[cells], simulator.coupling.sectors.serving[env]
        frames = np.linspace(max(now - _TRACK_S / scenario.cell.frame_s, 0), now, _TRACK_POINTS)[:, None]
        track_cell, handovers_m, failures_m = np.tile(serving, (_TRACK_POINTS, 1)), np.zeros(0), np.zeros(0)
        active, loads = users["active"].any(axis=0), users["active"].sum(axis=1)
        handovers = np.zeros(len(cells))
        if simulator.mobility is not None:
            handovers = simulator.mobility.state.counts["handovers"][cells]
            ues = simulator.mobility.state.ues[env]
            _fill_earlier_cells(ues, frames, track_cell)
            changed, failed = ues["change_frames"].T, ues["change_failed"].T > 0
            shown, where_m = (changed > frames[0]) & active, simulator.world.network_positions(env, changed)
            handovers_m, failures_m = where_m[shown & ~failed], where_m[shown & failed]
        return SectorSnapshot(
            track_m=simulator.world.network_positions(env, frames),
            track_cell=track_cell,
            active=active,
            handovers_m=handovers_m,
            failures_m=failures_m,
            handovers=handovers,
            offset_db=simulator.cells["offset_db"][cells],
            power_w=simulator.coupling.sent_w[cells],
            sinr=simulator.coupling.sinr[cells],
            users=loads.astype(float),
            throughput_bps=(users["throughput"] * users["active"]).sum(axis=1) / loads.clip(min=1),
        )

    def draw(self, snapshot: SectorSnapshot, title: str) -> Array:
        """A (HEIGHT, WIDTH, 3) uint8 image."""
        track_m, cell, active = snapshot.track_m, snapshot.track_cell, snapshot.active
        unwrapped = np.abs(np.diff(track_m, axis=0)) < self.scenario.network.site_distance_m
        shown = unwrapped & (cell[:-1] >= 0) & active
        pieces = np.stack([track_m[:-1][shown], track_m[1:][shown]], axis=1)
        self._tracks.set(segments=list(xy_of(pieces)), color=self._colours[cell[:-1][shown]])
        self._users.set(offsets=xy_of(track_m[-1, active]), facecolor=self._colours[cell[-1, active]])
        self._handovers.set_offsets(xy_of(snapshot.handovers_m))
        self._failures.set_offsets(xy_of(snapshot.failures_m))
        self._loads.show(snapshot.users, self._most_users)
        self._throughputs.show(snapshot.throughput_bps / 1e6, self._most_bps / 1e6)
        if self._offsets:
            self._offsets.show(snapshot.offset_db)
            self._offset_axes.set_ylim(-6.5, 6.5)
        if self._counts:
            self._counts.show(snapshot.handovers, self._most_handovers)
        if self._power:
            self._power.set_data(snapshot.power_w)
        if self._sinr:
            self._sinr.set_data(10 * np.ma.log10(snapshot.sinr))
        return self._canvas.image(title)

    def _draw_map(self) -> None:
        axes, spacing_m, is_small = self._map, self.scenario.network.site_distance_m, self.scenario.sites < 10
        turns = _TURN ** (2 * np.arange(SECTORS))
        sectors = self._sites_m[:, None, None] + turns[:, None] * _EAST_SECTOR * spacing_m
        shades = self._colours * [1, 1, 1, 0.15]
        outlines = list(xy_of(sectors.reshape(-1, len(_EAST_SECTOR))))
        axes.add_collection(PolyCollection(outlines, facecolors=shades, edgecolors="#bbbbbb", linewidths=0.6))
        for cell, place in enumerate((self._sites_m[:, None] + 0.27 * turns * spacing_m).ravel()):
            size = POINTS if is_small else POINTS - 2
            axes.annotate(
                str(cell), tuple(xy_of(place)), ha="center", va="center", size=size, color="#444444"
            )
        axes.scatter(self._sites_m.real, self._sites_m.imag, 30, "black", marker="4", linewidths=1, zorder=5)
        self._tracks = LineCollection([], linewidths=1.1 if is_small else 0.6)
        axes.add_collection(self._tracks)
        self._users = axes.scatter([], [], 9 if is_small else 4, linewidths=0, zorder=3)
        self._handovers = axes.scatter([], [], 2.5 if is_small else 1, "black", linewidths=0, zorder=4)
        self._failures = axes.scatter([], [], 14, "red", marker="x", linewidths=0.8, zorder=4)
        if self.scenario.handover is not None:
            marks, labels = [self._handovers, self._failures], ["Handover", "Failure"]
            axes.legend(
                marks, labels, loc="upper left", fontsize=POINTS, frameon=False, handletextpad=0, borderpad=0
            )
        edge_m = np.abs(self._sites_m).max() + 0.56 * spacing_m
        self._label_map(f"Users and their last {_TRACK_S:g} s, by serving cell", edge_m)


def _fill_earlier_cells(ues: Records, frames: Array, cells: Ints) -> None:
    """Correct `cells`, (points, K), which holds the present ones, by each user's logged changes."""
    users = np.arange(len(ues))
    for back in range(1, LOGGED + 1):
        place = (ues["changes"] - back) % LOGGED
        earlier = (frames < ues["change_frames"][users, place]) & (back <= ues["changes"])
        is_oldest = (back == LOGGED) & (ues["changes"] > LOGGED)
        np.copyto(cells, np.where(is_oldest, -1, ues["change_cells"][users, place]), where=earlier)
