"""The colours of users and traffic classes, which are the same in every picture."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array

from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario

# Okabe and Ito's palette for colour-blind readers, without its yellow, which is faint on white
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def distinct_colours(count: int) -> Floats:
    """(count, 4) RGBA colours, in which no two neighbours are alike. They repeat after 20."""
    # tab20 lists a dark and a light shade of each hue. Steps of 7 change both the hue and the shade.
    palette = to_rgba_array(COLOURS) if count <= len(COLOURS) else colormaps["tab20"](7 * np.arange(20) % 20)
    return np.asarray(palette[np.arange(count) % len(palette)])


class Palette:
    """A colour for each traffic class, or for each user of a scenario that has only one class.

    Attributes:
        by_class: Whether the colours stand for classes.
        names: What each colour stands for.
        colours: (names, 4) RGBA.
        index: (K,) each user's position in `names`.
    """

    def __init__(self, scenario: Scenario) -> None:
        groups = [group.name for group in scenario.members]
        self.by_class = len(set(groups)) > 1
        labels = groups if self.by_class else [f"user {k}" for k in range(len(groups))]
        position = {name: index for index, name in enumerate(dict.fromkeys(labels))}
        self.names, self.colours = list(position), distinct_colours(len(position))
        self.index = np.array([position[label] for label in labels])

    @property
    def legend(self) -> dict[str, Floats]:
        """Each name and its colour, or nothing if they are too many to list."""
        return dict(zip(self.names, self.colours, strict=True)) if len(self.names) <= len(COLOURS) else {}

    def of_users(self, shaded: bool = False) -> Floats:
        """(K, 4) each user's colour. If `shaded`, every second user of a class is lighter."""
        colours: Floats = self.colours[self.index]
        if shaded and self.by_class:
            first = np.searchsorted(self.index, self.index)
            lighter = (np.arange(len(colours)) - first) % 2 == 1
            colours[lighter] += 0.45 * (1 - colours[lighter])
        return colours
