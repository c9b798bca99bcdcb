"""The figures of a sweep: each policy along one swept key."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rrm_env.numerics.arrays import Floats
from rrm_env.study.benchmark.cases import value_text
from rrm_env.study.benchmark.measures import has_values, telling_metrics
from rrm_env.study.benchmark.rows import Result
from rrm_env.study.report.estimates import about_intervals, estimates
from rrm_env.study.report.style import (
    COLUMN_IN,
    DASHES,
    JAIN_SPAN,
    RATE_SPAN,
    LineStyle,
    new_figure,
    plain,
    widen,
)

_KEYS = {"users": "Number of users"} | dict.fromkeys(
    ("load", "randomize.load"), "Load (factor on the arrival rates)"
)
_USUAL = ("throughput_bps", "jain", "satisfied", "loss", "delay_mean_s", "energy")  # after reward and score
_UNITS = {"s": "s", "w": "W", "db": "dB", "dbm": "dBm", "hz": "Hz", "bits": "bit", "bps": "bit/s", "m": "m"}
_UNITS |= {"mps": "m/s"}
_LOG_SPAN = 50  # the ratio of the ends from which an axis is logarithmic
_MAX_TICKS = 8


def curves(
    title: str, key: str, rows: Sequence[Result], styles: Mapping[str, LineStyle]
) -> tuple[str, Figure]:
    """A caption, and the figure of reward, score and the usual metrics. The rows differ only in `key`."""
    names = ["reward", "score", "cost", *(name for name in telling_metrics(rows[0]) if name in _USUAL)]
    names = [name for name in names if has_values(name, rows)]
    columns = 2 if len(names) <= 4 else 3
    lines = -(-len(names) // columns)
    figure = new_figure(title, 2.7 * lines, styles.values())
    for position, name in enumerate(names, start=1):
        axes = figure.add_subplot(lines, columns, position)
        positions, table = _draw_means(axes, name, key, rows, styles)
        for style, own in _by_policy(rows, styles, positions):
            axes.fill_between(positions[own], *table[own, 1:].T, color=style.color, alpha=0.1, lw=0)
    return f"Means over the episodes, for each value of {key}.{about_intervals('Bands', rows)}", figure


def energy_trade_off(
    title: str, key: str | None, rows: Sequence[Result], styles: Mapping[str, LineStyle]
) -> tuple[str, Figure]:
    """A caption, and energy against delay and loss. A line joins a policy's points along the swept `key`."""
    across = ("delay_mean_s", "loss") if has_values("loss", rows) else ("throughput_bps",)
    figure = new_figure(title, 3.4, styles.values(), linestyle="-" if key else "none")
    panels = figure.subplots(1, len(across), sharey=True, squeeze=False)[0]
    values = [row.sweep[key] if key else 0 for row in rows]
    order = np.array(values if all(type(value) in (int, float) for value in values) else range(len(rows)))
    energy_label, energy = estimates("energy", rows)
    for axes, name in zip(panels, across, strict=True):
        label, table = estimates(name, rows)
        for style, own in _by_policy(rows, styles, order):
            axes.plot(table[own, 0], energy[own, 0], **style._replace(linestyle="-")._asdict())
            if key and own and rows[own[0]].policy == rows[0].reference:
                for index in (own[0], own[-1]):
                    text, place = plain(value_text(values[index]), 20), (table[index, 0], energy[index, 0])
                    axes.annotate(text, place, (5, 5), textcoords="offset points", color=style.color)
        axes.set_xlabel(label)
        axes.margins(x=0.14)
    panels[0].set_ylabel(energy_label)
    along = f" Lines follow {key}, whose first and last values are marked on the reference." if key else ""
    return f"Energy against service, as means over the episodes.{along}", figure


def for_a_paper(
    names: Sequence[str], key: str, rows: Sequence[Result], styles: Mapping[str, LineStyle]
) -> tuple[str, Figure]:
    """A caption, and the named metrics one above the other. It has the width of a column, and no title."""
    dashed = {
        policy: style._replace(linestyle=DASHES[position % len(DASHES)])  # for printing in grey
        for position, (policy, style) in enumerate(styles.items())
    }
    figure = new_figure("", 0.4 + 1.9 * len(names), dashed.values(), COLUMN_IN)
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        positions, table = _draw_means(axes, name, key, rows, dashed)
        for style, own in _by_policy(rows, dashed, positions):
            errors = np.abs(table[own, 1:] - table[own, :1]).T
            axes.errorbar(
                positions[own], table[own, 0], errors, fmt="none", color=style.color, lw=0.8, capsize=2
            )
        axes.label_outer()
    figure.align_ylabels()
    return f"Means over the episodes, at the width of a column.{about_intervals('Bars', rows)}", figure


def _draw_means(
    axes: Axes, name: str, key: str, rows: Sequence[Result], styles: Mapping[str, LineStyle]
) -> tuple[Floats, Floats]:
    """Draw a line for each policy, and return each row's horizontal position and its `estimates`."""
    (label, table), positions = estimates(name, rows), np.array(_lay_out(axes, key, rows))
    for style, own in _by_policy(rows, styles, positions):
        axes.plot(positions[own], table[own, 0], **style._asdict())
    axes.set_ylabel(textwrap.fill(plain(label, 80), 26))
    if name == "jain":
        widen(axes, "y", JAIN_SPAN, most=1.0)
    elif name == "throughput_bps":
        widen(axes, "y", RATE_SPAN * np.nanmax(table[:, 0]))
    return positions, table


def _by_policy(
    rows: Sequence[Result], styles: Mapping[str, LineStyle], positions: Floats
) -> Iterator[tuple[LineStyle, list[int]]]:
    """Each policy's style, and the indices of its rows from left to right."""
    for policy, style in styles.items():
        yield style, [index for index in positions.argsort(kind="stable") if rows[index].policy == policy]


def _lay_out(axes: Axes, key: str, rows: Sequence[Result]) -> list[float]:
    """Set up the horizontal axis, and return each row's position on it."""
    values, unit = [row.sweep[key] for row in rows], _UNITS.get(key.rpartition("_")[2])
    axes.set_xlabel(_KEYS.get(key) or plain(key, 50) + (f" ({unit})" if unit else ""))
    if not all(type(value) in (int, float) for value in values):
        names = list(dict.fromkeys(map(value_text, values)))
        slant = {"rotation": 30, "ha": "right"} if len(names) * max(map(len, names)) > 40 else {}
        axes.set_xticks(range(len(names)), [plain(name, 20) for name in names], **slant)  # type: ignore[arg-type]
        return [names.index(value_text(value)) for value in values]
    ticks = sorted(set(values))
    if ticks[0] > 0 and ticks[-1] >= _LOG_SPAN * ticks[0]:
        axes.set_xscale("log")
    elif len(ticks) <= _MAX_TICKS and np.all(np.diff(ticks) >= (ticks[-1] - ticks[0]) / _MAX_TICKS):
        axes.set_xticks(ticks)
    return values
