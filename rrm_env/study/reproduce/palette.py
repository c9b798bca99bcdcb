"""Gives each algorithm of a paper one colour in all its panels."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from rrm_env.pictures.palette import COLOURS
from rrm_env.study.report.style import LineStyle

_COLOURS = (*COLOURS, "#8C510A")  # paper A has eight algorithms
_MARKERS = "os^DvPX<"  # without the star, which marks a paper's own values
_DASHES = ("-", "--", ":", "-.")
_MOST_BY_DASH = 3  # the most settings of one algorithm that dashes alone tell apart


def panel_styles(labels: Iterable[str], algorithms: Sequence[str]) -> dict[str, LineStyle]:
    """The style of each line of one panel. A label such as "sa, B=25" is an algorithm and then its setting.

    A line that names no algorithm, such as a ratio of two, gets a shade that no algorithm has.
    """
    parts = {label: re.split(r",? |$", label, maxsplit=1) for label in labels}
    named = {label: (name, setting) for label, (name, setting) in parts.items() if name in algorithms}
    settings = sorted({setting for _, setting in named.values()}, key=_by_number)
    by_dash = len({name for name, _ in named.values()}) > 1 and len(settings) <= _MOST_BY_DASH
    shades = colormaps["magma"](np.linspace(0.08, 0.56, len(parts)))
    styles = {}
    for position, label in enumerate(parts):
        colour, marker, dash = to_hex(shades[position]), position, position
        if label in named:
            algorithm, dash = algorithms.index(named[label][0]), settings.index(named[label][1])
            colour, marker = _COLOURS[algorithm], algorithm if by_dash else dash
        styles[label] = LineStyle(colour, _MARKERS[marker % len(_MARKERS)], _DASHES[dash % len(_DASHES)])
    return styles


def _by_number(setting: str) -> str:
    """A key that puts N=8 before N=16, so that a setting keeps its dash from panel to panel."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), setting)
