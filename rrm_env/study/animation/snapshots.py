"""An animation of the picture that `render` draws, on shared axes."""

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
    """Takes the picture's snapshot when it is due, and needs no earlier frames."""

    def __init__(self, batch: Batch, every: int) -> None:
        self._snapshot = picture_class(batch.scenario).snapshot

    def add(self, batch: Batch, frame: int) -> None:
        """There is nothing to keep."""

    def history(self, batch: Batch, frame: int, reward: float) -> Moment:
        return Moment(frame, self._snapshot(batch.simulator, 0), reward)


class SnapshotPanel:
    """Draws one policy's part of an animation. Its axes are scaled for all the `moments`."""

    def __init__(self, scenario: Scenario, moments: Sequence[Moment]) -> None:
        self._picture: Picture = picture_class(scenario)(scenario, [one.snapshot for one in moments])

    def draw(self, moment: Moment, title: str) -> Array:
        """A (HEIGHT, WIDTH, 3) uint8 image."""
        return self._picture.draw(moment.snapshot, f"{title} after {moment.frame} frames")
