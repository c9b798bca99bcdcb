"""The captions and figures of one scenario: scores, trade-offs, groups and distributions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rrm_env.numerics.arrays import Floats
from rrm_env.study.benchmark.measures import OF_A_GROUP, groups_in, measure, rate_unit, telling_metrics
from rrm_env.study.benchmark.rows import Result
from rrm_env.study.report.estimates import about_intervals, estimates
from rrm_env.study.report.style import JAIN_SPAN, RATE_SPAN, LineStyle, new_figure, plain, widen

_POINTS = 400  # the points on the curve of a distribution
_MARKS = 6
_LOWEST_SCORE = -1.0  # a policy below it is off the scale, so that it does not flatten the others
_LOG_SPAN = 10  # the ratio of the highest throughput to the median from which its axis is logarithmic
# Hollow markers stay visible where policies tie.
_HOLLOW: dict[str, Any] = {"linestyle": "none", "fillstyle": "none", "markersize": 8, "markeredgewidth": 1.4}


def scores(title: str, rows: Sequence[Result], styles: Mapping[str, LineStyle]) -> tuple[str, Figure]:
    """Each policy's score, and its gap to the bound or else its paired difference from the reference."""
    ranked = sorted(rows, key=lambda row: row.mean)
    panels = {name: estimates(name, ranked) for name in ("score", "gap", "difference", "reward")}
    shown = [name for name, (_, table) in panels.items() if not np.isnan(table).all()][:2]
    is_low = panels["score"][1][:, 0] < _LOWEST_SCORE
    is_low &= not is_low.all()
    figure = new_figure(title, 0.8 + 0.26 * len(rows))
    for axes, name in zip(figure.subplots(1, len(shown), sharey=True, squeeze=False)[0], shown, strict=True):
        label, table = panels[name]
        for position, (row, (value, low, high)) in enumerate(zip(ranked, table, strict=True)):
            style = styles[row.policy]
            if is_low[position]:
                _point_off_the_scale(axes, value, position, style, to_the_right=name == "gap")
            else:
                axes.plot([low, high], [position, position], color=style.color)
                axes.plot(value, position, color=style.color, marker=style.marker)
        for mark in {"score": (0, 1), "reward": ()}.get(name, (0,)):
            axes.axvline(mark, color="#777777", linewidth=0.8, zorder=1.5)
        axes.set(xlabel=label, ylim=(-0.6, len(rows) - 0.4))
        axes.locator_params(axis="x", nbins=5)
        axes.set_yticks(range(len(rows)), [styles[row.policy].label for row in ranked])
    return (
        f"Means over the episodes, with the best policy at the top.{about_intervals('Lines', rows)}",
        figure,
    )


def _point_off_the_scale(axes: Axes, value: float, height: int, style: LineStyle, to_the_right: bool) -> None:
    text, x, side = (f"{value:.3g} →", 0.99, "right") if to_the_right else (f"← {value:.3g}", 0.01, "left")
    behind = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    place = axes.get_yaxis_transform()
    axes.text(x, height, text, color=style.color, ha=side, va="center", transform=place, bbox=behind)


def trade_offs(title: str, rows: Sequence[Result], styles: Mapping[str, LineStyle]) -> tuple[str, Figure]:
    """The cell's throughput against its fairness, or where the traffic is mixed, against its service."""
    names, across = telling_metrics(rows[0]), ("jain", "throughput_p5_bps")
    if "jain" not in names:
        across = "loss", "satisfied" if "satisfied" in names else "delay_mean_s"
    figure = new_figure(title, 3.2, styles.values(), **_HOLLOW)
    (cell_label, cell), panels = estimates("throughput_bps", rows), figure.subplots(1, 2, sharey=True)
    for axes, name in zip(panels, across, strict=True):
        label, table = estimates(name, rows)
        for row, x, y in zip(rows, table[:, 0], cell[:, 0], strict=True):
            axes.plot(x, y, **(styles[row.policy]._asdict() | _HOLLOW))
        axes.set_xlabel(label)
        axes.locator_params(axis="x", nbins=6)
        widen(axes, "x", *((JAIN_SPAN, 1.0) if name == "jain" else (RATE_SPAN * table[:, 0].max(),)))
    panels[0].set_ylabel(cell_label)
    widen(panels[0], "y", RATE_SPAN * cell[:, 0].max())
    return (
        f"Throughput against {'fairness' if 'jain' in names else 'service'}, as means over the episodes.",
        figure,
    )


def groups(title: str, rows: Sequence[Result], styles: Mapping[str, LineStyle]) -> tuple[str, Figure]:
    """The throughput, delay, loss, satisfied users and SLA violations of each group or slice."""
    metrics, names = rows[0].metrics, groups_in(rows[0].metrics)
    panels = {kind: [name for name in names if f"{kind}_{name}" in metrics] for kind in OF_A_GROUP}
    panels = {kind: members for kind, members in panels.items() if members}
    columns = 3 if len(panels) in (3, 5) and len(names) <= 4 else min(len(panels), 2)
    lines = -(-len(panels) // columns)
    figure = new_figure(title, 2.4 * lines, styles.values(), linestyle="none")
    offsets = ((np.arange(len(rows)) + 0.5) / len(rows) - 0.5) * 0.75
    for position, (kind, members) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(lines, columns, position)
        # The unit of the group with the largest values serves all.
        largest = max(members, key=lambda name: max(row.metrics[f"{kind}_{name}"] or 0 for row in rows))
        shown = measure(f"{kind}_{largest}", rows)
        for place, name in enumerate(members):
            table = estimates(f"{kind}_{name}", rows, shown)[1]
            for row, x, (value, low, high) in zip(rows, place + offsets, table, strict=True):
                style = styles[row.policy]
                axes.plot([x, x], [low, high], color=style.color, linewidth=1)
                axes.plot(x, value, color=style.color, marker=style.marker, markersize=4.5, clip_on=False)
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(members) > 5 else {}
        axes.set_xticks(range(len(members)), [plain(name, 14) for name in members], **slant)
        axes.set_xticks(np.arange(1, len(members)) - 0.5, minor=True)
        axes.tick_params(axis="x", which="both", length=0, pad=6)
        axes.grid(False, axis="x")
        axes.grid(True, axis="x", which="minor")
        axes.set(ylabel=shown.label.replace(f" of {largest}", "", 1), xlim=(-0.5, len(members) - 0.5))
        axes.set_ylim(bottom=0)
    return f"The means of each group of users, or of each slice.{about_intervals('Lines', rows)}", figure


def distributions(title: str, rows: Sequence[Result], styles: Mapping[str, LineStyle]) -> tuple[str, Figure]:
    """The distributions of user throughput, of packet delay if any, and of the SINR with several sites."""
    figure = new_figure(title, 3.2, styles.values())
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
