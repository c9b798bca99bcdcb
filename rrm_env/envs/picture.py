"""Draws one frame of a cell: its resource grid, and each user's queue, delay, throughput and utility."""

import numpy as np
from matplotlib.colors import ListedColormap

from rrm_env.envs.drawing import Bars, Canvas, indexed_axes
from rrm_env.envs.palette import Palette
from rrm_env.envs.snapshot import Snapshot
from rrm_env.numerics.arrays import Array
from rrm_env.scenario.scenario import Scenario

_BOTTOM, _TOP = 0.15, 0.92  # of the panels, as parts of the height


class Picture:
    """A figure for one scenario, drawn anew for each snapshot. It has only the panels that can change."""

    def __init__(self, scenario: Scenario) -> None:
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

    def draw(self, snapshot: Snapshot, title: str) -> Array:
        """A (HEIGHT, WIDTH, 3) uint8 image. A full buffer has no bar for its queue."""
        self._grid.set_data(snapshot.owner)
        for name, bars in self._bars.items():
            values = getattr(snapshot, name)
            bars.show(np.where(np.isinf(values), 0.0, values))
        return self._canvas.image(title)
