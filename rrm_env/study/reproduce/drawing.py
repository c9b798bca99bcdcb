"""Draws a paper's panels as one PNG, in which each algorithm keeps one colour."""

import io
import re
from collections.abc import Iterable, Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from numpy.typing import ArrayLike
from PIL import Image

from rrm_env.numerics.arrays import Floats
from rrm_env.pictures.palette import COLOURS
from rrm_env.study.report.style import SETTINGS, LineStyle, new_figure
from rrm_env.study.reproduce.declare import Panel, Paper, Published, if_measured
from rrm_env.study.reproduce.sheet import Data, Sheet

_ROW_IN, _DPI = 3.4, 110
_MOST_MARKS = 25  # the most markers on one line
_LEGEND_CHARACTERS = 66  # the characters that fit in one line below a panel
_COLOURS = (*COLOURS, "#8C510A")  # paper A has eight algorithms
_MARKERS = "os^DvPX<"  # without the star, which marks a paper's own values
_DASHES = ("-", "--", ":", "-.")
_MOST_BY_DASH = 3  # the most settings of one algorithm that dashes alone tell apart


def picture(paper: Paper, data: Data) -> bytes:
    """The paper's figure as a PNG, with two panels in a row. A panel whose table is missing is left out."""
    sheets = [(panel, if_measured(panel.sheet, paper, data)) for panel in paper.panels]
    shown = [(panel, sheet) for panel, sheet in sheets if sheet]
    rows = -(-len(shown) // 2)
    with matplotlib.rc_context(SETTINGS):
        figure = new_figure(f"{paper.letter}. {paper.title}", rows * _ROW_IN)
        figure.set_layout_engine("constrained", wspace=0.05, hspace=0.04)
        for position, (panel, sheet) in enumerate(shown, start=1):
            draw(figure.add_subplot(rows, 2, position), panel, sheet, paper.algorithms)
        figure.savefig(whole := io.BytesIO(), format="png", dpi=_DPI)
    # A palette makes the file a third of the size.
    reduced = Image.open(whole).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    reduced.save(small := io.BytesIO(), format="png", optimize=True)
    return small.getvalue()


def draw(axes: Axes, panel: Panel, sheet: Sheet, algorithms: Sequence[str] = ()) -> None:
    """Draw one panel. Markers are hollow, so that lines which coincide all stay visible."""
    lines, levels = sheet.split(panel.line), sorted(sheet.levels(panel.x))
    styles = panel_styles(lines, algorithms)

    def placed(x: ArrayLike) -> Floats:
        at = np.asarray(x, float)
        return np.interp(at, levels, range(len(levels))) if panel.x_scale == "levels" else at

    for position, (label, style) in enumerate(styles.items()):
        x, y = lines[label][panel.x], lines[label][panel.y]
        points = np.unique(x)
        samples = [y[x == point] for point in points]
        at = placed(points)
        centres = [float(np.median(sample) if panel.spread else sample.mean()) for sample in samples]
        if panel.spread:  # side by side, so that the bars do not hide each other
            at = at + (position - (len(lines) - 1) / 2) * 0.05
            ends = [sample.min() for sample in samples], [sample.max() for sample in samples]
            axes.vlines(at, *ends, color=style.color, linewidth=0.9)
        every = -(-len(at) // _MOST_MARKS)
        axes.plot(at, centres, markevery=every, markerfacecolor="none", **style._asdict())
    for position, values in enumerate(panel.published):
        colour = styles[values.line].color if values.line in styles else "grey"
        crowded = panel.x_scale == "levels" and len(values.x) > 2  # whole rows of a table, which may coincide
        aside = (position - (len(panel.published) - 1) / 2) * 0.16 if crowded else 0.0
        _draw_published(axes, values, placed(values.x) + aside, colour)
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label, yscale=panel.y_scale)
    if panel.x_scale == "levels":
        axes.set_xticks(range(len(levels)), [f"{level:g}" for level in levels])
    else:
        axes.set_xscale(panel.x_scale)
    if panel.y_scale == "log" and (decades := np.ptp(np.log10(axes.get_ylim()))) < 3:
        steps = (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 4, 5, 7)
        axes.yaxis.set_major_locator(LogLocator(subs=steps))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    labels = axes.get_legend_handles_labels()[1]
    if any(labels):
        axes.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, -0.22),
            ncols=max(min(_LEGEND_CHARACTERS // (max(map(len, labels)) + 8), 4), 1),
            frameon=False,
            fontsize=8,
            columnspacing=1.0,
            handlelength=2.8,
        )


def _draw_published(axes: Axes, values: Published, at: Floats, colour: str) -> None:
    """Draw a paper's values as a band, a broad line or filled stars, unlike our lines with hollow markers."""
    label = f"paper: {values.label}"
    if values.up_to is not None:
        axes.fill_between(at, values.y, values.up_to, color=colour, alpha=0.2, linewidth=0, label=label)
    elif values.joined:
        axes.hlines(values.y[0], at[0], at[-1], color=colour, alpha=0.35, linewidth=5, label=label)
    else:
        axes.scatter(at, values.y, 95, colour, marker="*", edgecolors="k", lw=0.5, zorder=3, label=label)


def panel_styles(labels: Iterable[str], algorithms: Sequence[str]) -> dict[str, LineStyle]:
    """The style of each line of one panel. A label such as "sa, B=25" is an algorithm and then its setting.

    A line that names no algorithm, such as a ratio of two, gets a shade that no algorithm has.
    """
    parts = {label: re.split(r",? |$", label, maxsplit=1) for label in labels}
    named = {label: (name, setting) for label, (name, setting) in parts.items() if name in algorithms}
    settings = sorted({setting for _, setting in named.values()}, key=_by_number)
    by_dash = len({name for name, _ in named.values()}) > 1 and len(settings) <= _MOST_BY_DASH
    shades = matplotlib.colormaps["magma"](np.linspace(0.08, 0.56, len(parts)))
    styles = {}
    for position, label in enumerate(parts):
        colour, marker, dash = to_hex(shades[position]), position, position
        if label in named:
            algorithm, dash = algorithms.index(named[label][0]), settings.index(named[label][1])
            colour, marker = _COLOURS[algorithm], algorithm if by_dash else dash
        styles[label] = LineStyle(
            colour, _MARKERS[marker % len(_MARKERS)], _DASHES[dash % len(_DASHES)], label
        )
    return styles


def _by_number(setting: str) -> str:
    """A key that puts N=8 before N=16, so that a setting keeps its dash from panel to panel."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), setting)
