"""Draws the base station's recent power by its state, and the data that waits for it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.patches import Patch

from rrm_env.cell.energy import HISTORY
from rrm_env.cell.simulator import Simulator
from rrm_env.cell.state import AWAKE
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.pictures.drawing import POINTS, Bars, Canvas, Picture, indexed_axes
from rrm_env.pictures.palette import Palette
from rrm_env.scenario.energy import powers_of
from rrm_env.scenario.scenario import Scenario

# The power states in their order, and then the frames that send
_STATES = {
    "micro sleep": "#BBBBBB",
    "light sleep": "#88CCEE",
    "deep sleep": "#332288",
    "waking from light sleep": "#44AA99",
    "waking from deep sleep": "#AA4499",
    "sending": "#333333",
}
_OF_USERS = {"queue_bits": "Queue (bits)", "delay_ms": "Head-of-line delay (ms)"}
_LEAST_HEIGHT = 0.015  # of the full power, so that deep sleep can be seen


class Snapshot(NamedTuple):
    """What the picture shows of one site."""

    power: Floats  # (HISTORY,) the relative power of the last frames, oldest first; 0 before the episode
    states: Array  # (HISTORY,) their power states
    queue_bits: Floats  # (K,); 0 for a full buffer
    delay_ms: Floats  # (K,), head-of-line


class SleepPicture(Picture):
    """Of several sites, it shows the first."""

    def __init__(self, scenario: Scenario, snapshots: Sequence[Snapshot] = ()) -> None:
        super().__init__(scenario)
        assert scenario.energy is not None
        palette, self._powers = Palette(scenario), powers_of(scenario.energy)
        self._canvas = Canvas(palette, unused=False)
        figure, edges = self._canvas.figure, np.arange(-HISTORY, 1) * 1e3 * scenario.cell.frame_s
        axes = figure.add_axes(
            (0.125, 0.55, 0.845, 0.3), xlim=(edges[0], 0), ylim=(0, 1.05 * self._powers.active)
        )
        axes.set_xlabel("Time before now (ms)", size=POINTS)
        axes.set_ylabel("Relative power" + (" of site 0" if scenario.sites > 1 else ""), size=POINTS)
        axes.tick_params(labelsize=POINTS)
        self._areas = [
            axes.stairs(np.zeros(HISTORY), edges, fill=True, color=one, lw=0) for one in _STATES.values()
        ]
        patches = [Patch(color=colour, label=name) for name, colour in _STATES.items()]
        figure.legend(handles=patches, loc=(0.2, 0.85), ncols=3, frameon=False, fontsize=POINTS)
        self._bars, self._tops = {}, {}
        for left, (name, label) in zip((0.125, 0.625), _OF_USERS.items(), strict=True):
            axes = indexed_axes(figure, (left, 0.15, 0.345, 0.28), label, scenario.users, "User")
            self._bars[name] = Bars(axes, palette.of_users())
            self._tops[name] = max((getattr(one, name).max() for one in snapshots), default=0.0)

    @staticmethod
    def snapshot(simulator: Simulator, env: int) -> Snapshot:
        assert simulator.meter is not None
        cell = env * simulator.layout.sites
        counts, report = simulator.meter.counts[cell], simulator.report(batched=True)
        power, states = (np.roll(counts[name], -report.frame) for name in ("recent", "recent_states"))
        return Snapshot(
            power, states, np.nan_to_num(report.queue[cell], posinf=0.0), 1e3 * report.delay[cell]
        )

    def draw(self, snapshot: Snapshot, title: str) -> Array:
        sends = (snapshot.states == AWAKE) & (snapshot.power > self._powers.micro * (1 + 1e-6))
        states = np.where(sends, len(_STATES) - 1, snapshot.states)
        heights = np.maximum(snapshot.power, _LEAST_HEIGHT * self._powers.active) * (snapshot.power > 0)
        for state, area in enumerate(self._areas):
            area.set_data(np.where(states == state, heights, 0.0))
        for name, bars in self._bars.items():
            bars.show(getattr(snapshot, name), self._tops[name])
        return self._canvas.image(title)
