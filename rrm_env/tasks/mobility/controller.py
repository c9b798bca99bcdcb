"""Configures event A3 or commands handovers, as the decision says. A named scheduler serves the users."""

import math

import numpy as np

from rrm_env.cell.allocation import Decision
from rrm_env.cell.base_station import BaseStation
from rrm_env.cell.handover.procedure import prepare
from rrm_env.cell.handover.state import NEVER, Handovers
from rrm_env.cell.mac.schedulers import SCHEDULERS, schedule_cell
from rrm_env.cell.simulator import Simulator
from rrm_env.cell.state import Config, Grants, SchedulerState
from rrm_env.numerics.arrays import Floats, Ints, Records
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.numerics.vectors import clear
from rrm_env.tasks.base.controller import Controller
from rrm_env.tasks.base.modes import ActionMode
from rrm_env.tasks.mobility.actions import OffsetsMode, Steering
from rrm_env.tasks.mobility.status import STATUS, describe_users
from rrm_env.world.geometry import per_user

_LOAD_S = 1.0  # the time constant of a cell's load


class HandoverController(Controller):
    """Under an `Allocation`, event A3 hands the users over as the scenario configures it, with no offsets."""

    def __init__(self, simulator: BaseStation, mode: ActionMode, action: Floats) -> None:
        super().__init__(simulator, mode, action)
        assert isinstance(simulator, Simulator)
        scenario, config, state = simulator.scenario, simulator.config, simulator.scheduler_state
        assert simulator.mobility is not None
        assert simulator.coupling is not None
        assert scenario.handover is not None
        self._mobility, coupling, envs = simulator.mobility, simulator.coupling, simulator.layout.envs
        simulator.task_state = self._status = np.zeros((envs, scenario.users), STATUS)
        bind, scheduler = simulator.bind, SCHEDULERS.index(scenario.handover.scheduler)
        self.decode = [bind(_serve, (config, scheduler), (state, simulator.grants))]
        load_weight = min(scenario.cell.frame_s / _LOAD_S, 1.0)
        self.before_frame = [bind(_average_loads, (load_weight,), (state, coupling.sectors.serving))]
        arrays = state, coupling, self._mobility.state, np.zeros((envs, 3, scenario.cells)), self._status
        self.summarise = [bind(describe_users, (config, per_user(scenario, "speed_mps")), arrays)]

    def reset(self) -> None:
        self.simulator.cells["load"] = (self.simulator.users["queue"] > 0).sum(axis=1)

    def check(self, decision: Decision) -> int | None:
        if not isinstance(decision, Steering):
            return super().check(decision)
        for values, needed in ((decision.offsets_db, self.simulator.cells), (decision.choices, self._status)):
            if values is not None and values.shape != needed.shape:
                raise ValueError("this decision was made for another number of networks, cells or users")
        return decision.frames

    def begin_step(self, decision: Decision | None) -> None:
        if decision is None and isinstance(self.mode, OffsetsMode):
            decision = Steering(offsets_db=self.mode.offsets_db(self.action))
        elif decision is None:
            decision = Steering(choices=self.action.astype(np.int64))
        elif not isinstance(decision, Steering):
            decision = Steering()
        mobility, cells = self._mobility, self.simulator.cells
        cells["offset_db"] = 0.0 if decision.offsets_db is None else decision.offsets_db
        mobility.state.triggers[:] = decision.trigger or mobility.usual_trigger
        if decision.choices is not None:
            _command(mobility.timing, decision.choices, self._status, mobility.state, cells["frame"][0])


@kernel
def _serve(config: Config, scheduler: int, state: SchedulerState, grants: Grants) -> None:
    """Fill the grants of the next frame, at equal power."""
    for b in range(len(state.cells)):
        clear(grants.share[b])
        schedule_cell(config, scheduler, state, b, grants)


@leaf
def _average_loads(weight: float, state: SchedulerState, serving: Ints) -> None:
    for cell in state.cells:
        cell.load *= 1.0 - weight
    for env in range(len(serving)):
        for k in range(serving.shape[1]):
            b = env * (len(state.cells) // len(serving)) + serving[env, k]
            state.cells[b].load += weight * (state.users[b, k].queue > 0.0)


@leaf
def _command(timings: Records, choices: Ints, status: Records, handovers: Handovers, frame: int) -> None:
    """Switch event A3 off, and start the handover of each connected user who chooses another cell."""
    for env in range(len(choices)):
        handovers.triggers[env].margin_db = math.inf
        for k in range(choices.shape[1]):
            ue, own = handovers.ues[env, k], status[env, k]
            ue.entered = NEVER
            if choices[env, k] > 0 and own.connected:
                prepare(timings[0], ue, own.cell[choices[env, k]], frame)
