"""The observation of the energy task: one row for the whole cell."""

import math
from collections.abc import Sequence

import numpy as np

from rrm_env.cell.energy import UNIT_S
from rrm_env.cell.report import Report, kernel_inputs, task_state_of
from rrm_env.cell.simulator import Simulator
from rrm_env.cell.state import DEEP, LIGHT
from rrm_env.numerics.arrays import Ints, Records, Singles, record_type
from rrm_env.numerics.jit import leaf
from rrm_env.numerics.threads import BoundKernel
from rrm_env.scenario.energy import powers_of
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.observer import Observer
from rrm_env.tasks.energy.actions import SEND

# `_fill` defines them, and the manual says what they mean.
FEATURES = (
    "light_sleep", "deep_sleep", "waking", "wake_time", "sending", "idle_time", "sync_time",
    "backlogged", "backlog", "channel", "waiting_cost", "slack", "slack_ahead",
    "wake_margin", "light_margin", "deep_margin", "next_arrival", "load", "loss",
)  # fmt: skip
_ROW = record_type(**dict.fromkeys(FEATURES, np.float32))


class SleepObserver(Observer):
    """Its size does not depend on the number of users, so one agent fits any."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        assert scenario.energy is not None
        idle_cost = scenario.energy.price * powers_of(scenario.energy).micro * scenario.cell.frame_s / UNIT_S
        columns = np.array([(column, FEATURES.index(name)) for column, name in self.built_in], np.int64)
        self._constants = float(scenario.step_frames), idle_cost, columns.reshape(-1, 2)

    @staticmethod
    def known_features(scenario: Scenario) -> Sequence[str]:
        return FEATURES

    @staticmethod
    def row_names(scenario: Scenario) -> tuple[str, ...]:
        return ("cell",)

    def fill(self, report: Report, rows: Singles) -> None:
        setup = kernel_inputs(report)[0].setup
        _observe(setup, *self._constants, task_state_of(report), np.zeros(len(rows), _ROW), rows)

    def bound_to(self, simulator: Simulator, rows: Singles) -> BoundKernel:
        arrays = simulator.task_state, np.zeros(len(rows), _ROW), rows
        return simulator.bind(_observe, (simulator.config.setup, *self._constants), arrays)


@leaf
def _observe(
    setups: Records,
    step: float,
    idle_cost: float,
    columns: Ints,
    status: Records,
    named: Records,
    rows: Singles,
) -> None:
    """`columns` pairs each column of `rows` with its place in FEATURES. `named` is scratch."""
    _fill(setups, step, idle_cost, status, named)
    values = named.view(np.float32)
    for b in range(len(rows)):
        for i in range(len(columns)):
            rows[b, 0, columns[i, 0]] = values[b * len(FEATURES) + columns[i, 1]]


@leaf
def _fill(setups: Records, step: float, idle_cost: float, status: Records, named: Records) -> None:
    """`step` is the frames of a step, and `idle_cost` the price of one frame of micro sleep."""
    light, deep = setups[0].wake_frames[LIGHT], setups[0].wake_frames[DEEP]
    for b in range(len(status)):
        own, row = status[b], named[b]
        row.light_sleep, row.deep_sleep, row.waking = own.sleep == LIGHT, own.sleep == DEEP, own.waking > 0
        row.wake_time = own.wake / deep
        row.sending = own.action == SEND
        row.idle_time = math.tanh(own.idle / deep)
        row.sync_time = math.tanh(own.sync / (2 * deep))
        row.backlogged = own.packets > 0
        row.backlog = own.work / (own.work + step)
        row.channel = math.tanh(2 * math.log(own.usual_work / own.work)) if own.work > 0.0 else 0.0
        row.waiting_cost = (
            own.waiting_cost / (own.waiting_cost + idle_cost) if own.waiting_cost > 0.0 else 0.0
        )
        row.slack = math.tanh(own.slack / deep)
        row.slack_ahead = math.tanh(own.slack_ahead / deep)
        # A margin is above 0 if the cell can wait for one more step, and still wake in time from that state.
        row.wake_margin = math.tanh((own.slack_ahead - step - own.wake) / (2 * step))
        row.light_margin = math.tanh((own.slack_ahead - step - light) / (2 * step))
        row.deep_margin = math.tanh((own.slack_ahead - step - deep) / (2 * step))
        row.next_arrival = math.tanh(own.next_arrival / (4 * step))
        row.load = math.tanh(2 * own.load)
        row.loss = math.tanh(own.loss)
