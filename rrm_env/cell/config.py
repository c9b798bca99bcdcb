"""Turns a scenario into the records that compiled code reads."""

import math

import numpy as np

from rrm_env.cell import state
from rrm_env.cell.state import Config
from rrm_env.cell.utility.curves import value
from rrm_env.cell.utility.packing import pack
from rrm_env.numerics.arrays import Records, assign
from rrm_env.scenario.energy import powers_of
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.tables import (
    LTE_CQIS,
    LTE_FRAME_S,
    MAX_MCS,
    MAX_RESOURCE_BLOCKS,
    RESOURCE_BLOCK_HZ,
    THRESHOLD_SLACK,
    lte,
)
from rrm_env.world.csi import cqi_rounding
from rrm_env.world.traffic import SILENCE_BITS, SPEECH_BITS

_LINKS = {"shannon": state.SHANNON, "table": state.TABLE, "quality": state.QUALITY}
_POWER_RULES = {
    "equal": state.EQUAL,
    "frame": state.PER_FRAME,
    "average": state.AVERAGE,
    "average-per-user": state.AVERAGE_PER_USER,
}
_BLOCK_MCS = {"subchannel": state.EACH_SUBCHANNEL, "mean": state.MEAN_CQI, "lowest": state.LOWEST_CQI}
_REWARDS = {"sum": state.SUM, "gain": state.GAIN, "equivalent": state.EQUIVALENT, "max-min": state.MAX_MIN}
_OF = {"rate": state.OF_RATE, "moving": state.OF_MOVING, "mean": state.OF_MEAN, "on-time": state.OF_ON_TIME}
_MOST_BURSTS = 2**16


def config_of(scenario: Scenario) -> Config:
    """The compiled form of a scenario."""
    utilities = pack([group.utility for group in scenario.members], scenario.users)
    profiles = np.zeros(scenario.users, state.PROFILE)
    profiles["curve"] = utilities.curves
    for group, users in scenario.spans:
        utility, traffic = group.utility, group.traffic
        curve = utilities.curves[users.start]
        assign(
            profiles[users],
            of=_OF[utility.of],
            group=scenario.groups.index(group),
            full_buffer=traffic.kind == "full",
            freeze_idle=utility.freeze_idle,
            leaves_when_done=group.leaves_when_done,
            has_target=utility.target is not None,
            target_utility=value(curve, utilities.tables, utility.target) if utility.target else 0,
            unit_bps=utility.unit_bps,
            per_bps=1 / utility.unit_bps,
            ewma_weight=1 / utility.window_frames,
            initial_bps=utility.initial * utility.unit_bps,
            buffer_bits=traffic.buffer_bits,
            packet_bits={"voice": SPEECH_BITS, "xr": traffic.picture_bits}.get(
                traffic.kind, traffic.packet_bits
            ),
            whole_pictures=traffic.kind == "xr",
            deadline=scenario.frames_to_send(group),
        )
    return Config(_setup(scenario), profiles, utilities.tables)


def ring_size(scenario: Scenario) -> int:
    """The most frames whose arrivals can be in one user's buffer at once."""
    sizes = [1]
    for group, _ in scenario.spans:
        traffic = group.traffic
        if traffic.kind != "full" and not group.leaves_when_done:
            packets = traffic.buffer_bits / (SILENCE_BITS if traffic.kind == "voice" else traffic.packet_bits)
            if traffic.kind in ("xr", "model", "trace"):  # whose packets can have any size
                packets = max(packets, _MOST_BURSTS)
            deadline = traffic.deadline_frames(scenario.cell.frame_s) or scenario.frames
            sizes.append(min(int(packets), deadline, scenario.frames) + 2)
    return max(sizes)


def _setup(scenario: Scenario) -> Records:
    cell, link = scenario.cell, scenario.link
    lowest_db, efficiencies = link.mcs_table()
    spare = MAX_MCS - len(efficiencies)
    utilities = {group.utility for group, _ in scenario.spans}
    setup = np.zeros(1, state.SETUP)
    assign(
        setup,
        sites=scenario.cells,
        sectorised=scenario.sectorised,
        coupling=scenario.network.coupling,
        subchannels=cell.subchannels,
        units=cell.units,
        frames=scenario.frames,
        frame_s=cell.frame_s,
        symbols_hz=scenario.symbols_hz,
        power_w=cell.power_w,
        equal_w=cell.equal_power_w,
        power_rule=_POWER_RULES[cell.power],
        reward=_REWARDS[scenario.reward] if isinstance(scenario.reward, str) else state.SUM,
        all_same_log1p=len(utilities) == 1 and utilities.pop().kind == "log1p",
        weight_range=scenario.weight_range,
        link=_LINKS[link.kind],
        gap=10 ** (link.gap_db / 10),
        efficiency_step=link.step_bps / scenario.symbols_hz,
        thresholds=np.pad(10 ** (lowest_db / 10) * THRESHOLD_SLACK, (0, spare), constant_values=np.inf),
        efficiencies=np.pad(efficiencies, (1, spare)),
        max_efficiency={"shannon": 10.0, "table": efficiencies[-1], "quality": 1.0}[link.kind],
        block_mcs=_BLOCK_MCS[link.block_mcs],
        header_bits=8 * link.header_bytes,
        plain_blocks=link.block_mcs == "subchannel" and not link.header_bytes,
        air_delay=link.air_delay_frames,
        ack_delay=link.ack_delay_frames,
        pipelined=link.pipelined,
        errors=link.errors,
        bler_exponent=10 * link.bler_slope,
        first_offset=10 ** (link.olla_start_db / 10) if link.errors else 1.0,
        olla_up=10 ** min(link.olla_step_db * link.target_bler / (1 - link.target_bler) / 10, 10),
        olla_down=10 ** (-link.olla_step_db / 10),
        harq_delay=max(link.harq_delay_frames, link.air_delay_frames + 1 + link.ack_delay_frames),
        harq_retries=link.harq_retries,
        csi_delay=scenario.feedback.delay_frames,
        csi_period=scenario.feedback.period_frames,
        csi_as_cqi=scenario.feedback.cqi,
        csi_rounding=cqi_rounding(scenario) if scenario.feedback.cqi else 1.0,
    )
    setup["decoding_snr"] = setup["thresholds"]
    if link.table == "lte":
        setup["decoding_snr"][0, :LTE_CQIS] = 10 ** (lte()["decoding_snr_db"] / 10)
        setup["eesm_beta"][0, :LTE_CQIS] = lte()["eesm_beta"]
        assign(
            setup,
            resource_blocks=resource_blocks(scenario),
            block_sizes=lte()["block_bits"] * (1 - link.overhead),
        )
    if (energy := scenario.energy) is not None:
        powers = powers_of(energy)
        times_s = 0, powers.light.transition_s, powers.deep.transition_s
        setup["wake_frames"] = [math.ceil(time_s / cell.frame_s - 1e-9) for time_s in times_s]
        setup["sync_frames"] = energy.sync_period_s and max(round(energy.sync_period_s / cell.frame_s), 1)
    return setup


def resource_blocks(scenario: Scenario) -> int:
    """The LTE resource blocks of one subchannel, or 0 unless the cell grants whole ones of one carrier."""
    cell = scenario.cell
    count = cell.subchannel_hz / RESOURCE_BLOCK_HZ
    is_lte = (
        cell.frame_s == LTE_FRAME_S and cell.units == 1 and count * cell.subchannels <= MAX_RESOURCE_BLOCKS
    )
    return int(count) if is_lte and count.is_integer() else 0
