"""The figure of one episode: its resource grid, and each group's throughput, delay, drops and utility."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rrm_env.cell.energy import UNIT_S
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.pictures.drawing import draw_borders
from rrm_env.pictures.palette import distinct_colours
from rrm_env.study.benchmark.measures import rate_unit
from rrm_env.study.report.style import SETTINGS, LineStyle, line_styles, new_figure

Rollout = Any  # the class of `study/rollouts.py`, which imports this module

_MOST_POINTS = 100  # of a curve; longer episodes are averaged over several frames
_MOST_COLUMNS, _LEAST_ROWS = 1000, 150  # of the grid, which is about its size in pixels
_MOST_USERS_APART = 7  # the users of a single group get a colour each, while the palette lasts


def timeline(episode: Rollout, title_end: str = "") -> Figure:
    """Panels above one another, on one time axis. Delay and drops appear only where there are queues."""
    members = _members(episode)
    legend = line_styles(members)
    selection = np.array(list(members.values()), float).T  # (K, curves)
    window = -(-len(episode.time_s) // _MOST_POINTS)
    panels = _panels(episode, selection, window)
    frame_s = episode.scenario.cell.frame_s
    per_s, unit = (1e3, "ms") if len(episode.time_s) * frame_s < 2 else (1.0, "s")
    time = per_s * _window_means(episode.time_s + frame_s / 2, window)

    with matplotlib.rc_context(SETTINGS):
        title = f"{episode.policy} on {episode.scenario.name}, seed {episode.seed}{title_end}"
        heights = [1.5] + [1] * (len(panels) + bool(episode.energy.size))
        figure = new_figure(title, 0.7 + 1.3 * len(heights), legend.values(), marker="", linewidth=3)
        grid, *others = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        if episode.energy.size:
            edges = per_s * frame_s * np.arange(len(episode.energy) + 1)
            power = others.pop(0)
            power.stairs(episode.energy * UNIT_S / frame_s, edges, fill=True, color="#555555")
            power.set_ylabel("Relative power")
        _draw_grid(grid, episode, selection, list(legend.values()), per_s * len(episode.time_s) * frame_s)
        for axes, (label, values) in zip(others, panels.items(), strict=True):
            for curve, style in zip(values.T, legend.values(), strict=True):
                axes.plot(time, curve, **style._asdict() | {"marker": "o" if len(time) == 1 else ""})
            axes.set_ylabel(label)
        averaged = f"; each point is the mean of {window} frames" if window > 1 else ""
        others[-1].set_xlabel(f"Time ({unit}){averaged}")
        figure.align_ylabels()
    return figure


def _members(episode: Rollout) -> dict[str, list[bool]]:
    """Which users each curve stands for."""
    groups, users = list(dict.fromkeys(episode.group.tolist())), range(len(episode.group))
    if len(groups) == 1 and len(users) <= _MOST_USERS_APART:
        return {f"user {k}": [other == k for other in users] for k in users}
    if len(groups) == 1:
        return {"mean over the users": [True] * len(users)}
    return {group: (episode.group == group).tolist() for group in groups}


def _panels(episode: Rollout, selection: Floats, window: int) -> dict[str, Floats]:
    """Each panel's label and curves, (points, curves). A curve is the mean over its users who are present."""
    present = _window_means(episode.active @ selection, window)

    def per_user(values: Floats) -> Floats:
        sums = _window_means(values @ selection, window)
        return np.asarray(sums / np.where(present > 0, present, np.nan))

    rate, dropped = per_user(episode.rate), per_user(episode.dropped_bits / episode.scenario.cell.frame_s)
    size, unit = rate_unit(np.nan_to_num(rate).max())
    panels = {f"Throughput per\nuser ({unit})": rate / size}
    if (queued := np.isfinite(episode.queue).all(axis=0)).any():
        size, unit = rate_unit(np.nan_to_num(dropped).max())
        shown = np.where(queued @ selection > 0, 1.0, np.nan)
        panels["Mean head-of-line\ndelay (ms)"] = 1e3 * per_user(episode.delay) * shown
        panels[f"Drops per\nuser ({unit})"] = dropped / size * shown
    return panels | {"Utility\nper user": per_user(episode.utility)}


def _draw_grid(axes: Axes, episode: Rollout, selection: Floats, legend: list[LineStyle], end: float) -> None:
    """Users who share a resource block are stacked in it. With a single curve, each user has a colour."""
    users, subchannels = episode.allocation.shape[1:]
    colours = selection @ to_rgba_array([style.color for style in legend])
    if len(legend) == 1 < users:
        colours = distinct_colours(users)
    tops = _window_means(episode.allocation, -(-len(episode.time_s) // _MOST_COLUMNS)).cumsum(axis=1)
    rows = -(-_LEAST_ROWS // subchannels)
    holder = np.stack([(tops <= (row + 0.5) / rows).sum(axis=1) for row in range(rows)], axis=2)
    image = axes.imshow(
        holder.reshape(len(holder), -1).T,
        ListedColormap(colours).with_extremes(over="white"),
        vmin=-0.5,
        vmax=users - 0.5,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(0, end, -0.5, subchannels - 0.5),
    )
    draw_borders(axes, episode.scenario, episode.split, np.linspace(0, end, len(episode.split) + 1))
    if len(legend) == 1 < users:
        key = axes.inset_axes((1.01, 0, 0.015, 1))
        axes.figure.colorbar(image, key, label="User", ticks=MaxNLocator(5, integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.set_ylabel("Subchannel\n(white: unused)")
    axes.grid(False)


def _window_means(values: Array, window: int) -> Floats:
    """The means of each `window` frames in turn, along the first axis."""
    starts = np.arange(0, len(values), window)
    lengths = np.diff(starts, append=len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return np.asarray(np.add.reduceat(values, starts, dtype=np.float64) / lengths)
