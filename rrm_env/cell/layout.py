"""How the cells of a simulator belong to environments. A cell is one site, or one sector, of one."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from rrm_env.cell.state import FrameResults
from rrm_env.numerics.arrays import Array
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.tasks import rules_of


def decides_for_network(scenario: Scenario) -> bool:
    """Whether the action mode has one observation and one action for a whole network."""
    return scenario.action in rules_of(scenario.action).network_modes


def agents_of(scenario: Scenario) -> int:
    """The observations and the actions in one environment: one for each cell, or one for the network."""
    return 1 if decides_for_network(scenario) else scenario.cells


def agents_among(scenario: Scenario, cells: int) -> int:
    """The same for so many cells of a batch."""
    return cells // scenario.cells if decides_for_network(scenario) else cells


class Layout(NamedTuple):
    """Inside the package, arrays have one row for each cell, and an environment's sites follow each other.

    Users see an axis of environments only if they asked for a batch, and one of sites only if there are
    several. This class converts between the two forms. In a sectorised network, `sites` counts the sectors.

    Observations and actions have a layout of their own, in which `sites` is `agents_of` the scenario.
    """

    envs: int
    sites: int
    batched: bool

    @property
    def cells(self) -> int:
        """The number of cells in all environments."""
        return self.envs * self.sites

    @property
    def has_cell_axis(self) -> bool:
        """Whether the reports and decisions that users see have a leading axis of cells."""
        return self.batched or self.sites > 1

    @property
    def first_env(self) -> int | slice:
        """The index of the first environment's cells. It drops the cell axis if there is only one site."""
        return 0 if self.sites == 1 else slice(self.sites)

    def by_env(self, values: Array) -> Array:
        """Values of the cells as (envs, sites, ...)."""
        return values.reshape(self.envs, self.sites, *values.shape[1:])

    def sum_of_sites(self, values: Array) -> Array:
        """Values of the cells, added up in each environment, as a new array."""
        sums: Array = np.add.reduce(self.by_env(values), 1)
        return sums

    def joined(self, results: FrameResults) -> FrameResults:
        """Each environment's results. The sites' rewards add up, and the power is their mean.

        With several sites, `per_user` is (envs, 5, sites, K).
        """
        if self.sites == 1:
            return results
        reward, power_w = self.sum_of_sites(results.reward), self.sum_of_sites(results.power_w)
        return FrameResults(self.by_env(results.per_user).swapaxes(1, 2), reward, power_w / self.sites)

    def joined_info(self, of_cells: dict[str, Array]) -> dict[str, Array]:
        """Keys of `info` with a row for each cell, as each environment shows them."""
        if self.sites == 1:
            return of_cells
        info = {name: self.by_env(values) for name, values in of_cells.items()}
        if "penalty" in info:
            info["penalty"] = info["penalty"].sum(axis=1)
        if "cost" in info:
            info["cost"] = info["cost"].mean(axis=1)
        if "frames" in info:
            info["frames"] = info["frames"][:, 0]
        return info

    def joint_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape in which users give the actions of all cells, from that of one cell's."""
        joint = shape if self.sites == 1 else (self.sites * math.prod(shape),)
        return (self.envs, *joint) if self.batched else joint

    def per_cell(self, values: Array, name: str, axes: str, shape: tuple[int, ...]) -> Array:
        """A user's array with a cell axis. `shape` is that of one cell's values, and `axes` names it."""
        if has_cell_axis := self.batched or self.sites > 1:
            shape = self.cells, *shape
        if values.shape != shape:
            first = " x ".join(
                one for one, has in (("cells", self.batched), ("sites", self.sites > 1)) if has
            )
            axes = f"{first}, {axes}" if first else axes
            raise ValueError(f"{name} has shape {values.shape}, but ({axes}) is {shape}")
        return values if has_cell_axis else values[None]

    def joint_space(self, space: Any) -> spaces.Space[Any]:
        """The space of an agent that controls all sites: one site's flat space, once for each in turn."""
        joint: spaces.Space[Any] = space
        if self.sites > 1 and isinstance(space, spaces.Box):
            joint = spaces.Box(
                np.tile(space.low, self.sites), np.tile(space.high, self.sites), dtype=np.float32
            )
        elif self.sites > 1:
            choices = space.n if isinstance(space, spaces.Discrete) else space.nvec
            joint = spaces.MultiDiscrete(np.tile(choices, self.sites))
        return joint
