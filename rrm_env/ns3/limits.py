"""Which scenarios ns-3 can carry."""

import operator
from typing import Any

from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.tables import RESOURCE_BLOCK_HZ
from rrm_env.tasks.base.task import task_of

# An LTE carrier's resource blocks, by its subchannels and their resource blocks (TS 36.213, table 7.1.6.1-1)
_CARRIERS = {(6, 1): 6, (7, 2): 15, (12, 2): 25, (16, 3): 50, (18, 4): 75, (25, 4): 100}
MOST_USERS = 256
PACKET_BYTES = 10, 2047  # A packet holds a PDCP header and its own name. RLC joins no larger ones.

# What ns-3's LTE module fixes
_FIXED: dict[str, Any] = {
    "sites": 1,
    "energy": None,
    "cell.frame_s": 1e-3,
    "cell.grain": "subchannel",
    "cell.power": "equal",
    "link.kind": "table",
    "link.table": "lte",
    "link.overhead": 0.0,
    "link.step_bps": 0.0,
    "link.header_bytes": 2,
    "link.air_delay_frames": 2,
    "link.ack_delay_frames": 4,
    "link.harq_delay_frames": 7,
    "link.harq_retries": 3,
    "link.harq_processes": 8,
    "feedback.cqi": True,
    "feedback.period_frames": 2,
    "feedback.delay_frames": 5,
}


def carrier(scenario: Scenario) -> tuple[int, int]:
    """The resource blocks of the carrier and of one subchannel. A ValueError names any key at fault."""
    for key, needed in _FIXED.items():
        if (value := operator.attrgetter(key)(scenario)) != needed:
            raise _refusal(scenario, f"{key} must be {needed!r}, not {value!r:.40}")
    if scenario.link.block_mcs == "subchannel":
        raise _refusal(scenario, "link.block_mcs must be 'mean' or 'lowest', not 'subchannel'")
    if not task_of(scenario.action).runs_anywhere:
        raise _refusal(scenario, f"action must be a mode of scheduling, not '{scenario.action}'")
    if scenario.users > MOST_USERS:
        raise _refusal(scenario, f"users must be at most {MOST_USERS}, not {scenario.users}")
    for group, _ in scenario.spans:
        if group.stay is not None:
            raise _refusal(
                scenario, f"groups.{group.name}.stay must be left out, as all users connect at the start"
            )
        if group.traffic.kind == "xr":
            reason = f"a picture is one packet, and ns-3 carries none above {PACKET_BYTES[1]} bytes"
            raise _refusal(scenario, f"groups.{group.name}.traffic.kind cannot be 'xr', as {reason}")
        low, high = (8 * size for size in PACKET_BYTES)
        bits = group.traffic.packet_bits
        if group.traffic.kind != "full" and not (low <= bits <= high and bits % 8 == 0):
            needed = f"whole bytes, from {low} to {high} bits"
            raise _refusal(
                scenario, f"groups.{group.name}.traffic.packet_bits must be {needed}, not {bits:g}"
            )
    grid = scenario.cell.subchannels, scenario.cell.subchannel_hz / RESOURCE_BLOCK_HZ
    for (count, size), blocks in _CARRIERS.items():
        if grid == (count, size):
            return blocks, size
    grids = ", ".join(f"{count} x {size * 180} kHz" for count, size in _CARRIERS)
    raise _refusal(scenario, f"cell.subchannels and cell.subchannel_hz must be one of {grids}")


def _refusal(scenario: Scenario, reason: str) -> ValueError:
    hint = "" if scenario.origin == "LTE" else "; start from the scenario LTE"
    return ValueError(f"ns-3 cannot carry {scenario.name}: {reason}{hint}")
