"""The parts of a frame that differ in a sectorised network, whose users belong to no cell for good.

Every cell has a UE slot for each of the network's K users, and a channel to it. Only the slot in the serving
cell is active.
"""

import numpy as np

from rrm_env.cell.state import Coupling, Sectors
from rrm_env.numerics.arrays import Floats, Ints, Record, Records, Singles
from rrm_env.numerics.jit import leaf
from rrm_env.scenario.network import ADJACENT


def strongest_neighbours(mean_snr: Singles) -> tuple[Ints, Ints]:
    """`Coupling.others` and `Coupling.back`, from the mean SNRs of some networks, (envs, cells, K).

    The coupling of two cells is the sum, over the users, of the product of their parts of what a user
    receives. So it is large if many users hear both of them well.
    """
    envs, cells, _ = mean_snr.shape
    parts = mean_snr / (mean_snr.sum(axis=1, keepdims=True, dtype=float) + 1e-300)
    coupling, own = np.einsum("eik,ejk->eij", parts, parts), np.arange(cells)
    coupling[:, own, own] = -1.0
    neighbours = np.argsort(-coupling, axis=2, kind="stable")[:, :, :ADJACENT]
    is_own = neighbours[np.arange(envs)[:, None, None], neighbours] == own[:, None, None]
    back = np.where(is_own.any(axis=3), is_own.argmax(axis=3), -1)
    return (neighbours - own[:, None]).reshape(-1, ADJACENT), back.reshape(-1, ADJACENT)


@leaf
def receive_from_sectors(setup: Record, sectors: Sectors, sent_w: Floats, received: Singles) -> None:
    """Fill `received` with the interference that each user would have in each cell: all less that cell's."""
    links, subchannels = sectors.total[0].size, setup.subchannels
    for env in range(len(sectors.total)):
        total, first = sectors.total[env].reshape(links), env * setup.sites
        for i in range(links):
            total[i] = 0.0
        for b in range(first, first + setup.sites):
            gains = sectors.gains[b].reshape(links)
            if subchannels == 1:  # which lets the compiler vectorise over the users
                for i in range(links):
                    total[i] += gains[i] * sent_w[b, 0]
            else:
                for i in range(0, links, subchannels):
                    for n in range(subchannels):
                        total[i + n] += gains[i + n] * sent_w[b, n]
        for b in range(first, first + setup.sites):
            gains, out = sectors.gains[b].reshape(links), received[b].reshape(links)
            if subchannels == 1:
                for i in range(links):
                    out[i] = setup.coupling * (total[i] - gains[i] * sent_w[b, 0])
            else:
                for i in range(0, links, subchannels):
                    for n in range(subchannels):
                        out[i + n] = setup.coupling * (total[i + n] - gains[i + n] * sent_w[b, n])


@leaf
def reveal_sectors(setup: Record, coupling: Coupling, events: Records, frame: int) -> None:
    """Begin a frame: gather the neighbours' gains, and hand each user's events to its serving cell."""
    sectors, factor = coupling.sectors, np.float32(setup.coupling)
    for b in range(len(coupling.others)):
        for d in range(ADJACENT):
            source, target = sectors.gains[b + coupling.others[b, d]].flat, coupling.cross.now[b, d].flat
            for i in range(sectors.gains[b].size):
                target[i] = source[i] * factor
    for env in range(len(sectors.serving)):
        for k in range(events.shape[1]):
            event = sectors.events[env, frame % sectors.events.shape[1], k]
            events[env * setup.sites + sectors.serving[env, k], k] = event
