"""The errors with which the users of a sectorised network measure each cell's power, for handovers."""

import math

import numpy as np

from rrm_env.numerics.arrays import Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.streams import Streams


class MeasurementErrors:
    """Independent log-normal factors, one for each cell, user and measurement.

    Attributes:
        ahead: (cells, span, K), a ring buffer of frames. Only a frame in which a measurement ends is drawn.
    """

    def __init__(self, scenario: Scenario, cells: int, span: int) -> None:
        table = scenario.handover
        assert table is not None
        self._period, self._cells = table.measurement_frames(scenario.cell.frame_s), scenario.cells
        self._deviation = np.float32(table.error_db * math.log(10) / 10)
        self.ahead: Singles = np.ones((cells, span, scenario.users), np.float32)

    def reset(self, streams: list[Streams]) -> None:
        """Start an episode, with the streams of all cells."""
        self._rngs = [one.of("measurements") for one in streams[:: self._cells]]

    def draw(self, first_frame: int, cells: slice) -> None:
        """Fill the span that starts with a frame, for some whole networks."""
        if not self._deviation:
            return
        frames = slice(-first_frame % self._period, None, self._period)
        for first in range(cells.start, cells.stop, self._cells):
            due = self.ahead[first : first + self._cells, frames].swapaxes(0, 1)
            normal = self._rngs[first // self._cells].standard_normal(due.shape, np.float32)
            due[...] = np.exp(self._deviation * normal)
