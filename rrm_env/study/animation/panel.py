"""Draws one scheduler's part of an animation."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from rrm_env.numerics.arrays import Array, Floats
from rrm_env.pictures.drawing import POINTS, Canvas, draw_borders, short, span_of, whole_numbers
from rrm_env.pictures.palette import Palette
from rrm_env.scenario.scenario import Scenario
from rrm_env.study.animation.history import WINDOW, History, shown_users
from rrm_env.study.benchmark.measures import rate_unit
from rrm_env.study.benchmark.tables import number

_LEFT, _WIDTH = 0.125, 0.85
_MOST_LABELLED = 7  # bars that get a name and a value


class Panel:
    """From the top: the resource grid over time, a row for each user, and bar charts of the totals so far.

    Every axis is scaled for all the `histories` of the animation, so that pictures can be compared.
    """

    def __init__(self, scenario: Scenario, histories: Sequence[History]) -> None:
        self._scenario, self._palette, self._users = scenario, Palette(scenario), shown_users(scenario)
        self._canvas = Canvas(self._palette)
        self._window = min(WINDOW, max(history.frame for history in histories))
        self._queued = np.array([group.traffic.kind != "full" for group in scenario.members])
        highest_bps = max(self._summed(history.throughput_bps).max() for history in histories)
        self._rate_size, self._rate_unit = rate_unit(highest_bps)

        holder = "traffic class" if self._palette.by_class else "user"
        grid = f"Resource grid: the {holder} on each subchannel"
        divided = scenario.cell.units and histories[0].split.size
        titles = [f"{grid}. Lines divide the slices" if divided else grid]
        titles.append(self._scale_rows(histories))
        self._most_w = _high([history.power_w for history in histories])
        if scenario.cell.power != "equal":
            titles.append(f"Transmit power, from white (0) to black ({number(self._most_w)} W or more)")
        self._strips = [self._strip(row, titles) for row in range(len(titles))]
        (self._drops,) = self._strips[1].axes.plot([], [], "x", color="black", markersize=4.5)
        self._label_users(self._strips[1].axes)

        totals = [self._totals(history) for history in histories]
        self._spans = {name: span_of(np.array([one[name] for one in totals]), 1.35) for name in totals[0]}
        step = _WIDTH / len(self._spans)
        boxes = [(_LEFT + column * step, 0.085, step - 0.04, 0.16) for column in range(len(self._spans))]
        self._charts = [self._canvas.figure.add_axes(box) for box in boxes]

    def draw(self, history: History, title: str) -> Array:
        """A (HEIGHT, WIDTH, 3) uint8 image."""
        colours = np.vstack([self._palette.of_users(), np.ones(4)])  # the last is for nobody
        values = history.delay_s if self._queued.any() else history.served_bits
        depth = (values / self._full_colour).clip(0, 1)[..., None]
        images = [
            colours[history.owner],
            1 - depth * (1 - colours[self._users]),
            1 - (history.power_w / self._most_w).clip(max=1)[..., None].repeat(3, axis=2),
        ]
        first = history.frame - len(history.owner)
        for strip, image in zip(self._strips, images, strict=False):
            strip.set_data(image.swapaxes(0, 1))
            strip.set_extent((first, history.frame, *strip.get_extent()[2:]))
            strip.axes.set_xlim(first, first + self._window)
        grid = self._strips[0].axes
        for old in list(grid.patches):
            old.remove()
        draw_borders(grid, self._scenario, history.split, np.arange(first, history.frame + 1))
        frames, rows = np.nonzero(history.dropped)
        self._drops.set_data(first + frames + 0.5, rows)
        for axes, (name, totals) in zip(self._charts, self._totals(history).items(), strict=True):
            self._draw_bars(axes, name, totals)
        return self._canvas.image(title)

    def _scale_rows(self, histories: Sequence[History]) -> str:
        """Choose the value at which each user's row has its full colour, and return the rows' title."""
        if not self._queued.any():
            self._full_colour = np.array(_high([history.served_bits for history in histories]))
            size, unit = rate_unit(rate := float(self._full_colour) / self._scenario.cell.frame_s)
            return f"Each user's rate, from white (0) to full colour ({number(rate / size)} {unit} or more)"
        deadlines = [group.traffic.deadline_s or np.inf for group in self._scenario.members]
        deadline_s = np.array(deadlines)[self._users]
        longest_s = max(history.delay_s[:, np.isinf(deadline_s)].max(initial=0) for history in histories)
        self._full_colour = np.where(np.isinf(deadline_s), longest_s or 1.0, deadline_s)
        ends = ["the deadline"] if np.isfinite(deadline_s).any() else []
        if longest_s or not ends:
            ends.append(f"{number(1e3 * longest_s)} ms")
        scale = f"from white (0) to full colour ({' or '.join(ends)})"
        return f"Each user's head-of-line delay, {scale}. \N{MULTIPLICATION SIGN} marks a drop"

    def _strip(self, row: int, titles: list[str]) -> AxesImage:
        """An image with the frames along it."""
        height = 0.6 / len(titles)
        axes = self._canvas.figure.add_axes((_LEFT, 0.96 - (row + 1) * height, _WIDTH, height - 0.07))
        axes.set_title(titles[row], size=POINTS, loc="left", pad=3)
        axes.tick_params(labelsize=POINTS, labelbottom=row == len(titles) - 1)
        axes.xaxis.set_major_locator(whole_numbers(6))
        axes.yaxis.set_major_locator(whole_numbers(3))
        if row == len(titles) - 1:
            below = -0.022 / height
            axes.text(-0.04, below, "Frame", transform=axes.transAxes, size=POINTS, ha="right", va="top")
        if row != 1:
            axes.set_ylabel("Subchannel", size=POINTS)
        ends = (len(self._users) - 0.5, -0.5) if row == 1 else (-0.5, self._scenario.cell.subchannels - 0.5)
        origin = "upper" if row == 1 else "lower"
        axes.set_ylim(*ends)
        return axes.imshow([[0]], extent=(0, 1, *ends), origin=origin, aspect="auto", interpolation="nearest")  # type: ignore[arg-type]

    def _label_users(self, axes: Axes) -> None:
        palette, classes = self._palette, self._palette.index[self._users]
        if not (palette.by_class and palette.legend):
            axes.set_ylabel("User", size=POINTS)
            last = len(self._users) - 1
            axes.yaxis.set_major_formatter(lambda row, _: str(self._users[min(int(row), last)]))
            return
        # Full buffers have no delay, so their rows would stay empty.
        shown = np.flatnonzero(self._queued[self._users] | ~self._queued.any())
        present = np.unique(classes[shown])
        axes.set_yticks([np.mean(np.flatnonzero(classes == one)) for one in present])
        axes.set_yticklabels([short(palette.names[one]) for one in present])
        axes.tick_params(left=False)
        for edge in np.flatnonzero(np.diff(classes)):
            axes.axhline(edge + 0.5, color="#999999", linewidth=0.5)
        axes.set_ylim(shown[-1] + 0.5, shown[0] - 0.5)
        axes.set_autoscale_on(False)

    def _summed(self, values: Floats) -> Floats:
        """The sum over the users of each colour."""
        return np.bincount(self._palette.index, values).astype(np.float64)

    def _totals(self, history: History) -> dict[str, Floats]:
        throughput = self._summed(history.throughput_bps) / self._rate_size
        totals = {f"Throughput so far ({self._rate_unit})": throughput}
        if self._queued.any():
            arrived = self._summed(history.arrived_bits)
            totals["Bits dropped so far (%)"] = 100 * self._summed(history.dropped_bits) / arrived.clip(min=1)
        return totals | {"Utility per frame so far": self._summed(history.utility)}

    def _draw_bars(self, axes: Axes, title: str, values: Floats) -> None:
        axes.clear()
        axes.set_title(title, size=POINTS, loc="left", pad=3)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=POINTS, length=0)
        if len(values) > _MOST_LABELLED:  # a bar for each user, in the order of the rows above
            heights = values[self._palette.index[self._users]]
            axes.bar(np.arange(len(heights)), heights, 0.85, color=self._palette.of_users()[self._users])
            axes.set(xticks=[], ylim=np.divide(self._spans[title], 1.3))
            axes.locator_params(axis="y", nbins=3)
            axes.yaxis.set_major_formatter("{x:.3g}")
            return
        bars = axes.barh(np.arange(len(values)), values, 0.75, color=self._palette.colours)
        labels = [f"{value:.2f}" if abs(value) < 1e4 else f"{value:.2g}" for value in values]
        axes.bar_label(bars, labels, padding=2, size=POINTS - 1)
        names = [short(name) if axes is self._charts[0] else "" for name in self._palette.names]
        axes.set_yticks(range(len(values)), names)
        axes.set(xticks=[], xlim=self._spans[title], ylim=(len(values) - 0.5, -0.5))
        axes.spines["bottom"].set_visible(False)


def _high(arrays: list[Floats]) -> float:
    """A value that few exceed. The highest itself may be a rare peak, beside which all others look white."""
    values = np.concatenate([array[array > 0] for array in arrays])
    return float(np.percentile(values, 98)) if values.size else 1.0
