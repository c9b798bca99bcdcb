"""A base station whose state comes from measurements."""

import numpy as np

from rrm_env.cell.base_station import BaseStation, copy_records
from rrm_env.cell.config import ring_size
from rrm_env.cell.layout import Layout
from rrm_env.cell.measured.frame import begin_frame, end_frame
from rrm_env.cell.measured.record import MEASUREMENT
from rrm_env.cell.state import SchedulerState
from rrm_env.numerics.arrays import Records
from rrm_env.numerics.threads import Threads
from rrm_env.scenario.scenario import Scenario

_LEAST_BURSTS = 256  # A real queue can hold packets for longer than the scenario's would.


class MeasuredStation(BaseStation):
    """One cell. Fill `measurements` and the `grants` that were sent, and run `end_frame`.

    Then put the new channel reports in `scheduler_state`, and run `begin_frame`.
    """

    def __init__(self, scenario: Scenario) -> None:
        users, subchannels = scenario.users, scenario.cell.subchannels
        snr, mean_snr = np.zeros((1, users, subchannels), np.float32), np.zeros((1, users), np.float32)
        bursts = max(ring_size(scenario), _LEAST_BURSTS)
        super().__init__(scenario, Layout(1, 1, batched=False), Threads(1), snr, mean_snr, bursts)
        self.measurements: Records = np.zeros((1, users), MEASUREMENT)
        self.rounding = np.ones(1)
        self.knows_grants, silent = np.zeros(1, bool), np.zeros((1, users))
        known, comes_and_goes = (
            (self.scheduler_state, self.queues),
            np.array([bool(g.stay) for g in scenario.members]),
        )
        frame = (
            self.grants,
            self.knows_grants,
            self.measurements,
            silent,
            self.results,
            np.zeros((1, 2, users)),
        )
        self.end_frame = self.bind(end_frame, (self.config,), (*known, *frame))
        self.begin_frame = self.bind(
            begin_frame, (self.config, comes_and_goes, self.rounding), (*known, self.measurements, silent)
        )

    def snapshot(self) -> SchedulerState:
        """A copy of `scheduler_state`, for a report."""
        cells, users, snr, mean_snr, flows, free = self.scheduler_state
        return SchedulerState(
            copy_records(cells),
            copy_records(users),
            snr.copy(),
            mean_snr.copy(),
            copy_records(flows),
            free.copy(),
        )
