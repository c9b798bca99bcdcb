"""When each of a group's places is taken.

A place stays reserved for the whole of a stay, even if its user is served and leaves early. So who
arrives, and when, does not depend on the policy.
"""

import numpy as np

from rrm_env.arrays import Ints
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.users import Group, Stay


class Stays:
    """Numbers the stays in each place 1, 2, 3, ..., with 0 between them."""

    def __init__(self, scenario: Scenario, group: Group, stay: Stay, rng: np.random.Generator) -> None:
        self._rng, self._fixed = rng, group.leaves_when_done
        self._away, self._stay = stay.away_s / scenario.cell.frame_s, stay.stay_s / scenario.cell.frame_s
        # long enough that no report of the last user is still on its way when the next one comes
        self._least_away = scenario.feedback.delay_frames + scenario.feedback.period_frames
        # An episode starts with calls in progress, but with no file half sent.
        busy = 0.0 if self._fixed else self._stay / (self._stay + self._away)
        self._taken = rng.random(group.users) < busy
        self._number = self._taken.astype(np.int64)
        self._left = [self._length(taken) for taken in self._taken]

    def draw(self, frames: int) -> Ints:
        """The stay in each place in the next frames, (frames, users)."""
        numbers = np.zeros((frames, len(self._left)), np.int64)
        for place, end in enumerate(self._left):
            start = 0
            while True:
                numbers[start:end, place] = self._number[place] * self._taken[place]
                if end >= frames:
                    break
                self._taken[place] ^= True
                self._number[place] += self._taken[place]
                start, end = end, end + self._length(self._taken[place])
            self._left[place] = end - frames
        return numbers

    def _length(self, taken: bool) -> int:
        if not taken:
            return max(round(self._rng.exponential(self._away)), self._least_away)
        return max(round(self._stay if self._fixed else self._rng.exponential(self._stay)), 1)
