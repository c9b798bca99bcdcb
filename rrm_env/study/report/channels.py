"""The figures of logs: the users' SNR, its ranges and one user's subchannels, or rates and sizes."""

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rrm_env.pictures.palette import COLOURS
from rrm_env.scenario.logs import PacketTrace, Trace
from rrm_env.study.report.style import SETTINGS, line_styles, new_figure, plain
from rrm_env.traces.channels import User

_MOST_POINTS = 20_000  # the most points of a curve, and the most columns of the image
_MOST_LABELS = 12


def channels(name: str, users: list[User]) -> Figure:
    """Plot the SNR over time. Further panels show several users' ranges, and one user's subchannels."""
    shown = users[: len(COLOURS)]
    timed = all(user.trace.period_s for user in shown)
    wide = next((user for user in users if user.trace.snr_db.shape[1] > 1), None)
    panels = 1 + sum([len(users) > 1, wide is not None])
    legend = line_styles(user.label for user in shown)
    with matplotlib.rc_context(SETTINGS):
        figure = new_figure(
            name, 0.4 + 2.4 * panels, legend.values() if len(users) > 1 else (), marker="", linewidth=3
        )
        curves, *others = figure.subplots(panels, squeeze=False)[:, 0]
        for user in shown:
            mean_db, stride = user.trace.snr_db.mean(axis=1), _stride(user.trace)
            edges = np.append(np.arange(0, len(mean_db), stride), len(mean_db))
            period = (user.trace.period_s or 1) if timed else 1
            curves.stairs(mean_db[::stride], edges * period, baseline=None, color=legend[user.label].color)
        parts = [] if wide is None else ["Mean over subchannels"]
        if len(users) > len(shown):
            parts.append(f"The first {len(shown)} of {len(users)} users")
        curves.set(title=". ".join(parts), xlabel=_time_label(timed), ylabel="SNR (dB)")
        curves.margins(x=0)
        curves.use_sticky_edges = False
        if len(users) > 1:
            _draw_ranges(others[0], users)
        if wide is not None:
            _draw_subchannels(figure, others[-1], wide)
    return figure


def flows(name: str, traces: list[PacketTrace]) -> Figure:
    """Plot each flow's rate over time, and the distribution of its packets' sizes."""
    shown = traces[: len(COLOURS)]
    legend = line_styles(trace.name for trace in shown)
    end_s = max(trace.time_s[-1] for trace in shown)
    edges = np.linspace(0, end_s, np.clip(max(len(trace.bits) for trace in shown) // 4, 1, 200) + 1)
    with matplotlib.rc_context(SETTINGS):
        figure = new_figure(name, 5.2, legend.values() if len(traces) > 1 else (), marker="", linewidth=3)
        rates, sizes = figure.subplots(2)
        for trace in shown:
            bits, colour = np.histogram(trace.time_s, edges, weights=trace.bits)[0], legend[trace.name].color
            rates.stairs(bits / edges[1] / 1e6, edges, baseline=None, color=colour)
            sizes.ecdf(trace.bits / 8, compress=True, color=colour)
        title = f"The first {len(shown)} of {len(traces)} flows" if len(traces) > len(shown) else ""
        rates.set(title=title, xlabel="Time (s)", ylabel=f"Mbit/s over {edges[1]:.2g} s")
        rates.set_ylim(0, 1.1 * rates.dataLim.y1)
        sizes.set(
            xlabel="Packet size (bytes)", ylabel="Cumulative fraction", xlim=(0, 1.05 * sizes.dataLim.x1)
        )
    return figure


def _stride(trace: Trace) -> int:
    return -(-len(trace.snr_db) // _MOST_POINTS)


def _time_label(timed: bool) -> str:
    return "Time from the user's first sample (s)" if timed else "Sample"


def _draw_ranges(axes: Axes, users: list[User]) -> None:
    least, low, median, high, most = np.transpose(
        [np.percentile(user.trace.snr_db, [0, 25, 50, 75, 100]) for user in users]
    )
    positions = np.arange(len(users))
    colours = [COLOURS[index] if index < len(COLOURS) else "#888888" for index in positions]
    width = min(10.0, 300 / len(users))
    axes.vlines(positions, least, most, colours, linewidth=min(1.0, width))
    axes.vlines(positions, low, high, colours, linewidth=width)
    axes.plot(positions, median, "o", markersize=min(5.0, width), color="black", markerfacecolor="white")
    axes.set(
        title="Each user's median, middle half and range", ylabel="SNR (dB)", xlim=(-0.7, len(users) - 0.3)
    )
    if len(users) <= _MOST_LABELS:
        slanted = sum(len(user.label) + 3 for user in users) > 100
        labels = [plain(user.label, 28) for user in users]
        axes.set_xticks(positions, labels, rotation=25 if slanted else 0, ha="right" if slanted else "center")
    else:
        axes.set_xlabel("User")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_subchannels(figure: Figure, axes: Axes, user: User) -> None:
    snr_db, period_s = user.trace.snr_db, user.trace.period_s
    extent = (0, len(snr_db) * (period_s or 1), -0.5, snr_db.shape[1] - 0.5)
    columns = snr_db[:: _stride(user.trace)].T
    image = axes.imshow(columns, aspect="auto", origin="lower", extent=extent, interpolation="nearest")
    figure.colorbar(image, label="SNR (dB)", pad=0.01)
    title = f"The subchannels of {plain(user.label)}" if user.label else "Each subchannel"
    axes.set(title=title, xlabel=_time_label(bool(period_s)), ylabel="Subchannel")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(False)
