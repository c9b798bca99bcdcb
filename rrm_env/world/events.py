"""One cell's packet arrivals, sessions and block error draws."""

import numpy as np

from rrm_env.numerics.arrays import Bools, Records, record_type
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.conditions import Conditions
from rrm_env.world.sessions import Sessions
from rrm_env.world.streams import Streams
from rrm_env.world.traffic import SOURCES, object_packets

EVENT = record_type(
    bits=float,  # the bits that arrive in time for this frame
    packets=float,  # the number of equal packets that hold those bits
    session=np.int32,  # which session this UE slot is in; 0 while it is empty
    error_draw=np.float32,  # uniform: a transport block of this frame fails if this is below its BLER
)


class Events:
    """Draws one cell's events. Each group has its own random stream, so changing it affects no other."""

    def __init__(self, scenario: Scenario, streams: Streams, conditions: Conditions | None) -> None:
        self._load = conditions.load if conditions else 1.0
        self._absent = np.flatnonzero(~conditions.present) if conditions else None
        self._error_rng = streams.of("errors") if scenario.link.errors else None
        self._last_session = np.zeros(scenario.users, np.int32)
        self._may_be_absent = conditions is not None or scenario.has_sessions
        self._groups = []
        for index, (group, users) in enumerate(scenario.spans):
            rng = streams.of("traffic", index)
            sessions = group.stay and Sessions(scenario, group, group.stay, streams.of("sessions", index))
            source = None
            if group.traffic.kind != "full" and not group.leaves_when_done:
                source = SOURCES[group.traffic.kind](scenario, group, rng, self._load)
            self._groups.append((group, users, source, sessions, rng))

    def draw(self, out: Records) -> Bools:
        """Fill `out`, (frames, K) of EVENT, which began as zeros. Returns where a session has just ended."""
        frames, session, packets, bits = len(out), out["session"], out["packets"], out["bits"]
        for _, users, _, sessions, _ in self._groups:
            session[:, users] = sessions.draw(frames) if sessions else 1
        if self._absent is not None:
            session[:, self._absent] = 0
        numbers = np.vstack([self._last_session, session])
        self._last_session, before, now = numbers[-1], numbers[:-1], numbers[1:]
        for group, users, source, _, rng in self._groups:
            if source:
                new_packets, new_bits = source.draw(frames)
                if self._may_be_absent:
                    present = now[:, users] > 0
                    new_packets, new_bits = new_packets * present, new_bits * present
                packets[:, users], bits[:, users] = new_packets, new_bits
            elif group.leaves_when_done:
                starts, files = now[:, users] > before[:, users], np.zeros((frames, group.users))
                sizes = object_packets(group.traffic, group.traffic.file_bits * self._load, starts.sum(), rng)
                files[starts] = sizes.clip(min=1)
                packets[:, users], bits[:, users] = files, files * group.traffic.packet_bits
        if self._error_rng:
            out["error_draw"] = self._error_rng.random(out.shape, np.float32)
        vacated: Bools = now < before
        return vacated
