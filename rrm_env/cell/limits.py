"""Refuses a batch that is too large, before any of it is allocated."""

import numbers

from rrm_env.cell import state
from rrm_env.cell.config import ring_size
from rrm_env.cell.handover.state import UE
from rrm_env.cell.mac.packets import DELAY_BINS
from rrm_env.cell.phy.interference import history_frames
from rrm_env.scenario.network import ADJACENT
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.tables import taps
from rrm_env.world.events import EVENT
from rrm_env.world.world import CHUNK_FRAMES, channel_span

MAX_CELLS = 65_536
MAX_THREADS = 1024
MAX_BYTES = 16 * 2**30
_OF_SECTOR_USER = 340  # bytes for each cell and user: its flow, results, measurements and link


def check_size(scenario: Scenario, envs: int, threads: int) -> None:
    """Raise a ValueError that names what to reduce."""
    for name, count, most in (("cells (num_envs)", envs, MAX_CELLS), ("threads", threads, MAX_THREADS)):
        if isinstance(count, bool) or not isinstance(count, numbers.Integral) or not 1 <= count <= most:
            raise ValueError(f"{name} must be a whole number from 1 to {most:,}, not {count!r}")
    needed = envs * bytes_per_env(scenario)
    if needed > MAX_BYTES:
        what = "cell(s) of" if scenario.sites == 1 else f"network(s) of {scenario.sites} sites, each with"
        what = f"network(s) of {scenario.cells} cells," if scenario.sectorised else what
        raise ValueError(
            f"{envs:,} {what} {scenario.users:,} users and {scenario.cell.subchannels:,} subchannels "
            f"would take about {needed / 2**30:,.0f} GiB, over the limit of {MAX_BYTES // 2**30} GiB; use "
            "fewer cells, users or subchannels, or a smaller traffic.buffer_bits or feedback.delay_frames"
        )


def bytes_per_env(scenario: Scenario) -> int:
    """An estimate of the memory that one environment holds, with all its sites."""
    users, subchannels, channel = scenario.users, scenario.cell.subchannels, scenario.channel
    flat = len(taps(channel.profile, 0.0)[0]) == 1 and not scenario.trace.files and channel.model is None
    sites = scenario.cells
    width = 1 if flat and sites == 1 else subchannels
    moving = channel.doppler_hz is not None or any(g.speed_mps or channel.speed_mps for g in scenario.groups)
    rays = 64 if moving else 0  # the values that Doppler fading keeps for each link
    channels = 2 * channel_span(users, width, sites) + 2 * scenario.feedback.delay_frames + rays
    total = users * (16 * subchannels + 4 * width * channels + state.USER.itemsize)
    if scenario.link.pipelined:
        total += users * scenario.link.harq_processes * (state.PROCESS.itemsize + 12 * subchannels)
    if scenario.has_queues:
        events = CHUNK_FRAMES // sites + 1 if scenario.sectorised else CHUNK_FRAMES
        total += (
            users * (events * EVENT.itemsize + ring_size(scenario) * state.BURST.itemsize) + 8 * DELAY_BINS
        )
    measured = (ADJACENT + 1) * (history_frames(scenario) + 2)
    if scenario.sectorised:
        total += (
            4 * users * (width * (ADJACENT + measured) + 3 * channel_span(users, width, sites) + 2 * rays)
        )
        total += users * (_OF_SECTOR_USER + UE.itemsize // sites)
    elif sites > 1:
        cross = (sites - 1) * (channel_span(users, width, sites) + 2 + rays)
        sessions = CHUNK_FRAMES if scenario.has_sessions else 0
        total += 4 * users * (width * (cross + measured) + sites * (2 * rays + sessions))
    return sites * total
