"""The baselines that decide when a base station sends, and how deeply it sleeps."""

from typing import Any, Literal

import numpy as np

from rrm_env.baselines import ActingPolicy, key, register
from rrm_env.cell.config import config_of
from rrm_env.cell.report import Report, task_state_of
from rrm_env.cell.state import AWAKE
from rrm_env.numerics.arrays import Array
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.energy.actions import DEEP_SLEEP, HOLD, LIGHT_SLEEP, SEND

_RESTS = {"micro": HOLD, "light": LIGHT_SLEEP, "deep": DEEP_SLEEP}


def _can_sleep(scenario: Scenario) -> str | None:
    return None if scenario.action == "sleep" else "a cell that can sleep, as in action='sleep'"


@register("always-on")
class AlwaysOn(ActingPolicy):
    """The cell sends all data at once, and its only rest is micro sleep.

        action = send

    Source: the baseline of 3GPP TR 38.864.
    """

    needs = (_can_sleep,)

    def choose(self, report: Report) -> Array:
        return np.full(report.cells, SEND)


@register("sleep-timer")
class SleepTimer(ActingPolicy):
    """The cell sleeps more deeply the longer it has been idle, and wakes for any data.

        action = send if any data waits, else deep sleep after deep_s of idle time, or light after light_s

    Source: the inactivity timer, as in discontinuous reception.
    """

    needs = (_can_sleep,)
    tunable = ("light_s", "deep_s")

    class Parameters(ActingPolicy.Parameters):
        light_s: float = key("The idle seconds before light sleep.", 0.01, ge=0, le=1e6)
        deep_s: float = key("The idle seconds before deep sleep.", 0.05, ge=0, le=1e6)

    def choose(self, report: Report) -> Array:
        status, own = task_state_of(report), self.parameters
        idle_s = (status["idle"] + 1e-9) * self.scenario.cell.frame_s
        rest = np.where(idle_s >= own.deep_s, DEEP_SLEEP, np.where(idle_s >= own.light_s, LIGHT_SLEEP, SEND))
        return np.where(status["packets"] > 0, SEND, rest)


@register("n-policy")
class NPolicy(ActingPolicy):
    """The cell sleeps when its buffers are empty, wakes when N packets wait, and then sends until empty.

        action = send if packets >= N, or if any wait and the cell is up; else sleep at one fixed depth

    The cell is up if it was sending, or is awake for its synchronisation signals. With Poisson arrivals, a
    fixed rate and a linear cost of delay, the best N and depth are optimal.

    Source: Yadin and Naor, "Queueing systems with a removable service station", 1963.
    """

    needs = (_can_sleep,)
    tunable = ("depth", "threshold")

    class Parameters(ActingPolicy.Parameters):
        threshold: float = key("N, the packets for which the cell wakes.", 1.0, ge=1, le=1e6)
        depth: Literal["micro", "light", "deep"] = key("The depth of its sleep.", "light")

    def choose(self, report: Report) -> Array:
        status, own = task_state_of(report), self.parameters
        is_up = (status["action"] == SEND) | (status["sync"] < self.scenario.step_frames)
        sends = status["packets"] >= np.where(is_up, 1, own.threshold)
        return np.where(sends, SEND, _RESTS[own.depth])


@register("just-in-time")
class JustInTime(ActingPolicy):
    """Sleeps as deeply and as long as the deadlines allow, and then sends everything at once.

    Source: ours.
    """

    needs = (_can_sleep,)
    tunable = ("margin", "caution", "fill", "patience", "deep_margin")

    class Parameters(ActingPolicy.Parameters):
        margin: float = key("", 1.0, ge=-20, le=1e3)
        caution: float = key("", 0.3, ge=0, le=10)
        fill: float = key("", 0.5, ge=0.001, le=100)
        patience: float = key("", 1, ge=0.001, le=1e3)
        deep_margin: float = key("", 5, ge=-20, le=1e3)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        _, self._light, self._deep = config_of(scenario).setup["wake_frames"][0]

    def choose(self, report: Report) -> Array:
        status, own, step = task_state_of(report), self.parameters, self.scenario.step_frames
        time = status["slack_ahead"] - own.margin - own.caution * status["due_work"] - step
        awake = status["sleep"] == AWAKE
        sends = (time < status["wake"]) | (status["waiting_cost"] > 0)
        sends |= (status["wake"] < step) & (status["work"] > own.fill)
        rest = np.where(time >= self._deep + own.deep_margin, DEEP_SLEEP, LIGHT_SLEEP)
        rest = np.where(awake & (time < self._light), HOLD, rest)
        return np.where(sends, SEND, rest)
