"""Edits a copy of the scheduler state, and keeps the fields that depend on each other consistent."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rrm_env.cell.measured.checks import BITS, FLAG, OFFSET_DB, QUEUE, SECONDS, Range, checked
from rrm_env.cell.state import OF_MEAN, OF_MOVING, OF_ON_TIME, Config, SchedulerState
from rrm_env.names import unknown
from rrm_env.numerics.arrays import Floats, Records

_PER_WATT = Range(0.0, 1e30, "a linear SNR per watt, 0 or more")
_RANGES = {
    "snr": _PER_WATT,
    "mean_snr": _PER_WATT,
    "queue": QUEUE,
    "delay": SECONDS,
    "head_bits": BITS,
    "resend_bits": BITS,
    "throughput": Range(0.0, 1e18, "a finite rate in bit/s, 0 or more"),
    "level": Range(0.0, 1e18, "finite, and 0 or more"),
    "offset_db": OFFSET_DB,
    "active": FLAG,
    "free": FLAG,
}


def edited(config: Config, old: SchedulerState, changes: Mapping[str, Any], batched: bool) -> SchedulerState:
    """The state with the attributes of `Report` that `changes` names."""
    new = _checked(config, old, changes, batched)
    state = SchedulerState._make(array.copy() for array in old)
    users, flows, profiles = state.users, state.flows, config.profiles
    if "snr" in new:
        state = state._replace(snr=new["snr"].astype(np.float32, order="C"))
    state.mean_snr[:], state.free[:] = new.get("mean_snr", old.mean_snr), new.get("free", old.free)
    users["active"] = new.get("active", users["active"])
    users["absent"] &= ~users["active"]
    if "offset_db" in new:
        users["offset"] = 10 ** (new["offset_db"] / 10)
    _edit_averages(profiles, users, flows, new)
    _edit_buffers(config, users, flows, new)
    state.snr[~users["active"]], state.mean_snr[~users["active"]] = 0, 0
    return state


def check_finite_queues(name: str, queue: Floats, profiles: Records) -> None:
    """Only a full buffer may be infinite."""
    if (endless := (queue > BITS.high) & ~profiles["full_buffer"]).any():
        where = np.argwhere(endless)[0].tolist()
        raise ValueError(
            f"{name}{where} is {queue[endless][0]:g}, but that user's traffic is not a full buffer"
        )


def _checked(
    config: Config, old: SchedulerState, changes: Mapping[str, Any], batched: bool
) -> dict[str, Floats]:
    """The changes, each at its whole size and with a cell axis."""
    sizes = {"cells": len(old.users), "users": old.users.shape[1], "subchannels": old.free.shape[1]}
    new = {}
    for name, values in changes.items():
        if name not in _RANGES:
            hint = "it follows from snr and offset_db" if name == "rate" else unknown("field", name, _RANGES)
            raise ValueError(f"replace cannot change {name}: {hint}")
        axes = ["cells", *{"snr": ["users", "subchannels"], "free": ["subchannels"]}.get(name, ["users"])]
        shape, first = tuple(sizes[axis] for axis in axes), 0 if batched else 1
        shapes = {f"({', '.join(axes[first:])})": shape[first:], "one number": ()}
        new[name] = np.broadcast_to(checked(name, values, shapes, _RANGES[name]), shape)
    if "queue" in new:
        check_finite_queues("queue", new["queue"] if batched else new["queue"][0], config.profiles)
    return new


def _edit_averages(profiles: Records, users: Records, flows: Records, new: Mapping[str, Floats]) -> None:
    on_time, averaged = profiles["of"] == OF_ON_TIME, np.isin(profiles["of"], (OF_MOVING, OF_MEAN))
    if "throughput" in new:
        users["throughput"] = new["throughput"]
        users["level"] = np.where(averaged, new["throughput"] * profiles["per_bps"], users["level"])
    if "level" in new:
        if (new["level"][:, on_time] > 1).any():
            raise ValueError("level must be at most 1 for a user whose utility is of the on-time share")
        changed = new["level"] != users["level"]
        users["level"] = new["level"]
        if "throughput" not in new:
            rate_bps = new["level"] * profiles["unit_bps"]
            users["throughput"] = np.where(changed & averaged, rate_bps, users["throughput"])
        # The same recent bits, divided anew between those on time and those lost, or more if they are few
        bits, packet = flows["recent_delivered"] + flows["recent_lost"], profiles["packet_bits"]
        lost = (1 - new["level"]) * np.maximum(bits + packet, packet / new["level"].clip(min=1e-6))
        lost = np.where(changed & on_time, lost, flows["recent_lost"])
        flows["recent_delivered"], flows["recent_lost"] = (bits - lost).clip(min=0), lost


def _edit_buffers(config: Config, users: Records, flows: Records, new: Mapping[str, Floats]) -> None:
    profiles, active = config.profiles, users["active"]
    queue = np.where(active, new.get("queue", users["queue"]), 0.0)
    # The queue of a user who cannot be served now reads 0, although bits wait in its buffer.
    waiting = np.where(
        queue == users["queue"], flows["admitted"] - flows["sent"] + flows["resend_bits"], queue
    )
    waiting = np.where(profiles["full_buffer"], queue, waiting)
    waiting[~active] = 0.0
    flows["resend_bits"] = np.minimum(new.get("resend_bits", flows["resend_bits"]), queue)
    in_flight = np.maximum(flows["sent"] - flows["done"], flows["resend_bits"]) * active
    backlog = np.where(profiles["full_buffer"], 0.0, in_flight + waiting - flows["resend_bits"])
    head_bits = new.get("head_bits", flows["head_bits"])
    head_bits = np.where(head_bits > 0, head_bits, backlog)
    delay = flows["hol_delay"]
    if "delay" in new:
        delay = np.floor(new["delay"] / config.setup["frame_s"] + 1e-6)
        delay = np.where(profiles["deadline"] > 0, np.minimum(delay, profiles["deadline"] - 1), delay)
    users["queue"], users["idle"] = queue, (queue == 0) & (backlog == 0)
    flows["done"], flows["sent"], flows["admitted"] = 0.0, in_flight, backlog
    flows["bursts"] = np.maximum(flows["bursts"], 1) * (backlog > 0)
    flows["hol_delay"], flows["head_bits"] = delay * (backlog > 0), np.minimum(head_bits, backlog)
