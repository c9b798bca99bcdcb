"""The observations of the mobility task: a row for each user of the network, or one for each cell."""

import math
from collections import namedtuple
from collections.abc import Sequence
from typing import Any

import numpy as np

from rrm_env.cell.phy.link import spectral_efficiency
from rrm_env.cell.report import Report, kernel_inputs
from rrm_env.cell.simulator import Simulator
from rrm_env.numerics.arrays import Bools, Floats, Ints, Record, Records, Singles
from rrm_env.numerics.jit import inline, kernel
from rrm_env.numerics.threads import BoundKernel
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.observer import Observer
from rrm_env.tasks.mobility.actions import MOST_OFFSET_DB, status_of
from rrm_env.tasks.mobility.status import CANDIDATES, cell_price

# The kernels below define them, and the manual says what they mean.
OF_USER = ("connected", "t310", "link", "stay", "speed")
OF_CANDIDATE = ("sinr", "change", "load", "lead", "gain")  # The serving cell has only the first three.
USER_FEATURES = (
    *OF_USER,
    *(f"{name}_0" for name in OF_CANDIDATE[:3]),
    *(f"{name}_{rank}" for rank in range(1, CANDIDATES) for name in OF_CANDIDATE),
)
CELL_FEATURES = (
    "load", "offset", "neighbour_load", "neighbour_offset", "sinr", "speed", "at_risk",
    "leaving", "joining", "leaving_gain", "joining_gain",
)  # fmt: skip

_AT: Any = namedtuple("_AT", CELL_FEATURES)(*range(len(CELL_FEATURES)))
_USER_WIDTH, _CELL_WIDTH = len(USER_FEATURES), len(CELL_FEATURES)
_FIRST, _EACH = len(OF_USER), len(OF_CANDIDATE)
_EDGE_DB = 3.0  # A user is at the edge of a cell that is within this of its own, with the offsets.
_SPEED_MPS, _SINR_DB = 20.0, 30.0  # the scales of those features


class MobilityObserver(Observer):
    """No row depends on the number of users or cells, so one agent fits any network."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        known = self.known_features(scenario)
        pairs = [(column, known.index(name)) for column, name in self.built_in]
        self._columns = np.array(pairs, np.int64).reshape(-1, 2)
        self._observe = _observe_cells if self.row_names(scenario) else _observe_users

    @staticmethod
    def known_features(scenario: Scenario) -> Sequence[str]:
        return CELL_FEATURES if scenario.action == "offsets" else USER_FEATURES

    @staticmethod
    def row_names(scenario: Scenario) -> tuple[str, ...]:
        return ("cell",) if scenario.action == "offsets" else ()

    def fill(self, report: Report, rows: Singles) -> None:
        config, state = kernel_inputs(report)
        self._observe(config.setup, self._columns, state.cells, status_of(report), rows)

    def bound_to(self, simulator: Simulator, rows: Singles) -> BoundKernel:
        shared = simulator.config.setup, self._columns
        return simulator.bind(self._observe, shared, (simulator.cells, simulator.task_state, rows))

    def rows_in_use(self, report: Report) -> Bools:
        return super().rows_in_use(report) if self.row_names(self.scenario) else status_of(report)["active"]


@kernel
def _observe_users(setups: Records, columns: Ints, cells: Records, status: Records, rows: Singles) -> None:
    """`columns` pairs each column of `rows` with its place in USER_FEATURES."""
    setup, values = setups[0], np.empty(_USER_WIDTH)
    for env in range(len(status)):
        usual = _usual_load(setup, cells, env)
        for k in range(status.shape[1]):
            own, place = status[env, k], _FIRST
            values[0], values[1], values[2] = own.connected, own.t310, own.link_db / _SINR_DB
            values[3], values[4] = _squashed(own.stay_s), math.tanh(own.speed_mps / _SPEED_MPS)
            staying = _worth(setup, own, 0)
            for i in range(CANDIDATES):
                values[place], values[place + 1] = own.sinr_db[i] / _SINR_DB, _squashed(own.change_db[i] / 5)
                values[place + 2] = _relative(own.others[i], usual)
                if i > 0:
                    values[place + 3] = own.lead_db[i] / _SINR_DB
                    values[place + 4] = _squashed(_worth(setup, own, i) - staying)
                place += _EACH if i > 0 else 3
            _copy(values, own.active, columns, rows[env, k])


@kernel
def _observe_cells(setups: Records, columns: Ints, cells: Records, status: Records, rows: Singles) -> None:
    """The same for CELL_FEATURES. A cell's neighbours are its users' best other cells, and the reverse."""
    setup = setups[0]
    sums, served, pairs = np.empty((setup.sites, _CELL_WIDTH)), np.empty(setup.sites), np.empty(setup.sites)
    for env in range(len(status)):
        network, usual = cells[env * setup.sites : (env + 1) * setup.sites], _usual_load(setup, cells, env)
        for cell in range(setup.sites):
            served[cell] = pairs[cell] = 0.0
            for i in range(_CELL_WIDTH):
                sums[cell, i] = 0.0
        for own in status[env]:
            if own.active:
                _add_user(setup, network, usual, own, sums, pairs)
                served[own.cell[0]] += 1.0
        for cell in range(setup.sites):
            values = sums[cell]
            values[_AT.load] = _relative(network[cell].load, usual)
            values[_AT.offset] = network[cell].offset_db / MOST_OFFSET_DB
            for i in (_AT.neighbour_load, _AT.neighbour_offset):
                values[i] /= max(pairs[cell], 1.0)
            for i in (_AT.sinr, _AT.speed, _AT.at_risk):
                values[i] /= max(served[cell], 1.0)
            for i in (_AT.leaving, _AT.joining, _AT.leaving_gain, _AT.joining_gain):
                values[i] = _squashed(2 * values[i] / usual)
            _copy(values, True, columns, rows[env * setup.sites + cell, 0])


@inline
def _add_user(
    setup: Record, network: Records, usual: float, own: Record, sums: Floats, pairs: Floats
) -> None:
    serving, best, most = own.cell[0], 1, -math.inf
    for i in range(1, CANDIDATES):
        lead_db = own.lead_db[i] + network[own.cell[i]].offset_db
        if lead_db > most:
            best, most = i, lead_db
    other = own.cell[best]
    for cell, neighbour in ((serving, other), (other, serving)):
        pairs[cell] += 1.0
        sums[cell, _AT.neighbour_load] += _relative(network[neighbour].load, usual)
        sums[cell, _AT.neighbour_offset] += network[neighbour].offset_db / MOST_OFFSET_DB
    sums[serving, _AT.sinr] += own.sinr_db[0] / _SINR_DB
    sums[serving, _AT.speed] += math.tanh(own.speed_mps / _SPEED_MPS)
    sums[serving, _AT.at_risk] += own.t310 or not own.connected
    if most - network[serving].offset_db > -_EDGE_DB:
        gain = _worth(setup, own, best) - _worth(setup, own, 0)
        sums[serving, _AT.leaving] += 1.0
        sums[other, _AT.joining] += 1.0
        sums[serving, _AT.leaving_gain] += gain
        sums[other, _AT.joining_gain] += gain


@inline
def _worth(setup: Record, own: Record, i: int) -> float:
    """ln of the user's rate in a candidate cell at an equal share, less that cell's price over its weight."""
    efficiency = spectral_efficiency(setup, 10.0 ** (own.sinr_db[i] / 10.0), 1.0) + 1e-3
    price = cell_price(own.others[i], own.others_weight[i]) / (own.weight + 1e-300)
    return float(math.log(efficiency / (own.others[i] + 1.0)) - min(price, 1e3))


@inline
def _usual_load(setup: Record, cells: Records, env: int) -> float:
    total = 0.0
    for b in range(env * setup.sites, (env + 1) * setup.sites):
        total += cells[b].load
    return float(max(total / setup.sites, 1e-3))


@inline
def _relative(load: float, usual: float) -> float:
    return (load - usual) / (load + usual)


@inline
def _squashed(value: float) -> float:
    return value / (1.0 + abs(value))


@inline
def _copy(values: Floats, in_use: bool, columns: Ints, row: Singles) -> None:
    for i in range(len(columns)):
        row[columns[i, 0]] = min(max(values[columns[i, 1]], -1.0), 1.0) if in_use else 0.0
