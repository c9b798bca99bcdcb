"""How a model that acts for one row of the observation at a time sees a cell, and acts in it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rrm_env.numerics.arrays import Array, Singles

_MOST_DEVIATIONS = 10.0  # of a standardised feature


@dataclass(frozen=True, eq=False)
class Scaling:
    """A row's observation is standardised by fixed statistics, and its action is one number."""

    centre: Singles
    spread: Singles
    levels: int | None  # of a discrete action, evenly spaced from -1 to 1

    def observations(self, of_cells: Singles) -> Singles:
        """(cells x rows, features), from the cells' own observations."""
        rows = of_cells.reshape(-1, len(self.centre)) - self.centre
        rows /= self.spread
        return np.clip(rows, -_MOST_DEVIATIONS, _MOST_DEVIATIONS, out=rows)

    def actions(self, of_rows: Any, cells: int, rows: int) -> Array:
        """(cells, rows): the cells' own actions, from one for each row."""
        given = np.asarray(of_rows)
        if given.shape not in ((cells * rows,), (cells * rows, 1)):
            raise ValueError(
                f"the actions have shape {given.shape}, but {cells} cells of {rows} users need one for each "
                f"user: shape {(cells * rows,) if self.levels else (cells * rows, 1)}"
            )
        if self.levels is None:
            return given.reshape(cells, rows)
        if given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= self.levels:
            raise ValueError(
                f"with levels={self.levels}, an action is an integer from 0 to {self.levels - 1}"
            )
        return given.reshape(cells, rows) * (2 / (self.levels - 1)) - 1
