"""The baselines that decide when a base station sends, and how deeply it sleeps."""

from typing import Any, Literal

import numpy as np

from rrm_env.baselines import ActingPolicy, key, register
from rrm_env.cell.config import config_of
from rrm_env.cell.energy import UNIT_S
from rrm_env.cell.report import Report, task_state_of
from rrm_env.cell.state import DEEP, LIGHT
from rrm_env.numerics.arrays import Array
from rrm_env.scenario.energy import powers_of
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
    """The cell sleeps as deeply and as long as its deadlines allow, and sends early only if that pays.

        spare = slack_ahead - caution x due work - one step
        gain  = patience_s x waiting cost + price x (energy to send the backlog) x (channel - threshold)
        send if spare - margin_s < the time to wake, or if gain > price x (wake_energy, or frame_energy)
        else take the deepest sleep whose wake-up fits in spare, and whose saving is worth its risk

    `slack_ahead` is how long the cell can stay silent and still meet the deadlines of the queued packets, and
    of those that the users' periods announce. The waiting cost is the utility that users without a deadline
    lose by waiting, and they rule out deep sleep. `channel` is the present rate over the usual one. It counts
    for one step, and not in deep sleep, as it will have changed by then. Data always joins the
    synchronisation signals.

    Source: ours.
    """

    needs = (_can_sleep,)
    tunable = ("margin_s", "caution", "patience_s", "threshold", "wake_energy", "frame_energy", "risk")

    class Parameters(ActingPolicy.Parameters):
        margin_s: float = key("The seconds by which it wakes earlier than it must.", 0.004, ge=0, le=1e3)
        caution: float = key("The part of the work that it adds for a worse channel.", 0.9, ge=0, le=100)
        patience_s: float = key("The waiting that it expects to save by sending now.", 0.008, ge=1e-6, le=1e3)
        threshold: float = key("The channel from which sending early saves energy.", 0.65, ge=0, le=10)
        wake_energy: float = key("The energy that it charges for an early wake-up.", 60.0, ge=1e-3, le=1e9)
        frame_energy: float = key("The same for sending early while it is awake.", 50.0, ge=1e-3, le=1e9)
        risk: float = key(
            "The utility that unforeseen packets cost in each frame, for each second that a wake-up takes.",
            0.3,
            ge=1e-6,
            le=1e9,
        )

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        assert scenario.energy is not None
        powers, own, frame_s = powers_of(scenario.energy), self.parameters, scenario.cell.frame_s
        self._wake_frames = config_of(scenario).setup["wake_frames"][0]
        per_power = scenario.energy.price * frame_s / UNIT_S  # the price of a relative power of 1 for a frame
        self._sending_cost = per_power * (powers.active - powers.light.power)
        self._early_costs = scenario.energy.price * np.array(
            [own.frame_energy, own.wake_energy, own.wake_energy]
        )
        costs = per_power * np.array([powers.micro, powers.light.power, powers.deep.power])
        self._deepest = int(np.argmin(costs + own.risk * frame_s * self._wake_frames))

    def choose(self, report: Report) -> Array:
        status, own, step = task_state_of(report), self.parameters, self.scenario.step_frames
        work, waiting_cost, frame_s = status["work"], status["waiting_cost"], self.scenario.cell.frame_s
        spare = status["slack_ahead"] - own.caution * status["due_work"] - step
        channel = status["usual_work"] / np.maximum(work, 1e-300)
        of_channel = self._sending_cost * np.minimum(work, step) * (channel - own.threshold)
        gain = own.patience_s / frame_s * waiting_cost + np.where(status["sleep"] == DEEP, 0.0, of_channel)
        pays = (gain >= self._early_costs[status["sleep"]]) | (status["sync"] < step)
        sends = (spare - own.margin_s / frame_s < status["wake"]) | (pays & (work > 0))
        fitting = np.searchsorted(self._wake_frames[1:], spare, side="right")
        depth = np.minimum(fitting, np.where(waiting_cost > 0, min(self._deepest, LIGHT), self._deepest))
        return np.where(sends, SEND, HOLD + depth)
