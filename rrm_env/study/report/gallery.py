"""Chooses a report's figures, and renders each as SVG and PDF."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import matplotlib.style
from matplotlib.figure import Figure

from rrm_env.study.benchmark.cases import title
from rrm_env.study.benchmark.results import Results
from rrm_env.study.benchmark.rows import Result
from rrm_env.study.report import figures
from rrm_env.study.report.curves import curves
from rrm_env.study.report.style import SETTINGS, line_styles

MAX_DRAWN = 16  # a sweep with more points, or more sets of curves, gets no figures of them

_OF_A_SCENARIO = (figures.scores, figures.fairness, figures.distributions)


class Picture(NamedTuple):
    """A rendered figure."""

    name: str  # safe as a file's name
    section: str | None  # the title of its scenario; None for a sweep's curves
    caption: str
    svg: bytes
    pdf: bytes


def gallery(results: Results) -> list[Picture]:
    """Every figure of a report. The same results give the same bytes."""
    pictures = []
    with matplotlib.style.context(["default", SETTINGS]), warnings.catch_warnings():
        # A browser shows the SVG with its own fonts, so it may have glyphs that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for position, (name, section, caption, figure) in enumerate(_figures(results), start=1):
            figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
            figure.set_layout_engine("none")  # laying out again would take as long as drawing
            figure.savefig(pdf := io.BytesIO(), format="pdf", metadata={"CreationDate": None})
            stem = f"{position:02}-{re.sub(r'[^A-Za-z0-9]+', '-', name).strip('-')[-100:]}"
            pictures.append(Picture(stem, section, caption, svg.getvalue(), pdf.getvalue()))
    return pictures


def _figures(results: Results) -> Iterator[tuple[str, str | None, str, Figure]]:
    styles, sections = line_styles(row.policy for row in results), results.by_title()
    for scenario in dict.fromkeys(row.scenario for row in results):
        own = [row for row in results if row.scenario == scenario]
        for key in own[0].sweep:
            slices: dict[str, list[Result]] = {}
            for row in own:
                held = {other: value for other, value in row.sweep.items() if other != key}
                slices.setdefault(title(scenario, held), []).append(row)
            for name, rows in slices.items():
                if len(slices) <= MAX_DRAWN and len({row.title for row in rows}) > 1:
                    yield f"{name} by {key}", None, *curves(name, key, rows, styles)
        points = dict.fromkeys(row.title for row in own)
        if len(points) <= MAX_DRAWN:
            for name in points:
                for draw in _OF_A_SCENARIO:
                    yield f"{name} {draw.__name__}", name, *draw(sections[name], styles)
