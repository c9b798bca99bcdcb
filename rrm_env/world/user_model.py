"""A user's channel or traffic model, in a form that can be copied and pickled."""

import copy
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from rrm_env.scenario.scenario import Scenario
from rrm_env.user_functions import call, name_of


class UserModel:
    """One episode of `model(scenario, rng)`, which returns a function `draw(frames)`.

    That function is usually a closure, which can be neither copied nor pickled. So a copy starts the model
    again from the same random state, and repeats the draws made so far.
    """

    def __init__(
        self, key: str, model: Callable[..., Any], scenario: Scenario, rng: np.random.Generator
    ) -> None:
        self.label = f"{key} ({name_of(model)})"
        self._model, self._scenario, self._rng = model, scenario, rng
        self._draw: Callable[[int], Any] | None = None
        self._drawn: Counter[int] = Counter()  # calls by their frame count; equal ones are consecutive

    def draw(self, frames: int) -> Any:
        """Return the model's values for the next frames, without checking them."""
        if self._draw is None:
            self._draw = self._start()
        values = call(self.label, self._draw, frames)
        self._drawn[frames] += 1
        return values

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_draw": None}

    def _start(self) -> Callable[[int], Any]:
        draw: Callable[[int], Any] = call(self.label, self._model, self._scenario, copy.deepcopy(self._rng))
        if not callable(draw):
            raise ValueError(f"{self.label} must return a function draw(frames), not {type(draw).__name__}")
        for frames in self._drawn.elements():
            draw(frames)
        return draw
