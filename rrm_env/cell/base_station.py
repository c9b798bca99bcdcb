"""What a base station keeps and decides, whether its cell is simulated or measured."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rrm_env.cell import state
from rrm_env.cell.allocation import Allocation, Owners, owners_of
from rrm_env.cell.config import config_of
from rrm_env.cell.layout import Layout
from rrm_env.cell.mac import feasibility
from rrm_env.cell.mac.packets import DELAY_BINS
from rrm_env.cell.state import Config, FrameResults, Grants, Queues, SchedulerState
from rrm_env.numerics.arrays import Floats, Records, Singles
from rrm_env.numerics.threads import BoundKernel, Threads, TypedKernel
from rrm_env.scenario.scenario import Scenario

_MOST_OFFSET_DB = 100
_SMALL_BYTES = 16_384  # below which copying twice is quicker than asking NumPy for a view


class BaseStation:
    """Owns the arrays of a batch of cells, which `rrm_env.cell.state` describes. A subclass updates them.

    Args:
        snr, mean_snr: The arrays in which the channel reports will arrive.
        bursts: The size of each user's ring buffer. With 0, there are no queues.

    Attributes:
        task_state: Records that the task's controller may keep. Every report has a copy.
    """

    def __init__(
        self,
        scenario: Scenario,
        layout: Layout,
        threads: Threads,
        snr: Singles,
        mean_snr: Singles,
        bursts: int,
    ) -> None:
        self.scenario, self.config, self.layout, self.threads = scenario, config_of(scenario), layout, threads
        cells, users, subchannels, link = (
            layout.cells,
            scenario.users,
            scenario.cell.subchannels,
            scenario.link,
        )
        self.cells: Records = np.zeros(cells, state.CELL)
        self.users: Records = np.zeros((cells, users), state.USER)
        queued = users if bursts else 0
        self.queues = Queues(
            flows=np.zeros((cells, queued), state.FLOW),
            bursts=np.zeros((cells, queued, bursts), state.BURST),
            failed_blocks=np.zeros(
                (cells, queued, link.harq_processes if link.errors and not link.pipelined else 0),
                state.FAILED_BLOCK,
            ),
            delays=np.zeros((cells, DELAY_BINS if queued else 0)),
        )
        self.grants = empty_grants(self.config, cells)
        self.results = FrameResults(np.zeros((cells, 5, users)), np.zeros(cells), np.zeros(cells))
        flows = self.queues.flows if queued else np.zeros((cells, users), state.FLOW)
        free = np.ones((cells, subchannels), bool)
        self.scheduler_state = SchedulerState(self.cells, self.users, snr, mean_snr, flows, free)
        self.task_state: Records | None = None
        self._accept = TypedKernel(feasibility.accept)
        self._booked, self._no_power = np.zeros((cells, subchannels)), np.zeros((cells, users, 0))

    def bind(
        self, kernel: Callable[..., Any], shared: tuple[Any, ...], per_cell: tuple[Any, ...]
    ) -> BoundKernel:
        """A function with its arguments, to run on this simulator's threads. `per_cell` have a cell axis."""
        return BoundKernel(kernel, shared, per_cell, self.threads)

    def clear(self) -> None:
        """Forget every user and the past, and give the power budget of one frame."""
        queues, power_w = self.queues, self.scenario.cell.power_w
        for array in (
            self.cells,
            self.users,
            queues.flows,
            queues.delays,
            self.results.per_user,
            self.grants.share,
        ):
            array.view(np.uint8)[...] = 0
        self.cells["credit"], self.users["credit"] = power_w, power_w / self.users.shape[1]
        self.users["offset"] = self.config.setup["first_offset"]
        if (known := self.scheduler_state).users is not self.users:
            known.users[:], known.flows[:] = self.users, queues.flows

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
            self.scheduler_state.users["offset"] = 10 ** (offset_db / 10)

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

    def last_allocation(self, cell: int = 0) -> Allocation:
        """What the last frame carried out in one cell."""
        share, power = self.grants.share[cell].copy(), self.grants.power[cell]
        return Allocation(share, power * (share > 0) if power.size else None)


def empty_grants(config: Config, cells: int) -> Grants:
    """Grants that allocate nothing."""
    shape = cells, len(config.profiles), config.setup["subchannels"][0]
    equal = config.setup["power_rule"][0] == state.EQUAL
    return Grants(np.zeros(shape), np.zeros((*shape[:2], 0) if equal else shape))


def copy_records(records: Records) -> Records:
    """It copies bytes, where `copy` would go field by field, which is many times slower."""
    small = records.nbytes < _SMALL_BYTES
    copied = bytearray(records.tobytes()) if small else np.frombuffer(records, np.uint8).copy()
    return np.ndarray(records.shape, records.dtype, copied)
