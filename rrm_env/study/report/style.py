"""How the figures look: colours that colour-blind readers tell apart, each paired with a shape."""

import math
import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rrm_env.pictures.palette import COLOURS

_MARKERS = "os^DvPX*<>pdhx+"
DASHES = ("-", "--", ":", "-.")
_LEGEND_COLUMNS, _LEGEND_CHARACTERS = 7, 125

WIDTH_IN, COLUMN_IN = 9.0, 3.5  # of a report, and of one column of a paper
# The least ranges of an axis, so that a negligible difference does not fill it
JAIN_SPAN, RATE_SPAN = 0.2, 0.1  # `RATE_SPAN` is relative to the highest rate
SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "figure.constrained_layout.wspace": 0.05,
    "figure.constrained_layout.hspace": 0.05,
    "grid.color": "#e4e4e4",
    "lines.linewidth": 1.4,
    "lines.markersize": 5.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "rrm-env",
}


class LineStyle(NamedTuple):
    """The line style of one policy, which is the same in every figure."""

    color: str
    marker: str
    linestyle: str
    label: str


def line_styles(policies: Iterable[str]) -> dict[str, LineStyle]:
    """A line style for each policy, labelled by its name. The first 105 differ in colour or marker."""
    return {
        policy: LineStyle(
            COLOURS[position % len(COLOURS)],
            _MARKERS[position % len(_MARKERS)],
            DASHES[position // len(COLOURS) % len(DASHES)],
            plain(policy),
        )
        for position, policy in enumerate(dict.fromkeys(policies))
    }


def plain(text: str, most: int = 40) -> str:
    """Escape a name so that matplotlib shows it literally, and shorten it in the middle if it is long."""
    text = " ".join(text.split())
    short = text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"
    return short.replace("$", r"\$")


def new_figure(
    title: str, height_in: float, legend: Iterable[LineStyle] = (), width_in: float = WIDTH_IN, **marks: Any
) -> Figure:
    """A figure whose panels are `height_in` high, with its legend below them, where it hides nothing.

    `marks` are line properties that the legend uses in place of those of each `LineStyle`.
    """
    legend = list(legend)
    labels, letters = (
        [style.label for style in legend],
        int(_LEGEND_CHARACTERS * (width_in / WIDTH_IN) ** 0.8),
    )
    columns = min(letters // (max(map(len, labels), default=0) + 8), _LEGEND_COLUMNS) or 1
    lines = math.ceil(len(labels) / columns)
    columns, height_in = math.ceil(len(labels) / max(lines, 1)), height_in + 0.3 * bool(title) + 0.2 * lines
    figure = Figure((width_in, height_in), layout="constrained")
    if title:
        figure.suptitle(textwrap.fill(plain(title, 200), 100))
    if legend:
        handles = [Line2D([], [], **(style._asdict() | marks)) for style in legend]
        figure.legend(
            handles, labels, loc="outside lower center", ncols=columns, frameon=False, handlelength=3.2
        )
    return figure


def widen(axes: Axes, axis: str, span: float, most: float = math.inf) -> None:
    """Make the "x" or "y" axis cover at least `span`, between 0 and `most` apart from a margin."""
    low, high = axes.get_xlim() if axis == "x" else axes.get_ylim()
    if high - low < span:
        low = max(min((low + high - span) / 2, most - span), 0.0)
        axes.set(**{f"{axis}lim": (low - 0.03 * span, low + 1.03 * span)})
