"""A batch of cells that move through their episodes in step. It knows nothing of Gymnasium."""

import functools
from collections.abc import Sequence

import numpy as np

from rrm_env.arrays import Floats, Ints, Records
from rrm_env.cell import feasibility, state
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.frame import transmit
from rrm_env.cell.limits import check_size
from rrm_env.cell.packets import DELAY_BINS
from rrm_env.cell.queues import admit
from rrm_env.cell.report import Report, View
from rrm_env.cell.rules import ring_size, rules_of
from rrm_env.scenario.scenario import Scenario
from rrm_env.threads import Task, Threads
from rrm_env.world.streams import Streams
from rrm_env.world.world import World


class Simulator:
    """Fill `share` and `power`, by `accept` or directly, and call a `stepper`.

    It leaves the frame's results in `ledger` (cells, 5, K) and `totals` (cells, 2), which the next step
    overwrites.
    """

    def __init__(self, scenario: Scenario, cells: int = 1, threads: int = 1) -> None:
        check_size(scenario, cells, threads)
        self.scenario, self.rules, self.threads = scenario, rules_of(scenario), Threads(cells, threads)
        self.world = World(scenario, cells, self.threads)
        users, subchannels = scenario.users, scenario.cell.subchannels
        self.cells: Records = np.zeros(cells, state.CELL)
        self.users: Records = np.zeros((cells, users), state.USER)
        queued = users * self.world.eventful
        self.queues = state.Queues(
            np.zeros((cells, queued), state.FLOW),
            np.zeros((cells, queued, ring_size(scenario)), state.BURST),
            np.zeros((cells, queued, scenario.link.harq_processes * scenario.link.errors), state.BLOCK),
            np.zeros((cells, DELAY_BINS * self.world.eventful)),
        )
        self.share = np.zeros((cells, users, subchannels))
        self.power = np.zeros((cells, users, subchannels * (scenario.cell.power != "equal")))
        self.ledger, self.totals = np.zeros((cells, 5, users)), np.zeros((cells, 2))
        self.streams: Sequence[Streams] = ()
        self._booked, self._no_power = np.zeros((cells, subchannels)), np.zeros((cells, users, 0))
        world, bind = self.world, self.threads.bind
        # What the base station knows, in arrays that each step changes
        self.view = View(self.cells, self.users, world.reported, world.mean, self.queues.flows)
        traffic = (self.queues, world.events, world.reported) if world.eventful else None
        grants, results = (self.share, self.power), (self.ledger, self.totals)
        self._transmit = bind(
            transmit, self.rules, (self.cells, self.users, world.snr, *grants, *results, traffic)
        )
        self._admit = bind(admit, self.rules[:2], (self.cells, self.users, self.queues, world.events))

    def reset(self, streams: Sequence[Streams]) -> None:
        """Start an episode in every cell."""
        self.streams = streams
        self.world.reset(streams)
        profiles, power_w = self.rules.profiles, self.scenario.cell.power_w
        for array in (self.cells, self.users, self.queues.flows, self.queues.delays, self.ledger, self.share):
            array.view(np.uint8)[...] = 0
        self.cells["credit"], self.users["credit"] = power_w, power_w / len(profiles)
        self.users["offset"] = self.rules.setup["first_offset"]
        if self.world.eventful:  # every user comes by way of its first event
            self._admit()
        else:
            self.ledger[:, state.BACKLOG] = np.inf
            self.users["active"], self.users["queue"] = True, np.inf
            self.users["throughput"] = profiles["initial_bps"]
            self.users["level"] = profiles["initial_bps"] / profiles["unit_bps"]

    def accept(self, share: Floats, power: Floats | None) -> None:
        """Take an allocation, (cells, K, N), for the next step; a ValueError says why it is infeasible."""
        fault = feasibility.accept(
            self.rules.setup,
            self.cells,
            self.users,
            share,
            self._no_power if power is None else power,
            self.share,
            self.power,
            self._booked,
        )
        if fault[0] != feasibility.FEASIBLE:
            raise ValueError(feasibility.explain(fault, self.rules.setup[0], self.cells, self.users))

    def accept_owners(self, owner: Ints, watts: Floats) -> bool:
        """`accept` for whole subchannels, (cells, N), if they are plainly feasible; else nothing is taken."""
        return feasibility.accept_owners(self.rules.setup, self.cells, owner, watts, self.share, self.power)

    def stepper(self, before: Sequence[Task], after: Sequence[Task]) -> Task:
        """A call that runs one frame and moves on to the next, between other tasks of `threads`."""
        own = [self._transmit, self.world.show, *[self._admit] * self.world.eventful]
        return functools.partial(_step, self.world, self.threads.chain(*before, *own, *after))

    def report(self, batched: bool) -> Report:
        """A snapshot of what the base station knows."""
        cells, users, flows = (_copy(array) for array in (self.cells, self.users, self.queues.flows))
        snr, mean = self.world.reported.copy(), self.world.mean.copy()
        if self.world.eventful and not (active := users["active"]).all():
            snr[~active], mean[~active] = 0, 0  # the channel of an empty place is its next user's
        return Report(self.rules, View(cells, users, snr, mean, flows), batched)

    def last_allocation(self, cell: int = 0) -> Allocation:
        """What the last frame carried out in one cell."""
        share = self.share[cell].copy()
        return Allocation(share, self.power[cell] * (share > 0) if self.power.size else None)


def _step(world: World, frame: Task) -> None:
    world.prepare()
    frame()


def _copy(records: Records) -> Records:
    """`repeat` copies bytes, where `copy` would go field by field, which is many times slower."""
    return records.repeat(1, axis=0)
