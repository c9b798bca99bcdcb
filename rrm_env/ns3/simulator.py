"""A simulator whose link is ns-3's. Our world gives it the channels and packets, and our reward scores it."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np

from rrm_env.cell.allocation import Allocation
from rrm_env.cell.base_station import empty_grants
from rrm_env.cell.mac.harq import adapt_offset
from rrm_env.cell.mac.packets import deliver, discard
from rrm_env.cell.phy.transport_block import block_mcs
from rrm_env.cell.simulator import Simulator
from rrm_env.cell.state import DROPPED, SERVED, Grants, Queues
from rrm_env.envs.external import ExternalCell
from rrm_env.ns3 import build
from rrm_env.ns3.child import Child
from rrm_env.ns3.limits import PACKET_BYTES, carrier
from rrm_env.ns3.policies import LeftToNs3, Settings
from rrm_env.numerics.arrays import Floats, Records, Singles
from rrm_env.numerics.jit import leaf
from rrm_env.scenario.randomize import Randomize
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.streams import Streams

_STATUS = 7  # the values that ns-3 reports for each user before its CQIs; see cell.cc
_REORDERING_MS = 23  # RLC waits a little longer for a block than its three retransmissions take.


class Ns3Simulator(Simulator):
    """One cell. The scheduler's state is that of an `ExternalCell`, which sees only ns-3's base station.

    Our own queues follow what ns-3's users receive. Nothing is granted in them, so `run_frame` only drops the
    late packets, and gives the utilities and the next arrivals.
    """

    def __init__(self, scenario: Scenario, envs: int | None = None, threads: int = 1) -> None:
        if envs not in (None, 1):
            raise ValueError(f"ns-3 plays one episode at a time, not {envs}")
        self._carrier, self._program = carrier(scenario), build.program()
        self._cell = ExternalCell(scenario)
        super().__init__(scenario, envs)
        self._score_frame, self.run_frame = self.run_frame, self.bind(self._play_frame, (), ())
        self._child: Child | None = None
        self._running = self._asked = Settings()  # the scheduler that ns-3 has, and that of the next frame

    def _make_pipeline(self) -> None:
        self.scheduler_state = self._cell._station.scheduler_state

    def _grants_on_air(self) -> Grants:
        return empty_grants(self.config, 1)

    def reset(self, streams: Sequence[Streams], ranges: Sequence[Randomize | None] | None = None) -> None:
        super().reset(streams, ranges)
        self._start(Settings())

    def close(self) -> None:
        if self._child is not None:
            self._child.close()

    def accept(self, allocation: Allocation) -> None:
        if not isinstance(allocation, LeftToNs3):
            return super().accept(allocation)
        if self.cells["frame"][0] > 0 and allocation.settings != self._running:
            raise ValueError(f"{allocation.name} cannot take over within an episode; call reset() first")
        self._asked = allocation.settings
        self.grants.share[:] = 0

    def _start(self, settings: Settings) -> None:
        """Run a new ns-3 up to the first decision."""
        self.close()
        scenario, profiles, (blocks, group_size) = self.scenario, self.config.profiles, self._carrier
        options = {
            "users": scenario.users,
            "resourceBlocks": blocks,
            "groupSize": group_size,
            "errors": int(scenario.link.errors),
            "wideband": int(scenario.feedback.wideband),
            "reorderingMs": _REORDERING_MS,
            "RngRun": self.streams[0].of("errors").integers(1, 2**31),
        }
        words = [f"--{name}={value}" for name, value in options.items()]
        self._child, self._running = Child([str(self._program), *words, *settings.options]), settings
        self._asked = Settings()
        self._cell.reset()
        self._outcomes = collections.deque([np.zeros((2, scenario.users))] * scenario.link.ack_delay_frames)
        try:
            is_full = profiles["full_buffer"] & self.users["active"][0]
            guaranteed_bps = settings.guaranteed_bps or np.zeros(scenario.users)
            self._child.write(
                np.column_stack([is_full, profiles["deadline"], guaranteed_bps]),
                self._snr(self.world.now.snr[0]),
            )
            self._read_outcomes(self._child)
            self._measure(self._child)
        except BaseException:
            self.close()
            raise

    def _play_frame(self) -> None:
        asked, self._asked = self._asked, Settings()
        if asked != self._running and self.cells["frame"][0] == 0:
            self._start(asked)
        child = self._child
        assert child is not None
        try:
            if asked != self._running:
                raise ValueError("a scheduler of ns-3 began this episode, and must also finish it")
            frame, ahead = self.cells["frame"][0], self.world.ahead.snr[0]
            child.write(*self._decision(), self._snr(ahead[(frame + 1) % len(ahead)]))
            sent = Allocation(self.grants.share[0].copy())
            subchannels = self._read_outcomes(child)
            self._score_frame.on_thread[0]()
            self.results.power_w[0] = watts = subchannels * self.scenario.cell.equal_power_w
            self.cells["airtime"] += subchannels
            self.cells["energy"] += watts
            # The base station can tell these from the ACKs, once those have arrived.
            self._outcomes.append(self.results.per_user[0, [SERVED, DROPPED]])
            delivered, dropped = self._outcomes.popleft()
            self._measure(child, delivered_bits=delivered, dropped_bits=dropped, sent=sent)
        except BaseException:
            self.close()
            raise
        if frame + 1 == self.scenario.frames:
            self.close()

    def _snr(self, per_watt: Singles) -> Floats:
        snr: Floats = np.broadcast_to(
            per_watt * np.float64(self.scenario.cell.equal_power_w), self.grants.share.shape[1:]
        )
        return snr

    def _decision(self) -> tuple[Floats, Floats]:
        """Each subchannel's owner, and each user's CQI for its block. Unusable grants are left out."""
        known, share, cqis = self.scheduler_state, self.grants.share[0], np.zeros(self.scenario.users)
        share *= known.free[0] & (known.users["queue"][0, :, None] > 0)
        _choose_mcs(self.config.setup, known.users[0], known.snr[0], share, cqis)
        return np.where(share.any(axis=0), share.argmax(axis=0), -1), cqis

    def _read_outcomes(self, child: Child) -> int:
        """Deliver the packets that the users received in the last frame. Returns the subchannels it used."""
        packets = child.read(int(child.read(1)[0]), 4)
        _receive(self.queues, packets, self.cells["frame"][0])
        flows, users = self.queues.flows[0], self.scenario.users
        flows["first_transmissions"], flows["first_failures"] = child.read(users, 2).T
        owners = child.read(self.scenario.cell.subchannels)
        self.grants.share[0] = owners == np.arange(users)[:, None]  # for pictures, with the retransmissions
        return int((owners >= 0).sum())

    def _measure(self, child: Child, **since_last: Any) -> None:
        """Hand ns-3 the packets that arrive, and measure what its base station then knows."""
        flows, rings, users = self.queues.flows[0], self.queues.bursts[0], self.scenario.users
        newest = rings[np.arange(users), (flows["head"] + flows["bursts"] - 1) % rings.shape[1]]
        packets = newest["packets"] * ((flows["bursts"] > 0) & (newest["frame"] == self.cells["frame"][0]))
        size = np.rint((newest["end"] - newest["start"]) / 8 / newest["packets"].clip(min=1))
        child.write(np.column_stack([packets, size.clip(min=PACKET_BYTES[0])]))
        free = child.read(self.scenario.cell.subchannels)
        status = child.read(users, _STATUS + len(free))
        queue, delay, head, in_flight, ready, acks, nacks = status[:, :_STATUS].T
        self._cell.measure(
            cqi=status[:, _STATUS:],
            queue_bits=8 * queue,
            delay_s=delay * self.scenario.cell.frame_s,
            head_bits=8 * head,
            in_flight_bits=8 * in_flight,
            active=self.users["active"][0],
            ready=ready,
            free=free,
            **since_last,
        )
        if self.scenario.link.errors:
            _adapt_offsets(self.config.setup, self.scheduler_state.users[0], acks.copy(), nacks.copy())


@leaf
def _choose_mcs(setups: Records, users: Records, snr: Singles, share: Floats, cqis: Floats) -> None:
    for k in range(len(users)):
        cqis[k] = block_mcs(setups[0], snr[k], users[k].offset, share[k], share[k, :0])


@leaf
def _adapt_offsets(setups: Records, users: Records, acks: Floats, nacks: Floats) -> None:
    for k in range(len(users)):
        if acks[k] + nacks[k] > 0.0:
            adapt_offset(setups[0], users[k], nacks[k] > 0.0)


@leaf
def _receive(queues: Queues, packets: Floats, frame: int) -> None:
    """Deliver packets by their user, frame of arrival and index. Those that RLC passed over are lost.

    A packet that is no longer in the buffer came too late, and has been counted as lost already.
    """
    for row in range(len(packets)):
        k, arrival, index = int(packets[row, 0]), packets[row, 1], packets[row, 2]
        flow, ring = queues.flows[0, k], queues.bursts[0, k]
        if arrival < 0:  # from a full buffer
            flow.served += 8.0 * packets[row, 3]
        for place in range(flow.bursts):
            burst = ring[(flow.head + place) % len(ring)]
            if burst.frame == arrival:
                size = (burst.end - burst.start) / burst.packets
                start = burst.start + index * size
                end = burst.end if index + 1 == burst.packets else start + size
                if start > flow.done + 1e-6:
                    discard(flow, ring, start)
                deliver(flow, ring, queues.delays[0], end, frame)
                flow.sent = flow.done
                break
