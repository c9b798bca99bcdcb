"""Checks an action, and copies it into the array that a decoder reads."""

import math
import warnings
from typing import Any

import numpy as np

from rrm_env.cell.allocation import real_array
from rrm_env.cell.layout import Layout, decides_for_network
from rrm_env.numerics.arrays import Floats
from rrm_env.numerics.jit import leaf
from rrm_env.numerics.threads import BoundKernel, Threads
from rrm_env.tasks.base.modes import ActionMode

# An action in the wrong unit shows at once. Among many actions, a right one would look wrong by chance.
_WATCHED_ACTIONS = 100
_FAR_OUTSIDE = 5.0  # beyond the usual exploration noise of a policy that does not clip


class CheckedAction:
    """`values`, (cells, size), holds the last action taken.

    With several sites, an action may be joint, or have a row for each cell as `values` has. Unless `warns`
    is False, a Box action that seems to be in another unit gets one warning.
    """

    def __init__(self, mode: ActionMode, layout: Layout, warns: bool = True) -> None:
        self._to_watch = _WATCHED_ACTIONS if warns and not mode.choices else 0
        self._mode, self._shape, self._sites = mode, layout.joint_shape(mode.shape), layout.sites
        self.values = np.zeros((layout.cells, mode.size))
        has_axis = layout.sites > 1 or decides_for_network(mode.scenario)  # as a policy gives it
        self._by_site = (layout.cells, *mode.shape) if has_axis else None
        self._reshapes = not mode.shape or self._by_site is not None
        self._first_invalid = BoundKernel(_first_invalid, (self.values, mode.choices), (), Threads(1))

    def take(self, action: Any) -> None:
        """Copy an action into `values`, or raise a ValueError that says what is wrong with it."""
        if type(action) is not np.ndarray or action.dtype.kind not in "fi":
            action = real_array(action, "the action")
        if action.shape != self._shape and action.shape != self._by_site:
            raise ValueError(
                f"the action has shape {action.shape}, but action='{self._mode.scenario.action}' "
                f"needs shape {self._shape}" + (f", or {self._by_site} by site" if self._sites > 1 else "")
            )
        self.values[...] = action.reshape(self.values.shape) if self._reshapes else action
        if (index := self._first_invalid.on_thread[0]()) >= 0:
            where = str([int(i) for i in np.unravel_index(index, action.shape)]) if action.shape else ""
            need = (
                f"{mode.choice_name} from 0 to {mode.choices - 1}"
                if (mode := self._mode).choices
                else "finite"
            )
            found = "NaN" if np.isnan(action.flat[index]) else action.flat[index]
            raise ValueError(f"action{where} is {found}; it must be {need}")
        if self._to_watch:
            self._to_watch -= 1
            if (doubt := self._doubt()) is not None:
                self._to_watch = 0
                warnings.warn(
                    f"the action {doubt}. action='{self._mode.scenario.action}' takes values from -1 to 1, "
                    f"and clips others. To give fractions of the band, pass rrm_env.{self._mode.decision}",
                    stacklevel=4,
                )

    def _doubt(self) -> str | None:
        values = self.values
        if np.mean(np.abs(values) > _FAR_OUTSIDE) >= 0.03:  # In a large batch, a few are so by chance.
            return "is far outside its Box"
        if self._mode.invariance != "scale" or values.min() < 0 or not np.ptp(values, axis=1).any():
            return None
        if values.max() > 1 and (values == values.round()).all():
            return "looks like a list of subchannel counts"
        is_whole = (np.abs(values.sum(axis=1) - 1) < 1e-6).all()
        return "looks like a list of shares, but a share of 0 is -1 here" if is_whole else None


@leaf
def _first_invalid(action: Floats, choices: int) -> int:
    """The flat index of the first value that is not finite, or is no choice if `choices` > 0; else -1."""
    for b in range(action.shape[0]):
        for i in range(action.shape[1]):
            x = action[b, i]
            if not abs(x) < math.inf or (choices > 0 and not (0 <= x < choices and x == math.floor(x))):
                return int(b * action.shape[1] + i)
    return -1
