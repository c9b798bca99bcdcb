"""Carries out a task's decisions in a batch of cells."""

import numpy as np

from rrm_env.cell.allocation import Decision
from rrm_env.cell.base_station import BaseStation
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.numerics.threads import BoundKernel
from rrm_env.tasks.base.modes import SCRATCH_ROWS, ActionMode


class Controller:
    """The default runs the action mode's decoder before each frame. A task with state has a subclass.

    A step calls `begin_step`. Then, for each frame, it runs the stages `decode` and `before_frame`, the frame
    itself, and the stages `after_frame`. The stages `summarise` and the method `end_step` close it. A stage
    is a function that `simulator.bind` has tied to its arrays, so change those arrays only in place.

    Attributes:
        simulator: The cell's arrays. An `ExternalCell` fills them from measurements, and has no world.
        action: (cells, size) the step's action. It is finite, and a valid choice in a discrete mode.
        decode: The stages that fill `simulator.grants`. An `Allocation` takes their place for one frame.
        before_frame, after_frame: Further stages, which also run under an `Allocation`.
        summarise: The stages that run after a reset, and between any frame and the next report.
    """

    def __init__(self, simulator: BaseStation, mode: ActionMode, action: Floats) -> None:
        self.simulator, self.mode, self.action = simulator, mode, action
        self.decode: list[BoundKernel] = []
        self.before_frame: list[BoundKernel] = []
        self.after_frame: list[BoundKernel] = []
        self.summarise: list[BoundKernel] = []
        if mode.decoder is not None:
            scratch = np.zeros((len(action), SCRATCH_ROWS, simulator.scenario.users))
            arrays = simulator.scheduler_state, action, scratch, simulator.grants
            self.decode.append(simulator.bind(mode.decoder, (simulator.config,), arrays))

    def reset(self) -> None:
        """Start an episode. The simulator has just been reset."""

    def check(self, decision: Decision) -> int | None:
        """Raise a ValueError unless a decision of the task's own type is valid.

        Returns the frames for which it lasts, or None for the scenario's `decision_frames`.
        """
        raise ValueError(
            f"a {type(decision).__name__} needs {decision._needs}, not '{self.mode.scenario.action}'"
        )

    def begin_step(self, decision: Decision | None) -> None:
        """Take up an `Allocation`, a decision that `check` has passed, or for None the `action`."""

    def end_step(self) -> None:
        """Count the step that has just been played."""

    def info(self) -> dict[str, Array]:
        """What the task adds to the last step's `info`, in new arrays with a row for each cell."""
        return {}

    def metrics(self) -> dict[str, Floats]:
        """What the task adds to the metrics of the episodes so far, (envs,) each."""
        return {}

    def band_parts(self) -> Floats:
        """(cells, parts) the fractions into which the task has divided the band, for pictures."""
        return np.zeros((len(self.action), 0))
