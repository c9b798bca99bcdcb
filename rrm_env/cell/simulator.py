"""A batch of cells that move through their episodes together. It knows nothing of Gymnasium."""

from collections.abc import Sequence

import numpy as np

from rrm_env.cell import state
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.base_station import BaseStation, copy_records
from rrm_env.cell.config import ring_size
from rrm_env.cell.energy import EnergyMeter
from rrm_env.cell.frame import SCRATCH_ROWS, run_frame
from rrm_env.cell.handover.mobility import Mobility
from rrm_env.cell.layout import Layout
from rrm_env.cell.limits import check_size
from rrm_env.cell.mac.known import prepare_decision
from rrm_env.cell.mac.queues import admit
from rrm_env.cell.phy.interference import begin_with_equal_power, empty_coupling
from rrm_env.cell.phy.sectors import strongest_neighbours
from rrm_env.cell.report import Report, SiteState
from rrm_env.cell.state import Coupling, FrameResults, Grants, Pipeline, SchedulerState
from rrm_env.numerics.arrays import Array, Bools
from rrm_env.numerics.threads import Threads
from rrm_env.scenario.randomize import Randomize
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.streams import Streams
from rrm_env.world.world import World


class Simulator(BaseStation):
    """A base station in a simulated world.

    To play a frame, fill `grants` (directly or by `accept`), call `world.draw_ahead()`, and run `run_frame`
    on each of the `threads`. That overwrites `results` and updates `scheduler_state`.

    There are `envs` environments, and None is a single one that users see without a batch axis. Every array
    has one row for each cell of each environment, and `coupling` ties an environment's cells together. If
    there is a `mobility`, its stage must follow each frame.
    """

    def __init__(self, scenario: Scenario, envs: int | None = 1, threads: int = 1) -> None:
        count = 1 if envs is None else envs
        check_size(scenario, count, threads)
        layout = Layout(count, scenario.cells, batched=envs is not None)
        workers = Threads(count, threads, scenario.cells)
        self.world = world = World(scenario, layout.cells, workers)
        bursts = ring_size(scenario) if world.has_events else 0
        super().__init__(scenario, layout, workers, world.now.reported_snr, world.now.mean_snr, bursts)
        self.streams: Sequence[Streams] = ()  # of each environment's episode; none before the first reset
        self.coupling = empty_coupling(scenario, world) if scenario.sites > 1 else None
        self._has_empty_slots = False  # whether the episodes can have any

        queues, scratch = (
            self.queues if bursts else None,
            np.zeros((layout.cells, SCRATCH_ROWS, scenario.users)),
        )
        self.pipeline = self._make_pipeline() if scenario.link.pipelined else None
        arrays = self.cells, self.users, self.coupling, queues, self.pipeline, self.scheduler_state
        arrays_of_frame = world.now, world.ahead, self._grants_on_air(), self.results, scratch
        self.run_frame = self.bind(run_frame, (self.config,), (*arrays, *arrays_of_frame))
        self.meter = None if scenario.energy is None else EnergyMeter(self, scenario.energy)
        self.mobility = None
        if scenario.handover is not None and self.coupling is not None:
            self.mobility = Mobility(self, self.coupling, world)

    def _make_pipeline(self) -> Pipeline | None:
        """Give the scheduler a state of its own, and return the arrays between that and the truth."""
        known, link = self.scheduler_state, self.scenario.link
        own = {name: np.zeros_like(getattr(known, name)) for name in ("users", "flows", "mean_snr")}
        self.scheduler_state = known._replace(**own)
        cells, users = known.users.shape
        blocks = cells, users, link.harq_processes
        return Pipeline(
            senders=np.zeros((cells, users), state.SENDER),
            processes=np.zeros(blocks, state.PROCESS),
            shares=np.zeros((*blocks, self.scenario.cell.subchannels)),
            reports=np.zeros((*blocks, known.snr.shape[2]), np.float32),
            outcomes=np.zeros((cells, link.ack_delay_frames + 1, 5, users)),
        )

    def _grants_on_air(self) -> Grants:
        """The grants that `run_frame` transmits itself."""
        return self.grants

    def reset(self, streams: Sequence[Streams], ranges: Sequence[Randomize | None] | None = None) -> None:
        """Start an episode in every environment. `ranges` replace `scenario.randomize` in each."""
        self.streams, sites = streams, range(self.scenario.cells)
        if self.coupling is None:
            self.world.reset(streams, ranges)
        else:
            of_sites = [one._replace(site=site) for one in streams for site in sites]
            self.world.reset(of_sites, [one for one in ranges or () for _ in sites])
            if self.scenario.sectorised:
                self._attach_users(self.coupling)
            begin_with_equal_power(self.config.setup, self.coupling, self.world.now, self.world.ahead)
        self.clear()
        profiles = self.config.profiles
        self._has_empty_slots = self.scenario.sectorised or (
            self.world.has_events and (self.scenario.has_sessions or any(self.world.conditions))
        )
        if self.world.has_events:
            admit(self.config, self.users, self.queues, self.world.now.events, 0)  # the first sessions start
        else:
            served = self._serving() if self.scenario.sectorised else True
            self.users["active"] = served
            self.users["queue"] = self.results.per_user[:, state.BACKLOG] = np.where(served, np.inf, 0.0)
            self.users["throughput"] = profiles["initial_bps"] * served
            self.users["level"] = profiles["initial_bps"] / profiles["unit_bps"] * served
        for b, conditions in enumerate(self.world.conditions):
            if conditions is not None:
                absent = self.users["absent"][b] = ~conditions.present
                self.users["active"][b, absent], self.users["queue"][b, absent] = False, 0.0
                self.results.per_user[b, state.BACKLOG, absent] = 0.0
        if self.pipeline is not None:
            for array in self.pipeline:
                array.view(np.uint8)[...] = 0
            prepare_decision(self.config, self.scheduler_state, self.pipeline, self.users, self.queues)
        if self.mobility is not None:
            self.mobility.reset()
        if self.coupling is not None:
            self.coupling.sent_w[:], self.coupling.sinr[:], self.coupling.sinr_counts[:] = 0, 0, 0

    def _attach_users(self, coupling: Coupling) -> None:
        """Give each user of a sectorised network its strongest cell, and each cell its neighbours."""
        mean_snr = self.layout.by_env(self.world.now.mean_snr)
        coupling.sectors.serving[:] = mean_snr.argmax(axis=1)
        coupling.others[:], coupling.back[:] = strongest_neighbours(mean_snr)
        self.world.now.events.fill(0)

    def _serving(self) -> Bools:
        """(cells, K) in a sectorised network, whether a cell is a user's serving cell."""
        assert self.coupling is not None
        is_own = self.coupling.sectors.serving[:, None] == np.arange(self.layout.sites)[:, None]
        return np.reshape(is_own, self.users.shape)

    def last_allocation(self, cell: int = 0) -> Allocation:
        """What the last frame carried out in one cell, with the retransmissions of a pipelined link."""
        allocation = super().last_allocation(cell)
        if self.pipeline is not None:
            blocks = self.pipeline.processes[cell]
            repeated = (blocks["retries"] > 0) & (blocks["frame"] == self.cells["frame"][cell] - 1)
            allocation.share[:] += (self.pipeline.shares[cell] * repeated[:, :, None]).sum(axis=1)
        return allocation

    def close(self) -> None:
        """End any process that plays the episodes. The next reset starts anew."""

    def site_info(self, results: FrameResults) -> dict[str, Array]:
        """What several sites add to `info`, with a row for each cell. `results` are those of the step."""
        if self.coupling is None:
            return {}
        sent_w, sinr = self.coupling.sent_w.copy(), self.coupling.sinr.copy()
        info: dict[str, Array] = {
            "site_reward": results.reward.copy(),
            "subchannel_power_w": sent_w,
            "sinr": sinr,
        }
        if self.scenario.sectorised:
            info["serving"] = self.users["active"].copy()
        return info | self.mobility.info() if self.mobility else info

    def report(self, batched: bool) -> Report:
        """A snapshot of what the base station knows. That of several sites always has a cell axis."""
        cells, users, snr, mean_snr, flows, free = self.scheduler_state
        cells, users, snr, mean_snr = copy_records(cells), copy_records(users), snr.copy(), mean_snr.copy()
        if self.world.has_events:  # without queues, these never change
            flows, free = copy_records(flows), free.copy()
        if self._has_empty_slots and not (active := users["active"]).all():
            snr[~active], mean_snr[~active] = 0, 0  # the channel of an empty UE slot is its next user's
        of_task = None if self.task_state is None else copy_records(self.task_state)
        known = SchedulerState(cells, users, snr, mean_snr, flows, free)
        if self.coupling is None:
            return Report(self.config, known, batched, of_task)
        coupling, unmeasured = self.coupling, np.zeros((len(cells), 0))
        measured_db = self.mobility.state.measured.filtered_db if self.mobility else unmeasured
        neighbours = coupling.others, coupling.back
        cross = coupling.cross.now[:, :0] if self.scenario.sectorised else coupling.cross.now
        sites = SiteState(*coupling.reported, self.world.now.snr, cross, *neighbours, measured_db)
        return Report(self.config, known, True, of_task, SiteState._make(array.copy() for array in sites))
