"""The figure of a sweep: each policy along one swept key."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rrm_env.study.benchmark.cases import value_text
from rrm_env.study.benchmark.rows import Result
from rrm_env.study.benchmark.tables import rate_unit
from rrm_env.study.report.style import JAIN_SPAN, RATE_SPAN, LineStyle, new_figure, plain, widen

_UNITS = {"s": "s", "w": "W", "db": "dB", "dbm": "dBm", "hz": "Hz", "bits": "bit", "bps": "bit/s", "m": "m"}
_UNITS |= {"mps": "m/s"}
_LOG_SPAN = 50  # the ratio of the ends from which an axis is logarithmic
_MAX_TICKS = 8


def curves(
    title: str, key: str, rows: Sequence[Result], styles: Mapping[str, LineStyle]
) -> tuple[str, Figure]:
    """A caption, and the figure of reward, score, throughput and fairness. The rows differ only in `key`."""
    size, unit = rate_unit(max(row.metrics["throughput_bps"] or 0 for row in rows))
    panels: dict[str, list[tuple[float | None, ...]]] = {
        "Reward per frame": [(r.mean, r.ci_low, r.ci_high) for r in rows],
        "Score (random = 0, reference = 1)": [(r.score, r.score_low, r.score_high) for r in rows],
        f"Cell throughput ({unit})": [((r.metrics["throughput_bps"] or 0) / size, None, None) for r in rows],
        "Jain's index (1 = equal)": [(r.metrics["jain"], None, None) for r in rows],
    }
    panels = {label: values for label, values in panels.items() if any(one[0] is not None for one in values)}
    legend = {row.policy: styles[row.policy] for row in rows}
    figure = new_figure(title, 5.6, legend)
    for position, (label, values) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(2, 2, position)
        table, positions = np.array(values, float), np.array(_lay_out(axes, key, rows))
        for policy, style in legend.items():
            own = [index for index in positions.argsort(kind="stable") if rows[index].policy == policy]
            axes.plot(positions[own], table[own, 0], **style._asdict())
            axes.fill_between(
                positions[own], table[own, 1], table[own, 2], color=style.color, alpha=0.1, lw=0
            )
        axes.set_ylabel(label)
        if label.startswith("Jain"):
            widen(axes, "y", JAIN_SPAN, most=1.0)
        elif label.startswith("Cell"):
            widen(axes, "y", RATE_SPAN * table[:, 0].max())
    caption = f"Means over the episodes, for each value of {key}."
    if any(row.ci_low is not None for row in rows):
        caption += " Bands are 95% confidence intervals."
    return caption, figure


def _lay_out(axes: Axes, key: str, rows: Sequence[Result]) -> list[float]:
    """Set up the horizontal axis, and return each row's position on it."""
    values, unit = [row.sweep[key] for row in rows], _UNITS.get(key.rpartition("_")[2])
    axes.set_xlabel(plain(key, 50) + (f" ({unit})" if unit else ""))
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
