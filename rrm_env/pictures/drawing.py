"""What the pictures of frames and the animations share: a canvas, bar charts, and axes."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch, StepPatch
from matplotlib.ticker import EngFormatter, MaxNLocator

from rrm_env.cell.simulator import Simulator
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.pictures.palette import Palette
from rrm_env.scenario.scenario import Scenario

WIDTH, HEIGHT = 720, 480  # pixels; video codecs want multiples of 16
POINTS = 8  # the size of the text

_DPI = 100
_SI = EngFormatter(usetex=False, useMathText=False).format_eng


class Picture:
    """A figure for one scenario, which `render` and the animations draw anew for each snapshot.

    If the `snapshots` of a whole animation are given, the axes should suit all of them.
    """

    def __init__(self, scenario: Scenario, snapshots: Sequence[Any] = ()) -> None:
        self.scenario = scenario

    @staticmethod
    def snapshot(simulator: Simulator, env: int) -> Any:
        """A copy of all that the picture shows of one environment's last frame."""
        raise NotImplementedError

    def draw(self, snapshot: Any, title: str) -> Array:
        """A (HEIGHT, WIDTH, 3) uint8 image, such as `Canvas.image` gives."""
        raise NotImplementedError


class Canvas:
    """A figure of a fixed size, with a title and a palette's legend. It needs no pyplot or display."""

    def __init__(self, palette: Palette | None = None, unused: bool = True) -> None:
        self.figure = Figure((WIDTH / _DPI, HEIGHT / _DPI), _DPI, facecolor="white")
        self.figure.set_layout_engine("none")
        self._canvas = FigureCanvasAgg(self.figure)
        self._title = self.figure.text(0.5, 0.965, "", ha="center", va="center", size=11, parse_math=False)
        if palette is None:
            return
        legend = {short(name): to_hex(tuple(colour)) for name, colour in palette.legend.items()}
        if unused:  # the white of a resource grid
            legend["unused"] = "white"
        handles = [Patch(facecolor=colour, edgecolor="#999999", linewidth=0.5) for colour in legend.values()]
        self.figure.legend(
            handles, legend, loc="lower center", ncols=len(legend) or 1, frameon=False, fontsize=POINTS,
            handlelength=1.2, handletextpad=0.4, columnspacing=1.0, borderaxespad=0.2,
        )  # fmt: skip

    def image(self, title: str) -> Array:
        """The figure as a (HEIGHT, WIDTH, 3) uint8 image."""
        self._title.set_text(textwrap.shorten(title, 80, placeholder="..."))
        self._canvas.draw()  # type: ignore[no-untyped-call]
        return np.array(self._canvas.buffer_rgba())[:, :, :3].copy()  # type: ignore[no-untyped-call]


def short(name: str) -> str:
    """A class's name, cut to fit beside the others, as matplotlib must get it to show it as text."""
    return (name if len(name) <= 12 else f"{name[:11]}…").replace("$", r"\$")


def span_of(values: Floats, margin: float = 1.05) -> tuple[float, float]:
    """The range of an axis that holds 0 and all the values."""
    low, high = min(float(np.min(values)), 0.0), max(float(np.max(values)), 0.0)
    return (margin * low, margin * high) if high - low > 1e-200 else (0.0, 1.0)


class Bars:
    """A bar chart as one artist, which draws quickly however many bars it has."""

    def __init__(self, axes: Axes, colours: Floats | str) -> None:
        self._axes, self._shapes = axes, PolyCollection([], facecolors=colours, linewidths=0)
        axes.add_collection(self._shapes, autolim=False)

    def show(self, values: Floats, top: float = 0.0) -> None:
        """The axis reaches at least `top`."""
        half = 0.4 if len(values) <= 32 else 0.5
        x = np.arange(len(values))[:, None] + half * np.array([-1, -1, 1, 1])
        self._shapes.set_verts(list(np.stack([x, np.outer(values, [0, 1, 1, 0])], axis=2)))
        self._shapes.set_antialiased(False)
        self._axes.set_ylim(span_of(np.append(values, top)))


def indexed_axes(
    figure: Figure, box: tuple[float, float, float, float], label: str, count: int, x_label: str = ""
) -> Axes:
    """Axes for a quantity of each of `count` users or subchannels."""
    axes = figure.add_axes(box, xlim=(-0.5, count - 0.5))
    axes.set_xlabel(x_label, size=POINTS)
    axes.set_ylabel(label, size=POINTS)
    axes.yaxis.set_label_coords(-0.095 / box[2], 0.5)
    axes.xaxis.set_major_locator(whole_numbers(6))
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(
        lambda value, _: _SI(value) if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    )
    axes.tick_params(labelsize=POINTS, labelbottom=bool(x_label))
    return axes


def whole_numbers(most: int) -> MaxNLocator:
    """At most this many ticks, at round whole numbers."""
    return MaxNLocator(most, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])


def draw_borders(axes: Axes, scenario: Scenario, split: Floats, edges: Array) -> list[StepPatch]:
    """Draw lines between the parts of the band on a resource grid, if it is divided.

    `split` is (T, parts), and `edges` (T + 1,) its times. A fluid cell divides every subchannel in time, so
    it has no borders.
    """
    tops = split.cumsum(axis=1)[:, :-1] * scenario.cell.subchannels - 0.5
    if not (scenario.cell.units and split.any()):
        return []
    return [axes.stairs(top, edges, baseline=None, color="black", linewidth=0.7) for top in tops.T]
