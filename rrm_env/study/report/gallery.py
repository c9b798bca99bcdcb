"""Chooses a report's figures, and renders each as SVG and PDF."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import matplotlib.style
from matplotlib.figure import Figure

from rrm_env.study.benchmark.cases import title
from rrm_env.study.benchmark.measures import groups_in, has_values
from rrm_env.study.benchmark.results import Results
from rrm_env.study.benchmark.rows import Result
from rrm_env.study.report import figures
from rrm_env.study.report.curves import curves, energy_trade_off, for_a_paper
from rrm_env.study.report.selection import select
from rrm_env.study.report.style import SETTINGS, WIDTH_IN, LineStyle, line_styles, plain

MAX_DRAWN = 16  # a sweep with more points, or more sets of curves, gets no figures of them


class Picture(NamedTuple):
    """A rendered figure."""

    name: str  # safe as a file's name
    section: str | None  # the title of its scenario; None for a sweep's curves
    caption: str
    svg: bytes
    pdf: bytes
    is_narrow: bool  # whether it has the width of a paper's column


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
            is_narrow = figure.get_figwidth() < WIDTH_IN
            pictures.append(Picture(stem, section, caption, svg.getvalue(), pdf.getvalue(), is_narrow))
    return pictures


def _figures(results: Results) -> Iterator[tuple[str, str | None, str, Figure]]:
    """Each figure's name, section, caption and drawing."""
    views = [(name, key, select(rows)) for name, key, rows in _views(results)]
    shown = {policy for _, _, selection in views for policy in selection.labels}
    all_styles = line_styles(row.policy for row in results if row.policy in shown)
    for name, key, (rows, labels, note) in views:
        styles = {one: all_styles[one]._replace(label=plain(label, 50)) for one, label in labels.items()}
        drawn = _drawn(results.heading(name), key, rows, styles, results.settings.plot)
        for position, (suffix, caption, figure) in enumerate(drawn):
            text = caption if position else f"{caption} {note}".strip()
            yield f"{name} {suffix}", None if key else name, text, figure


def _views(results: Results) -> Iterator[tuple[str, str | None, list[Result]]]:
    """The rows of each set of figures, with its title and the key along which they run, if any."""
    sections = results.by_title()
    for scenario in dict.fromkeys(row.scenario for row in results):
        own = [row for row in results if row.scenario == scenario]
        for key in own[0].sweep:
            slices: dict[str, list[Result]] = {}
            for row in own:
                held = {other: value for other, value in row.sweep.items() if other != key}
                slices.setdefault(title(scenario, held), []).append(row)
            if len(slices) <= MAX_DRAWN or results.settings.plot:
                lines = {name: rows for name, rows in slices.items() if len({row.title for row in rows}) > 1}
                yield from ((name, key, rows) for name, rows in lines.items())
        points = dict.fromkeys(row.title for row in own)
        if len(points) <= MAX_DRAWN:
            yield from ((name, None, sections[name]) for name in points)


def _drawn(
    heading: str, key: str | None, rows: list[Result], styles: dict[str, LineStyle], plot: list[str]
) -> Iterator[tuple[str, str, Figure]]:
    if key is None:
        of_groups = [figures.groups] if len(groups_in(rows[0].metrics)) > 1 else []
        for draw in (figures.scores, *of_groups, figures.trade_offs, figures.distributions):
            yield draw.__name__, *draw(heading, rows, styles)
    else:
        if names := [name for name in plot if has_values(name, rows)]:
            caption, figure = for_a_paper(names, key, rows, styles)
            yield f"{' '.join(names)} by {key}", f"{heading}. {caption}", figure
        yield f"by {key}", *curves(heading, key, rows, styles)
    if has_values("energy", rows):
        yield f"energy trade-off by {key}" if key else "energy", *energy_trade_off(heading, key, rows, styles)
