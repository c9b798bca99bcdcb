"""Carries out the action: the cell sleeps or wakes, and a named scheduler serves the users while it sends."""

import numpy as np

from rrm_env.cell.allocation import Decision
from rrm_env.cell.base_station import BaseStation
from rrm_env.cell.mac.schedulers import SCHEDULERS, schedule_cell
from rrm_env.cell.phy.sleep import pass_frame
from rrm_env.cell.state import AWAKE, Config, Grants, SchedulerState
from rrm_env.numerics.arrays import Floats, Records
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.numerics.vectors import clear
from rrm_env.tasks.base.controller import Controller
from rrm_env.tasks.base.modes import ActionMode
from rrm_env.tasks.energy.actions import HOLD, SEND
from rrm_env.tasks.energy.status import ARRIVALS, STATUS, describe_cells, note_arrivals, periods_of


class SleepController(Controller):
    """An `Allocation` counts as the action "send". It wakes the cell, and is void until then."""

    def __init__(self, simulator: BaseStation, mode: ActionMode, action: Floats) -> None:
        super().__init__(simulator, mode, action)
        scenario, config, state = simulator.scenario, simulator.config, simulator.scheduler_state
        assert scenario.energy is not None
        simulator.task_state = self._status = status = np.zeros(len(action), STATUS)
        self._arrivals = arrivals = np.zeros(simulator.users.shape, ARRIVALS)
        self._periods = periods_of(scenario)
        bind, grants, scheduler = (
            simulator.bind,
            simulator.grants,
            SCHEDULERS.index(scenario.energy.scheduler),
        )
        self.decode = [bind(_serve, (config, scheduler), (state, status, grants))]
        self.before_frame = [bind(_sleep_or_wake, (config.setup,), (state, status, arrivals, grants.share))]
        self.summarise = [bind(describe_cells, (config,), (state, simulator.queues.bursts, arrivals, status))]

    def reset(self) -> None:
        self._status.fill(0)
        self._arrivals.fill(0)
        self._arrivals["period"] = self._periods

    def begin_step(self, decision: Decision | None) -> None:
        self._status["action"] = self.action[:, 0] if decision is None else SEND


@kernel
def _serve(config: Config, scheduler: int, state: SchedulerState, status: Records, grants: Grants) -> None:
    """Fill the grants of the next frame, at equal power."""
    for b in range(len(status)):
        clear(grants.share[b])
        if status[b].action == SEND and state.cells[b].sleep == AWAKE and _has_data(state.users[b]):
            schedule_cell(config, scheduler, state, b, grants)


@leaf
def _sleep_or_wake(
    setups: Records, state: SchedulerState, status: Records, arrivals: Records, share: Floats
) -> None:
    for b in range(len(status)):
        cell, own = state.cells[b], status[b]
        note_arrivals(state.users[b], state.flows[b], arrivals[b], cell.frame)
        pass_frame(setups[0], cell, max(own.action - HOLD, AWAKE), share[b])
        sends = own.action == SEND and cell.power_state == AWAKE and _has_data(state.users[b])
        own.idle = 0 if sends else own.idle + 1


@leaf
def _has_data(users: Records) -> bool:
    for k in range(len(users)):  # noqa: SIM110 (Numba cannot compile a generator)
        if users[k].queue > 0.0:
            return True
    return False
