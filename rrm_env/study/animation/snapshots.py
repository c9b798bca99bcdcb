"""An animation of the picture that `render` draws, on shared axes."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from rrm_env.envs.batch import Batch
from rrm_env.numerics.arrays import Array
from rrm_env.pictures.drawing import Picture
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.task import picture_class


class Moment(NamedTuple):
    """The last frame, and the mean reward up to it."""

    frame: int
    snapshot: Any
    reward: float


class SnapshotRecorder:
    """Follows an environment frame by frame, and puts a moment in `ready` after each `every` frames."""

    def __init__(self, batch: Batch, every: int) -> None:
        self.ready: deque[Moment] = deque()
        self._snapshot = picture_class(batch.scenario).snapshot
        self._every, self._frame, self._reward = every, 0, 0.0

    def add(self, batch: Batch) -> None:
        self._frame += 1
        self._reward += (batch.simulator.results.reward.sum() - self._reward) / self._frame
        if self._frame % self._every == 0:
            self.ready.append(Moment(self._frame, self._snapshot(batch.simulator, 0), self._reward))


class SnapshotPanel:
    """Draws one policy's part of an animation. Its axes are scaled for all the `moments`."""

    def __init__(self, scenario: Scenario, moments: Sequence[Moment]) -> None:
        self._picture: Picture = picture_class(scenario)(scenario, [one.snapshot for one in moments])

    def draw(self, moment: Moment, title: str) -> Array:
        """A (HEIGHT, WIDTH, 3) uint8 image."""
        return self._picture.draw(moment.snapshot, f"{title} after {moment.frame} frames")
