"""A batch of cells that move through their episodes together. It knows nothing of Gymnasium."""

from collections.abc import Sequence

import numpy as np

from rrm_env.cell import state
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.config import config_of, ring_size
from rrm_env.cell.frame import SCRATCH_ROWS, run_frame
from rrm_env.cell.limits import check_size
from rrm_env.cell.mac import feasibility
from rrm_env.cell.mac.packets import DELAY_BINS
from rrm_env.cell.mac.queues import admit
from rrm_env.cell.phy.interference import begin_with_equal_power, empty_coupling
from rrm_env.cell.report import Report, SiteState
from rrm_env.cell.state import Config, FrameResults, Grants, Queues, SchedulerState
from rrm_env.numerics.arrays import Floats, Ints, Records
from rrm_env.numerics.threads import BoundKernel, Threads
from rrm_env.scenario.randomize import Randomize
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.streams import Streams
from rrm_env.world.world import World

_SMALL_BYTES = 16_384  # below which copying twice is quicker than asking NumPy for a view


class Simulator:
    """Owns the arrays that the frame transition works on; `rrm_env.cell.state` describes them.

    To play a frame, fill `grants` (directly or by `accept`), call `world.draw_ahead()`, and run `run_frame`
    on each of the `threads`. That overwrites `results` and updates `scheduler_state`.

    With several sites, `cells` and the streams count networks. Every array then has one row for each site
    on its cell axis, and `coupling` ties the rows of a network together.
    """

    def __init__(self, scenario: Scenario, cells: int = 1, threads: int = 1) -> None:
        check_size(scenario, cells, threads)
        self.scenario, self.config, self.threads = (
            scenario,
            config_of(scenario),
            Threads(cells, threads, scenario.sites),
        )
        cells *= scenario.sites
        self.world = world = World(scenario, cells, self.threads)
        self.streams: Sequence[Streams] = ()  # of each cell's episode; none before the first reset
        users, subchannels, link = scenario.users, scenario.cell.subchannels, scenario.link
        self.cells: Records = np.zeros(cells, state.CELL)
        self.users: Records = np.zeros((cells, users), state.USER)
        queued = users if world.has_events else 0
        self.queues = Queues(
            flows=np.zeros((cells, queued), state.FLOW),
            bursts=np.zeros((cells, queued, ring_size(scenario)), state.BURST),
            failed_blocks=np.zeros(
                (cells, queued, link.harq_processes if link.errors else 0), state.FAILED_BLOCK
            ),
            delays=np.zeros((cells, DELAY_BINS if queued else 0)),
        )
        self.grants = empty_grants(self.config, cells)
        self.results = FrameResults(np.zeros((cells, 5, users)), np.zeros(cells), np.zeros(cells))
        flows = self.queues.flows if queued else np.zeros((cells, users), state.FLOW)
        self.scheduler_state = SchedulerState(
            self.cells, self.users, world.now.reported_snr, world.now.mean_snr, flows
        )
        self.slice_counters: Records | None = None  # (cells, S), if a batch divides the band into slices
        self.coupling = empty_coupling(scenario, world.cross) if scenario.sites > 1 else None
        self._has_empty_slots = False  # whether the episodes can have any
        self._booked, self._no_power = np.zeros((cells, subchannels)), np.zeros((cells, users, 0))

        queues, scratch = self.queues if queued else None, np.zeros((cells, SCRATCH_ROWS, users))
        # The arguments of `run_frame` after its coupling
        self.frame_arrays = queues, world.now, world.ahead, self.grants, self.results, scratch
        arrays = self.cells, self.users, self.coupling, *self.frame_arrays
        self.run_frame = BoundKernel(run_frame, (self.config,), arrays, self.threads)

    def reset(self, streams: Sequence[Streams], ranges: Sequence[Randomize | None] | None = None) -> None:
        """Start an episode in every cell. `ranges` replace `scenario.randomize`, cell by cell."""
        self.streams, sites = streams, range(self.scenario.sites)
        if self.coupling is None:
            self.world.reset(streams, ranges)
        else:
            of_sites = [one._replace(site=site) for one in streams for site in sites]
            self.world.reset(of_sites, [one for one in ranges or () for _ in sites])
            begin_with_equal_power(self.config.setup, self.coupling, self.world.now, self.world.ahead)
            self.coupling.sent_w[:], self.coupling.sinr[:], self.coupling.sinr_counts[:] = 0, 0, 0
        profiles, power_w, queues = self.config.profiles, self.scenario.cell.power_w, self.queues
        for array in (
            self.cells,
            self.users,
            queues.flows,
            queues.delays,
            self.results.per_user,
            self.grants.share,
        ):
            array.view(np.uint8)[...] = 0
        self._has_empty_slots = self.world.has_events and (
            self.scenario.has_sessions or any(self.world.conditions)
        )
        self.cells["credit"], self.users["credit"] = power_w, power_w / len(profiles)
        self.users["offset"] = self.config.setup["first_offset"]
        if self.world.has_events:
            admit(self.config, self.users, queues, self.world.now.events, 0)  # the first sessions start
        else:
            self.results.per_user[:, state.BACKLOG] = np.inf
            self.users["active"], self.users["queue"] = True, np.inf
            self.users["throughput"] = profiles["initial_bps"]
            self.users["level"] = profiles["initial_bps"] / profiles["unit_bps"]
        for b, conditions in enumerate(self.world.conditions):
            if conditions is not None:
                absent = self.users["absent"][b] = ~conditions.present
                self.users["active"][b, absent], self.users["queue"][b, absent] = False, 0.0
                self.results.per_user[b, state.BACKLOG, absent] = 0.0

    def accept(self, share: Floats, power: Floats | None) -> None:
        """Take an allocation, (cells, K, N), for the next frame. A ValueError says why it is infeasible."""
        setup, power = self.config.setup, self._no_power if power is None else power
        fault = feasibility.accept(setup, self.cells, self.users, share, power, *self.grants, self._booked)
        if fault[0] != feasibility.FEASIBLE:
            raise ValueError(feasibility.explain(fault, setup[0], self.cells, self.users))

    def accept_owners(self, owner: Ints, watts: Floats) -> bool:
        """`accept` for whole subchannels, (cells, N), if they are clearly feasible; else nothing is taken."""
        return feasibility.accept_owners(self.config.setup, self.cells, owner, watts, *self.grants)

    def set_offsets(self, offset_db: Floats) -> None:
        """Replace the offsets of outer-loop link adaptation, (cells, K). The loop goes on from them."""
        self.users["offset"] = 10 ** (offset_db / 10)

    def report(self, batched: bool) -> Report:
        """A snapshot of what the base station knows. That of several sites always has a cell axis."""
        cells, users = _copy(self.cells), _copy(self.users)
        flows = _copy(self.queues.flows) if self.world.has_events else self.scheduler_state.flows
        snr, mean_snr = self.world.now.reported_snr.copy(), self.world.now.mean_snr.copy()
        if self._has_empty_slots and not (active := users["active"]).all():
            snr[~active], mean_snr[~active] = 0, 0  # the channel of an empty UE slot is its next user's
        slices = None if self.slice_counters is None else _copy(self.slice_counters)
        known = SchedulerState(cells, users, snr, mean_snr, flows)
        if self.coupling is None:
            return Report(self.config, known, batched, slices)
        sites = SiteState(*self.coupling.reported, self.world.now.snr, self.coupling.cross.now)
        return Report(self.config, known, True, slices, SiteState._make(array.copy() for array in sites))

    def last_allocation(self, cell: int = 0) -> Allocation:
        """What the last frame carried out in one cell."""
        share, power = self.grants.share[cell].copy(), self.grants.power[cell]
        return Allocation(share, power * (share > 0) if power.size else None)


def empty_grants(config: Config, cells: int) -> Grants:
    """Grants that allocate nothing."""
    shape = cells, len(config.profiles), config.setup["subchannels"][0]
    equal = config.setup["power_rule"][0] == state.EQUAL
    return Grants(np.zeros(shape), np.zeros((*shape[:2], 0) if equal else shape))


def _copy(records: Records) -> Records:
    """It copies bytes, where `copy` would go field by field, which is many times slower."""
    small = records.nbytes < _SMALL_BYTES
    copied = bytearray(records.tobytes()) if small else np.frombuffer(records, np.uint8).copy()
    return np.ndarray(records.shape, records.dtype, copied)
