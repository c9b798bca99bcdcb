"""The observation of power control: a row for each subchannel of a site."""

from collections.abc import Sequence

import numpy as np

from rrm_env.cell.phy.interference import site_offsets
from rrm_env.cell.report import Report, kernel_inputs_for, site_state
from rrm_env.cell.simulator import Simulator
from rrm_env.numerics.arrays import Singles
from rrm_env.numerics.threads import BoundKernel
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.observer import Observer
from rrm_env.tasks.power.features import ALL, observe_subchannels, subchannel_feature_names


class SubchannelObserver(Observer):
    """Under `full`, a row ends with every user's value on that subchannel."""

    row_kind, full_kind, row_letter = "subchannels", "users", "N"
    free_defaults = True  # they only follow `network.neighbours`

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._columns = np.full(self.width, -1, np.int64)
        for column, name in self.built_in:
            self._columns[column] = subchannel_feature_names().index(name)
        self._columns[len(self.names) :] = ALL + np.arange(self.width - len(self.names))

    @staticmethod
    def known_features(scenario: Scenario) -> Sequence[str]:
        return subchannel_feature_names()

    @classmethod
    def default_features(cls, scenario: Scenario) -> tuple[str, ...]:
        return subchannel_feature_names(scenario.network.neighbours)

    def bound_to(self, simulator: Simulator, rows: Singles) -> BoundKernel:
        assert simulator.coupling is not None
        arrays = simulator.scheduler_state, simulator.coupling.others, simulator.coupling.reported, rows
        return simulator.bind(observe_subchannels, (simulator.config, self._columns), arrays)

    def fill(self, report: Report, rows: Singles) -> None:
        config, state = kernel_inputs_for(self.scenario, report)
        reported, others = site_state(report).reported, site_offsets(report.sites, report.cells)
        observe_subchannels(config, self._columns, state, others, reported, rows)
