"""Draws one frame of a cell: its resource grid, and each user's queue, delay, throughput and utility."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.colors import ListedColormap

from rrm_env.cell.simulator import Simulator
from rrm_env.cell.state import UTILITY
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.pictures.drawing import Bars, Canvas, Picture, indexed_axes
from rrm_env.pictures.palette import Palette
from rrm_env.scenario.scenario import Scenario

_BOTTOM, _TOP = 0.15, 0.92  # of the panels, as parts of the height
_INSTANTS = 240  # at which the frame is sampled
_MOST_COLUMNS = 1024  # a wider band is sampled too


class Snapshot(NamedTuple):
    """What the picture shows of one frame. It stays small however large the cell is."""

    owner: Array  # (instants, columns): who holds each subchannel, users in turn; -1 for nobody
    power_w: Floats  # (N,), the mean over the frame
    queue_bits: Floats  # (K,), for the next frame; inf for a full buffer
    delay_s: Floats  # (K,), head-of-line, for the next frame
    throughput_bps: Floats  # (K,)
    utility: Floats  # (K,)


class CellPicture(Picture):
    """It has only the panels that can change in the scenario."""

    def __init__(self, scenario: Scenario, snapshots: Sequence[Snapshot] = ()) -> None:
        super().__init__(scenario)
        users, cell, palette = scenario.users, scenario.cell, Palette(scenario)
        colours = palette.of_users(shaded=True)
        self._canvas = Canvas(palette)
        self._bars: dict[str, Bars] = {}
        figure = self._canvas.figure

        if cell.power == "equal":
            box, x_label = (0.125, _BOTTOM, 0.41, _TOP - _BOTTOM), "Subchannel"
        else:
            box, x_label = (0.125, 0.4, 0.41, _TOP - 0.4), ""
            power = indexed_axes(
                figure, (0.125, _BOTTOM, 0.41, 0.21), "Power (W)", cell.subchannels, "Subchannel"
            )
            self._bars["power_w"] = Bars(power, "#666666")
        self._grid = indexed_axes(figure, box, "Time in the frame (ms)", cell.subchannels, x_label).imshow(
            [[0]],
            ListedColormap(colours).with_extremes(under="white"),
            vmin=-0.5,
            vmax=users - 0.5,
            extent=(-0.5, cell.subchannels - 0.5, 0, 1e3 * cell.frame_s),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )

        panels = {"utility": "Utility", "throughput_bps": "Throughput\n(bit/s)"}
        if any(group.traffic.kind != "full" for group in scenario.groups):
            panels |= {"delay_s": "Head-of-line\ndelay (s)", "queue_bits": "Queue (bits)"}
        height = (_TOP - _BOTTOM + 0.04) / len(panels)
        for row, (name, label) in enumerate(panels.items()):
            box = (0.7, _BOTTOM + row * height, 0.28, height - 0.04)
            self._bars[name] = Bars(indexed_axes(figure, box, label, users, "" if row else "User"), colours)

    @staticmethod
    def snapshot(simulator: Simulator, env: int) -> Snapshot:
        """The frame that was just played. Right after a reset, nothing is allocated."""
        users, allocation = simulator.users[env], simulator.last_allocation(env)
        power_w = simulator.scenario.cell.equal_power_w if allocation.power is None else allocation.power
        return Snapshot(
            owner=owners(allocation.share, _INSTANTS, _MOST_COLUMNS),
            power_w=(allocation.share * power_w).sum(axis=0),
            queue_bits=users["queue"].copy(),
            delay_s=simulator.report(batched=True).delay[env].copy(),
            throughput_bps=users["throughput"] * users["active"],
            utility=simulator.results.per_user[env, UTILITY].copy(),
        )

    def draw(self, snapshot: Snapshot, title: str) -> Array:
        """A (HEIGHT, WIDTH, 3) uint8 image. A full buffer has no bar for its queue."""
        self._grid.set_data(snapshot.owner)
        for name, bars in self._bars.items():
            values = getattr(snapshot, name)
            bars.show(np.where(np.isinf(values), 0.0, values))
        return self._canvas.image(title)


def owners(share: Floats, samples: int, most_columns: int) -> Array:
    """(samples, columns): who holds each subchannel at even steps through the frame, or -1 for nobody."""
    users, subchannels = share.shape
    columns = min(subchannels, most_columns)
    ends = share[:, np.arange(columns) * subchannels // columns].cumsum(axis=0)
    instants = (np.arange(samples) + 0.5) / samples
    owner = np.stack([np.searchsorted(column, instants) for column in ends.T], axis=1)
    return np.where(owner < users, owner, -1).astype(np.int16)
