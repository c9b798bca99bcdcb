"""The captions and figures of one scenario: scores, throughput against fairness, and distributions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rrm_env.numerics.arrays import Floats
from rrm_env.study.benchmark.rows import Result
from rrm_env.study.benchmark.tables import rate_unit
from rrm_env.study.report.style import JAIN_SPAN, RATE_SPAN, LineStyle, new_figure, plain, widen

_POINTS = 400  # the points on the curve of a distribution
_MARKS = 6
_LOG_SPAN = 10  # the ratio of the highest throughput to the median from which its axis is logarithmic
# Hollow markers stay visible where policies tie.
_HOLLOW: dict[str, Any] = {"linestyle": "none", "fillstyle": "none", "markersize": 8, "markeredgewidth": 1.4}


def scores(rows: Sequence[Result], styles: Mapping[str, LineStyle]) -> tuple[str, Figure]:
    """Each policy's score, and its gap to the bound or else its paired difference from the reference."""
    ranked = sorted(rows, key=lambda row: row.mean)
    panels: dict[str, list[tuple[float | None, ...]]] = {
        "Score (random = 0, reference = 1)": [(r.score, r.score_low, r.score_high) for r in ranked],
        "Gap to the bound (reward per frame)": [(r.gap, r.gap_low, r.gap_high) for r in ranked],
        "Policy minus reference (reward per frame)": [
            (r.difference, r.difference_low, r.difference_high) for r in ranked
        ],
        "Reward per frame": [(r.mean, r.ci_low, r.ci_high) for r in ranked],
    }
    shown = [label for label, values in panels.items() if any(one[0] is not None for one in values)][:2]
    figure = new_figure(rows[0].title, 0.8 + 0.24 * len(rows))
    for axes, label in zip(figure.subplots(1, len(shown), sharey=True, squeeze=False)[0], shown, strict=True):
        for position, (row, (value, low, high)) in enumerate(zip(ranked, panels[label], strict=True)):
            style = styles[row.policy]
            if low is not None and high is not None:
                axes.plot([low, high], [position, position], color=style.color)
            if value is not None:
                axes.plot(value, position, color=style.color, marker=style.marker)
        if not label.startswith("Reward"):
            marks = (0, 1) if label.startswith("Score") else (0,)
            for mark in marks:
                axes.axvline(mark, color="#777777", linewidth=0.8, zorder=1.5)
        axes.set(xlabel=label, ylim=(-0.6, len(rows) - 0.4))
        axes.locator_params(axis="x", nbins=5)
        axes.set_yticks(range(len(rows)), [plain(row.policy) for row in ranked])
    caption = "Means over the episodes, with the best policy at the top."
    if any(one[1] is not None for name in shown for one in panels[name]):
        caption += " Lines are 95% confidence intervals."
    return caption, figure


def fairness(rows: Sequence[Result], styles: Mapping[str, LineStyle]) -> tuple[str, Figure]:
    """The cell's throughput against Jain's index, and against the throughput of its worst-served users."""
    figure = new_figure(rows[0].title, 3.2, {row.policy: styles[row.policy] for row in rows}, **_HOLLOW)
    left, right = figure.subplots(1, 2, sharey=True)
    cell, edge, jain = (
        np.array([row.metrics[name] for row in rows], float)
        for name in ("throughput_bps", "throughput_p5_bps", "jain")
    )
    (cell_size, cell_unit), (edge_size, edge_unit) = rate_unit(cell.max()), rate_unit(edge.max())
    for axes, across in ((left, jain), (right, edge / edge_size)):
        for row, x, y in zip(rows, across, cell / cell_size, strict=True):
            axes.plot(x, y, **(styles[row.policy]._asdict() | _HOLLOW))
        axes.locator_params(axis="x", nbins=6)
    left.set(
        xlabel="Jain's index of the users' throughput (1 = equal)", ylabel=f"Cell throughput ({cell_unit})"
    )
    right.set(xlabel=f"5th percentile of user throughput ({edge_unit})")
    widen(left, "x", JAIN_SPAN, most=1.0)
    widen(left, "y", RATE_SPAN * cell.max() / cell_size)
    widen(right, "x", RATE_SPAN * edge.max() / edge_size)
    return "Throughput against fairness, as means over the episodes. Up and to the right is better.", figure


def distributions(rows: Sequence[Result], styles: Mapping[str, LineStyle]) -> tuple[str, Figure]:
    """The distributions of user throughput, of packet delay if any, and of the SINR with several sites."""
    figure = new_figure(rows[0].title, 3.2, {row.policy: styles[row.policy] for row in rows})
    delayed = any(row.episodes.delay_s.size for row in rows)
    interfered = any(row.episodes.sinr_db.size for row in rows)
    panels = figure.subplots(1, 1 + sum([delayed, interfered]), squeeze=False)[0]
    rates = [values[~np.isnan(values)] for values in (row.episodes.user_throughput_bps for row in rows)]
    size, unit = rate_unit(max(values.max(initial=0) for values in rates))
    for position, (row, values) in enumerate(zip(rows, rates, strict=True)):
        style, phase = styles[row.policy], (position + 0.5) / len(rows)
        if values.size:
            shares = np.linspace(0, 1, _POINTS)
            _curve(panels[0], np.quantile(values, shares, method="inverted_cdf") / size, shares, style, phase)
        if row.episodes.delay_s.size:
            packets = row.episodes.delay_packets.sum(axis=0)
            at_least = packets[::-1].cumsum()[::-1] / packets.sum()
            _curve(panels[1], row.episodes.delay_s * 1e3, at_least, style, phase)
        if row.episodes.sinr_db.size:
            frames = row.episodes.sinr_frames.sum(axis=0)
            _curve(panels[-1], row.episodes.sinr_db, frames.cumsum() / frames.sum(), style, phase)
    panels[0].set(
        xlabel=f"User throughput in an episode ({unit})", ylabel="Fraction of users at or below (CDF)"
    )
    served = np.concatenate([values[values > 0] for values in rates]) / size
    if served.size and served.max() > _LOG_SPAN * np.median(served):
        knee = 10 ** np.ceil(np.log10(max(served.min(), served.max() / 1e4)))  # linear below it, to show 0
        panels[0].set_xscale("symlog", linthresh=knee)
        panels[0].xaxis.set_major_formatter("{x:g}")
        panels[0].set_xlim(-0.1 * knee, 1.5 * served.max())
    others = []
    if delayed:
        others.append("of the delay of delivered packets")
        panels[1].set(
            xlabel="Packet delay (ms)", ylabel="Fraction of packets at or above (CCDF)", yscale="log"
        )
    if interfered:
        others.append("of the SINR")
        panels[-1].set(xlabel="SINR of a transmission (dB)", ylabel="Fraction at or below (CDF)")
    beside = f" (left), and {' and '.join(others)} (right)" if others else ""
    return f"The distribution of user throughput over all episodes{beside}.", figure


def _curve(axes: Axes, x: Floats, y: Floats, style: LineStyle, phase: float) -> None:
    """Draw a step curve. `phase` shifts its markers, so that curves that coincide can all be seen."""
    marks = np.unique(((np.arange(_MARKS) + phase) / _MARKS * len(x)).astype(int))
    axes.step(x, y, where="pre", color=style.color, linestyle=style.linestyle)
    axes.plot(x[marks], y[marks], color=style.color, marker=style.marker, markersize=4.5, linestyle="none")
