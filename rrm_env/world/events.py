"""One cell's arrivals, stays and error draws."""

import numpy as np

from rrm_env.arrays import Bools, Records, record_type
from rrm_env.scenario.scenario import Scenario
from rrm_env.world.stays import Stays
from rrm_env.world.streams import Streams
from rrm_env.world.traffic import SOURCES, object_packets

EVENT = record_type(
    bits=float,  # that arrive in time for this frame
    packets=float,  # of equal size, that hold them
    stay=np.int32,  # which stay this place is in; 0 while it is empty
    luck=np.float32,  # uniform: a block sent in this frame fails if this is below its error rate
)


class Events:
    """Each group draws from a stream of its own, so changing one group leaves the others as they were."""

    def __init__(self, scenario: Scenario, streams: Streams) -> None:
        self._luck = streams.of("errors") if scenario.link.errors else None
        self._last_stay = np.zeros(scenario.users, np.int32)
        self._groups, self._leaves = [], any(group.stay for group in scenario.groups)
        for index, (group, users) in enumerate(scenario.spans):
            rng = streams.of("traffic", index)
            stays = group.stay and Stays(scenario, group, group.stay, streams.of("stays", index))
            source = None
            if group.traffic.kind != "full" and not group.leaves_when_done:
                source = SOURCES[group.traffic.kind](group.traffic, group.users, scenario.cell.frame_s, rng)
            self._groups.append((group, users, source, stays, rng))

    def draw(self, out: Records) -> Bools:
        """Fill `out`, (frames, K) of EVENT. Returns where a place has just been vacated."""
        frames = len(out)
        stay = np.ones(out.shape, np.int32)
        packets, bits = np.zeros((2, *out.shape))
        for _, users, _, stays, _ in self._groups:
            if stays:
                stay[:, users] = stays.draw(frames)
        before = np.vstack([self._last_stay, stay[:-1]])
        self._last_stay = stay[-1]
        for group, users, source, _, rng in self._groups:
            if source:
                packets[:, users], bits[:, users] = source.draw(frames)
            elif group.leaves_when_done:
                starts = stay[:, users] > before[:, users]
                sizes = object_packets(group.traffic, group.traffic.file_bits, starts.sum(), rng)
                packets[:, users][starts] = sizes.clip(min=1)
                bits[:, users] = packets[:, users] * group.traffic.packet_bits
        if self._leaves:
            packets, bits = packets * (stay > 0), bits * (stay > 0)
        out["stay"], out["packets"], out["bits"] = stay, packets, bits
        if self._luck:
            out["luck"] = self._luck.random(out.shape, np.float32)
        vacated: Bools = stay < before
        return vacated
