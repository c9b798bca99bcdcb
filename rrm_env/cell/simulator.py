"""A batch of cells that move through their episodes together. It knows nothing of Gymnasium."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rrm_env.cell import state
from rrm_env.cell.allocation import Allocation, Owners, owners_of
from rrm_env.cell.config import config_of, ring_size
from rrm_env.cell.frame import SCRATCH_ROWS, run_frame
from rrm_env.cell.layout import Layout
from rrm_env.cell.limits import check_size
from rrm_env.cell.mac import feasibility
from rrm_env.cell.mac.packets import DELAY_BINS
from rrm_env.cell.mac.queues import admit
from rrm_env.cell.phy.interference import begin_with_equal_power, empty_coupling
from rrm_env.cell.report import Report, SiteState
from rrm_env.cell.state import Config, FrameResults, Grants, Queues, SchedulerState
from rrm_env.numerics.arrays import Floats, Records
from rrm_env.numerics.threads import BoundKernel, Threads, TypedKernel
from rrm_env.scenario.randomize import Randomize
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.streams import Streams
from rrm_env.world.world import World

_MOST_OFFSET_DB = 100
_SMALL_BYTES = 16_384  # below which copying twice is quicker than asking NumPy for a view


class Simulator:
    """Owns the arrays that the frame transition works on; `rrm_env.cell.state` describes them.

    To play a frame, fill `grants` (directly or by `accept`), call `world.draw_ahead()`, and run `run_frame`
    on each of the `threads`. That overwrites `results` and updates `scheduler_state`.

    There are `envs` environments, and None is a single one that users see without a batch axis. Every array
    has one row for each site of each environment, and `coupling` ties an environment's sites together.
    """

    def __init__(self, scenario: Scenario, envs: int | None = 1, threads: int = 1) -> None:
        count = 1 if envs is None else envs
        check_size(scenario, count, threads)
        self.scenario, self.config = scenario, config_of(scenario)
        self.layout = Layout(count, scenario.sites, batched=envs is not None)
        self.threads, cells = Threads(count, threads, scenario.sites), self.layout.cells
        self.world = world = World(scenario, cells, self.threads)
        self.streams: Sequence[Streams] = ()  # of each environment's episode; none before the first reset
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
        self.task_state: Records | None = None  # (cells, ...), if the task adds records to the reports
        self.coupling = empty_coupling(scenario, world.cross) if scenario.sites > 1 else None
        self._accept = TypedKernel(feasibility.accept)
        self._has_empty_slots = False  # whether the episodes can have any
        self._booked, self._no_power = np.zeros((cells, subchannels)), np.zeros((cells, users, 0))

        queues, scratch = self.queues if queued else None, np.zeros((cells, SCRATCH_ROWS, users))
        arrays = self.cells, self.users, self.coupling, queues, world.now, world.ahead, self.grants
        self.run_frame = self.bind(run_frame, (self.config,), (*arrays, self.results, scratch))

    def bind(
        self, kernel: Callable[..., Any], shared: tuple[Any, ...], per_cell: tuple[Any, ...]
    ) -> BoundKernel:
        """A function with its arguments, to run on this simulator's threads. `per_cell` have a cell axis."""
        return BoundKernel(kernel, shared, per_cell, self.threads)

    def reset(self, streams: Sequence[Streams], ranges: Sequence[Randomize | None] | None = None) -> None:
        """Start an episode in every environment. `ranges` replace `scenario.randomize` in each."""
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

    def accept(self, allocation: Allocation) -> None:
        """Take an allocation for the next frame. A ValueError says why it is malformed or infeasible."""
        per_cell, links = self.layout.per_cell, self.grants.share.shape[1:]
        offset_db = None if allocation.offset_db is None else self._checked_offsets(allocation.offset_db)
        if (owners := owners_of(allocation)) is None or not self._accept_owners(owners):
            setup, power = self.config.setup, self._no_power
            if (asked_power := allocation.power) is not None:
                power = per_cell(asked_power, "Allocation.power", "users, subchannels", links)
            share = per_cell(allocation.share, "Allocation.share", "users, subchannels", links)
            fault = self._accept.call(setup, self.cells, self.users, share, power, *self.grants, self._booked)
            if fault[0] != feasibility.FEASIBLE:
                raise ValueError(feasibility.explain(fault, setup[0], self.cells, self.users))
        if offset_db is not None:  # outer-loop link adaptation goes on from these
            self.users["offset"] = 10 ** (offset_db / 10)

    def _accept_owners(self, owners: Owners) -> bool:
        """Take an allocation of whole subchannels in its short form, if it is clearly feasible."""
        if owners.watts is None:
            return False
        owner, watts = owners.owner, owners.watts
        if not self.layout.has_cell_axis:
            owner, watts = owner[None], watts[None]
        fits = (*owner.shape[:-1], owners.users, owner.shape[-1]) == self.grants.share.shape
        return fits and feasibility.accept_owners(self.config.setup, self.cells, owner, watts, *self.grants)

    def _checked_offsets(self, offset_db: Floats) -> Floats:
        if not self.scenario.link.errors:
            raise ValueError(
                "Allocation.offset_db needs link.errors = true; without errors, the cell already picks the "
                "highest MCS that the true channel carries"
            )
        offset_db = self.layout.per_cell(offset_db, "Allocation.offset_db", "users", self.users.shape[1:])
        if not (np.abs(offset_db) <= _MOST_OFFSET_DB).all():
            raise ValueError(
                f"Allocation.offset_db must be from -{_MOST_OFFSET_DB} to {_MOST_OFFSET_DB} dB, and not NaN"
            )
        return offset_db

    def site_info(self, results: FrameResults) -> dict[str, Floats]:
        """What several sites add to `info`, with a row for each cell. `results` are those of the step."""
        if self.coupling is None:
            return {}
        sent_w, sinr = self.coupling.sent_w.copy(), self.coupling.sinr.copy()
        return {"site_reward": results.reward.copy(), "subchannel_power_w": sent_w, "sinr": sinr}

    def report(self, batched: bool) -> Report:
        """A snapshot of what the base station knows. That of several sites always has a cell axis."""
        cells, users = _copy(self.cells), _copy(self.users)
        flows = _copy(self.queues.flows) if self.world.has_events else self.scheduler_state.flows
        snr, mean_snr = self.world.now.reported_snr.copy(), self.world.now.mean_snr.copy()
        if self._has_empty_slots and not (active := users["active"]).all():
            snr[~active], mean_snr[~active] = 0, 0  # the channel of an empty UE slot is its next user's
        of_task = None if self.task_state is None else _copy(self.task_state)
        known = SchedulerState(cells, users, snr, mean_snr, flows)
        if self.coupling is None:
            return Report(self.config, known, batched, of_task)
        sites = SiteState(*self.coupling.reported, self.world.now.snr, self.coupling.cross.now)
        return Report(self.config, known, True, of_task, SiteState._make(array.copy() for array in sites))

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
