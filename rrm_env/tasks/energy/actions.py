"""`action="sleep"`: whether the base station sends, holds its data back, or sleeps."""

import numpy as np

from rrm_env.cell.report import Report
from rrm_env.numerics.arrays import Array
from rrm_env.tasks.base.modes import OneChoiceMode, Scheduler

SEND, HOLD, LIGHT_SLEEP, DEEP_SLEEP = range(4)


class SleepMode(OneChoiceMode):
    """Discrete (4): 0 sends, 1 holds the data back in micro sleep, 2 is light sleep, and 3 is deep sleep.

    A sleeping cell starts to wake at 0 or 1. It stays in deep sleep at 2.
    """

    choices = 4
    choice_name = "a choice (send, hold, light sleep or deep sleep)"

    def encode(self, scheduler: Scheduler, report: Report) -> Array:
        """A scheduler of users sends whenever it grants anything, and never sleeps."""
        return np.where(scheduler.decide(report).share.any(axis=(1, 2)), SEND, HOLD)
