"""The timed scenarios in plain NumPy, as one would first write them. Tests check that the rewards match.

Each plays the episodes of a seed on the simulator's `World`, so both spend the same time on the channel.
They build no observation and check no action, which is in their favour.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from rrm_env.numerics.arrays import Floats
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.tables import THRESHOLD_SLACK
from rrm_env.world.streams import Streams
from rrm_env.world.traffic import SPEECH_BITS
from rrm_env.world.world import World


def _frames(scenario: Scenario, envs: int, seed: int) -> Iterator[World]:
    world = World(scenario, envs)
    world.reset([Streams(seed + env, 0) for env in range(envs)])
    for _ in range(scenario.frames):
        yield world
        world.advance()


def _table_rate(scenario: Scenario, snr: Any) -> Any:
    lowest_db, bits = scenario.link.mcs_table()
    edges, rates = 10 ** (lowest_db / 10) * THRESHOLD_SLACK, np.append(0, bits) * scenario.symbols_hz
    return lambda: rates[
        np.searchsorted(edges, snr.astype(float) * scenario.cell.equal_power_w, side="right")
    ]


def time_sharing(scenario: Scenario, action: Floats, seed: int = 0) -> Floats:
    """The rewards, (frames, envs), of `TimeSharing` under a `shares` action of (envs, K)."""
    gap, scale, rewards = 10 ** (scenario.link.gap_db / 10), scenario.groups[0].utility.scale, []
    for world in _frames(scenario, len(action), seed):
        parts = (action.clip(-1, 1) + 1) / 2
        rate = parts / parts.sum(axis=1, keepdims=True) * np.log2(1 + world.now.snr[:, :, 0] / gap)
        rewards.append(np.log1p(rate / scale).sum(axis=1))
    return np.array(rewards)


def elastic(scenario: Scenario, action: Floats, seed: int = 0) -> Floats:
    """The rewards, (frames,), of `Elastic` under a `shares` action of (K,)."""
    cell, utility, rate, rewards = scenario.cell, scenario.groups[0].utility, None, []
    for world in _frames(scenario, 1, seed):
        rate = rate or _table_rate(scenario, world.now.snr[0, :, 0])
        parts = (action.clip(-1, 1) + 1) / 2
        wanted = parts / parts.sum() * cell.slots * cell.subchannels
        slots = np.floor(wanted)
        slots[np.argsort(slots - wanted, kind="stable")[: round(wanted.sum() - slots.sum())]] += 1
        rewards.append(-np.expm1(-slots / cell.slots * rate() / utility.unit_bps / utility.scale).sum())
    return np.array(rewards)


def fairness(scenario: Scenario, seed: int = 0) -> Floats:
    """The rewards, (frames,), of `Fairness` at alpha = 1 under `fpa`."""
    cell, utility, rewards = scenario.cell, scenario.groups[0].utility, []
    columns, level = np.arange(cell.subchannels), np.zeros(scenario.users)
    for frame, world in enumerate(_frames(scenario, 1, seed)):
        snr, weights = world.now.snr[0].astype(float), 1 / (level + utility.offset)
        power, owner = np.full(cell.subchannels, cell.equal_power_w), np.full(cell.subchannels, -1)
        for _ in range(100):
            best = (weights[:, None] * np.log1p(snr * np.maximum(power, 1e-30))).argmax(axis=0)
            if (best == owner).all():
                break
            owner, powered = best, np.ones(cell.subchannels, bool)
            floors, slopes = 1 / snr[owner, columns], weights[owner]
            while True:
                unclipped = slopes * (cell.power_w + floors[powered].sum()) / slopes[powered].sum() - floors
                power = np.where(powered, unclipped, 0)
                if (power[powered] > 0).all():
                    break
                powered = power > 0
        rates = scenario.symbols_hz * np.log2(1 + snr[owner, columns] * power)
        level += (np.bincount(owner, rates, scenario.users) / utility.unit_bps - level) / (frame + 1)
        rewards.append(np.log(level + utility.offset).sum())
    return np.array(rewards)


def deadline(scenario: Scenario, seed: int = 0) -> Floats:
    """The rewards, (frames,), of `Deadline` under `pf` with its default parameters."""
    cell, users, members = scenario.cell, scenario.users, scenario.members
    full = np.array([group.traffic.kind == "full" for group in members])
    limits = [group.traffic.deadline_frames(scenario.cell.frame_s) for group in members]
    sizes = np.array([SPEECH_BITS if g.traffic.kind == "voice" else g.traffic.packet_bits for g in members])
    keys = ("window_frames", "weight", "scale", "steepness", "unit_bps")
    window, weight, scale, steepness, unit = (
        np.array([getattr(g.utility, key) for g in members]) for key in keys
    )
    packets: list[deque[list[float]]] = [deque() for _ in members]  # arrival frame, size, bits left
    (average, good, bad), rate, rewards = np.zeros((3, users)), None, []
    for frame, world in enumerate(_frames(scenario, 1, seed)):
        rate, events = rate or _table_rate(scenario, world.now.snr[0]), world.now.events[0]
        for k in np.flatnonzero(events["packets"]):
            size = events["bits"][k] / events["packets"][k]
            packets[k].extend([frame, size, size] for _ in range(int(events["packets"][k])))
        queue = np.where(full, np.inf, [sum(packet[2] for packet in line) for line in packets])
        bits, served = rate() * cell.frame_s, np.zeros(users)
        relative_average = average * users / scenario.symbols_hz / cell.subchannels + 1e-6
        offers = bits * (queue > 0)[:, None] / relative_average[:, None]
        while offers.max() > 0:
            k = offers.max(axis=1).argmax()
            n = np.where(offers[k] > 0, world.now.snr[0, k], -1).argmax()
            served[k], offers[:, n] = min(served[k] + bits[k, n], queue[k]), 0
            if served[k] >= queue[k]:
                offers[k] = 0
        for k in np.flatnonzero(~full):
            line, left = packets[k], served[k]
            while line and line[0][2] <= left + 1e-6:
                _, size, rest = line.popleft()
                good[k], left = good[k] + size, left - rest
            if line:
                line[0][2] -= left
            while line and frame - line[0][0] + 1 >= limits[k]:
                bad[k] += line.popleft()[1]
        average += (served / cell.frame_s - average) / window
        start = 1 / (1 + np.exp(steepness))
        on_time = 1 - bad / (good + bad + sizes)
        on_time_utility = (1 / (1 + np.exp(-steepness * (on_time / scale - 1))) - start) / (1 - start)
        rewards.append((weight * np.where(full, np.log1p(average / unit / scale), on_time_utility)).sum())
        good, bad = good * (1 - 1 / window), bad * (1 - 1 / window)
    return np.array(rewards)
