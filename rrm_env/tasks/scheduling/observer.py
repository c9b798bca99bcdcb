"""The observation of scheduling: a row for each user, of its features and, under `full`, its channel."""

from collections.abc import Sequence

import numpy as np

from rrm_env.cell.phy.link import spectral_efficiencies
from rrm_env.cell.report import Report, kernel_inputs_for
from rrm_env.cell.simulator import Simulator
from rrm_env.cell.state import Config, SchedulerState
from rrm_env.numerics.arrays import Bools, Floats, Record, Records, Singles, record_type
from rrm_env.numerics.jit import inline, leaf, switch
from rrm_env.numerics.threads import BoundKernel
from rrm_env.numerics.vectors import mean_of
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.observer import GROUP, Observer
from rrm_env.tasks.scheduling.features import FEATURES, CellView, to_db_over_60

SCRATCH_ROWS = 4

# What one column of the observation holds. Unused indices are -1: all of them, for a user's function.
COLUMN = record_type(usual=np.int64, optional=np.int64, group=np.int64, subchannel=np.int64)

# The optional features are compiled only for a scenario that has one, which shortens the first wait.
USUAL = [name for name, feature in FEATURES.items() if feature.default]
OPTIONAL = [name for name in FEATURES if name not in USUAL]
_compute_usual = switch([FEATURES[name].compute for name in USUAL])
_compute_optional = switch([FEATURES[name].compute for name in OPTIONAL])


class UserObserver(Observer):
    """The kernel `observe` fills the rows. `features.py` defines the columns."""

    row_kind, full_kind, row_letter = "users", "subchannels", "K"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._columns = columns = np.full(self.width, -1, COLUMN)
        groups = [GROUP + group.name for group in scenario.groups]
        for kind, known in (("usual", USUAL), ("optional", OPTIONAL), ("group", groups)):
            for column, name in self.built_in:
                if name in known:
                    columns[kind][column] = known.index(name)
        columns["subchannel"][len(self.names) :] = range(self.width - len(self.names))
        self._optional = True if (columns["optional"] >= 0).any() else None

    @staticmethod
    def known_features(scenario: Scenario) -> Sequence[str]:
        return [*FEATURES, *(GROUP + group.name for group in scenario.groups)]

    @classmethod
    def default_features(cls, scenario: Scenario) -> tuple[str, ...]:
        names = [name for name, one in FEATURES.items() if one.default and one.default(scenario)]
        if len({(group.traffic, group.utility) for group in scenario.groups}) > 1:
            names += [GROUP + group.name for group in scenario.groups]
        return tuple(names)

    def bound_to(self, simulator: Simulator, rows: Singles) -> BoundKernel:
        arrays = simulator.scheduler_state, np.zeros((len(rows), SCRATCH_ROWS, self.rows)), rows
        return simulator.bind(observe, (simulator.config, self._columns, self._optional), arrays)

    def fill(self, report: Report, rows: Singles) -> None:
        config, state = kernel_inputs_for(self.scenario, report)
        scratch = np.empty((len(rows), SCRATCH_ROWS, self.rows))
        observe(config, self._columns, self._optional, state, scratch, rows)

    def rows_in_use(self, report: Report) -> Bools:
        return report.active


@leaf
def observe(
    config: Config,
    columns: Records,
    optional: bool | None,
    state: SchedulerState,
    scratch: Floats,
    rows: Singles,
) -> None:
    """Fill `rows`, (cells, K, columns). `scratch` is (cells, SCRATCH_ROWS, K).

    `optional` is None unless a column holds an optional feature. The compiler then leaves those out.
    """
    setup = config.setup[0]
    for b in range(len(rows)):
        users, snr = state.users[b], state.snr[b]
        wideband_snr, efficiency, values = scratch[b, 0], scratch[b, 1], scratch[b, 2]
        for k in range(len(users)):
            wideband_snr[k] = (mean_of(snr[k]) if snr.shape[1] > 1 else snr[k, 0]) * setup.equal_w
        spectral_efficiencies(setup, users, wideband_snr, efficiency)
        view = CellView(
            setup=setup,
            profiles=config.profiles,
            tables=config.tables,
            cell=state.cells[b],
            users=users,
            flows=state.flows[b],
            snr=snr,
            mean_snr=state.mean_snr[b],
            wideband_snr=wideband_snr,
            efficiency=efficiency,
            scratch=scratch[b, 3],
        )
        for index in range(len(columns)):
            _compute_column(columns[index], optional, view, values)
            for k in range(len(users)):
                rows[b, k, index] = min(max(values[k], -1.0), 1.0) if users[k].active else 0.0


@inline
def _compute_column(column: Record, optional: bool | None, view: CellView, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = 0.0
    if optional is not None:
        _compute_optional(column.optional, view, out)
    if column.usual >= 0:
        _compute_usual(column.usual, view, out)
    elif column.group >= 0:
        for k in range(len(out)):
            out[k] = view.profiles[k].group == column.group
    elif column.subchannel >= 0:
        for k in range(len(out)):
            view.scratch[k] = view.snr[k, min(column.subchannel, view.snr.shape[1] - 1)] * view.setup.equal_w
        to_db_over_60(view.scratch, out)
