"""When the sessions of users who come and go start and end.

Such a group has a fixed number of UE slots. Each is empty, then holds one user's session, then is empty
again. It is reserved for the whole session, even if its user is served and leaves early. So who arrives, and
when, does not depend on the policy.
"""

import numpy as np

from rrm_env.numerics.arrays import Ints
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.users import Group, Stay


class Sessions:
    """Numbers the sessions in each UE slot 1, 2, 3, ..., with 0 between them."""

    def __init__(self, scenario: Scenario, group: Group, stay: Stay, rng: np.random.Generator) -> None:
        self._rng, self._fixed = rng, group.leaves_when_done
        self._away, self._duration = stay.away_s / scenario.cell.frame_s, stay.stay_s / scenario.cell.frame_s
        # long enough that no CSI report of the last user is still on its way when the next one comes
        self._least_away = scenario.feedback.delay_frames + scenario.feedback.period_frames
        # An episode starts with calls in progress, but with no file half sent.
        busy = 0.0 if self._fixed else self._duration / (self._duration + self._away)
        self._taken: list[bool] = (rng.random(group.users) < busy).tolist()
        self._number = [int(taken) for taken in self._taken]
        self._left = [self._length(taken) for taken in self._taken]

    def draw(self, frames: int) -> Ints:
        """The session in each UE slot in the next frames, (frames, users)."""
        numbers = np.zeros((frames, len(self._left)), np.int64)
        for k, end in enumerate(self._left):
            start = 0
            while True:
                if self._taken[k]:
                    numbers[start:end, k] = self._number[k]
                if end >= frames:
                    break
                self._taken[k] = not self._taken[k]
                if self._taken[k]:
                    self._number[k] += 1
                start, end = end, end + self._length(self._taken[k])
            self._left[k] = end - frames
        return numbers

    def _length(self, taken: bool) -> int:
        if not taken:
            return max(round(self._rng.exponential(self._away)), self._least_away)
        return max(round(self._duration if self._fixed else self._rng.exponential(self._duration)), 1)
