"""From the cells' observations to those of a model's agents, and from their actions back to the cells'."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rrm_env.numerics.arrays import Array, Singles

MOST_DEVIATIONS = 10.0  # of a standardised feature


@dataclass(frozen=True)
class WholeCells:
    """Each agent sees and controls so many `sites`, as they are."""

    sites: int = 1

    def observations(self, of_cells: Singles) -> Singles:
        """A new array with a flat row for each agent."""
        return of_cells.reshape(len(of_cells) // self.sites, -1).copy()

    def actions(self, of_agents: Any, cells: int, rows: int) -> Any:
        """The actions as a batch takes them."""
        return of_agents

    def in_space(self, actions: Array) -> Array:
        """The cells' actions as a policy returns them."""
        return actions


@dataclass(frozen=True)
class SingleRows(WholeCells):
    """Each row of a cell is an agent, which sees its row as it is and gives one value of the action."""

    width: int = 1

    def observations(self, of_cells: Singles) -> Singles:
        return of_cells.reshape(-1, self.width).copy()

    def actions(self, of_agents: Any, cells: int, rows: int) -> Any:
        return np.reshape(of_agents, (cells, -1))


@dataclass(frozen=True, eq=False)
class Scaling:
    """Each row of a cell is an agent. Its observation is standardised, and its action is one number."""

    centre: Singles
    spread: Singles
    levels: int | None  # of a discrete action, evenly spaced from -1 to 1
    are_choices: bool = False  # whether the levels are instead the choices of a discrete action mode
    sites = 1  # that an agent's action covers

    def observations(self, of_cells: Singles) -> Singles:
        """(cells x rows, features), from the cells' own observations."""
        rows = of_cells.reshape(-1, len(self.centre)) - self.centre
        rows /= self.spread
        return np.clip(rows, -MOST_DEVIATIONS, MOST_DEVIATIONS, out=rows)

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
        if self.are_choices:
            return given.reshape(cells, rows)
        return given.reshape(cells, rows) * (2 / (self.levels - 1)) - 1

    def in_space(self, actions: Array) -> Array:
        """The cells' actions within their space, as a policy returns them."""
        return actions if self.are_choices else np.asarray(actions.clip(-1, 1), np.float32)
