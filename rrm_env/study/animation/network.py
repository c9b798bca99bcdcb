"""What an animation of several sites records and draws: the picture of `render`, on shared axes."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from rrm_env.envs.batch import Batch
from rrm_env.envs.network_picture import NetworkPicture
from rrm_env.envs.snapshot import NetworkSnapshot, take_network_snapshot
from rrm_env.numerics.arrays import Array
from rrm_env.scenario.scenario import Scenario


class NetworkHistory(NamedTuple):
    """The last frame, and the mean reward up to it."""

    frame: int
    snapshot: NetworkSnapshot
    reward: float


class NetworkRecorder:
    """Follows a network frame by frame, and puts a history in `ready` after each `every` frames."""

    def __init__(self, every: int) -> None:
        self.ready: deque[NetworkHistory] = deque()
        self._every, self._frame, self._reward = every, 0, 0.0

    def add(self, batch: Batch) -> None:
        self._frame += 1
        self._reward += (batch.simulator.results.reward.sum() - self._reward) / self._frame
        if self._frame % self._every == 0:
            self.ready.append(
                NetworkHistory(self._frame, take_network_snapshot(batch.simulator), self._reward)
            )


class NetworkPanel:
    """Draws one scheduler's part of an animation. Its axes are scaled for all the `histories`."""

    def __init__(self, scenario: Scenario, histories: Sequence[NetworkHistory]) -> None:
        self._picture = NetworkPicture(scenario, max(one.snapshot.throughput_bps.max() for one in histories))

    def draw(self, history: NetworkHistory, title: str) -> Array:
        """A (HEIGHT, WIDTH, 3) uint8 image."""
        return self._picture.draw(history.snapshot, f"{title} after {history.frame} frames")
