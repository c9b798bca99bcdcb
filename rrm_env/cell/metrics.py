"""What an episode achieved, besides its reward."""

from typing import NamedTuple

import numpy as np

from rrm_env.cell.mac.packets import DELAY_GROWTH, EXACT_DELAYS
from rrm_env.cell.phy.interference import LOWEST_SINR_DB, SINR_STEP_DB
from rrm_env.cell.simulator import Simulator
from rrm_env.numerics.arrays import Array, Bools, Floats
from rrm_env.scenario.users import Group

USUAL_LOSS = 0.01  # that a user accepts if its packets can expire, and its utility names no target
_ROUNDING = 1e-9


def episode_metrics(simulator: Simulator) -> dict[str, Floats]:
    """Each metric of the episode so far, (envs,). One that has nothing to measure is 0.

    Delay and loss appear where the scenario has packets, and `bler` where transport blocks can fail. With
    several sites, the cell's throughput, use and power are means over them, and the others cover all users.
    A metric of one group has the group's name at its end.
    """
    scenario, cells, flows = simulator.scenario, simulator.cells, simulator.queues.flows

    def total(values: Floats) -> Floats:
        sums: Floats = _by_env(simulator, values).sum(axis=1)
        return sums

    frames, frame_s = np.maximum(total(cells["frame"]), 1), scenario.cell.frame_s
    rates, present = user_throughput_bps(simulator)
    metrics = {
        "throughput_bps": total(simulator.users["total_bits"]) / (frames * frame_s),
        "throughput_p5_bps": _fifth_percentile(rates, present.sum(axis=1)),
        "jain": _ratio(rates.sum(axis=1) ** 2, present.sum(axis=1) * (rates**2).sum(axis=1)),
        "resource_use": total(cells["airtime"]) / (frames * scenario.cell.subchannels),
        "mean_power_w": total(cells["energy"]) / frames,
    }
    queued = [(group, users) for group, users in scenario.spans if group.traffic.kind != "full"]
    if queued:
        delivered, lost = flows["delivered_packets"], flows["lost_packets"]
        metrics["delay_mean_s"] = _ratio(total(flows["delay_frames"]), total(delivered)) * frame_s
        metrics["delay_p99_s"] = delay_of_bin(_quantile_bin(delay_counts(simulator), 0.99)) * frame_s
        for name, users in [
            ("loss", slice(None)),
            *((f"loss_{group.name}", users) for group, users in queued),
        ]:
            metrics[name] = _ratio(total(lost[:, users]), total((lost + delivered)[:, users]))
    if scenario.link.errors:
        metrics["bler"] = _ratio(total(flows["first_failures"]), total(flows["first_transmissions"]))
    if scenario.sites > 1:
        counts = sinr_counts(simulator)
        for name, part in (("sinr_p5_db", 0.05), ("sinr_median_db", 0.5)):
            metrics[name] = np.where(counts.any(axis=1), sinr_of_bin(_quantile_bin(counts, part)), 0.0)
    targeted = [(group, users) for group, users in scenario.spans if service_target(group)]
    if targeted:
        satisfied = user_metrics(simulator)["satisfied"].reshape(-1, scenario.users)
        missed, judged = satisfied == 0, ~np.isnan(satisfied)
        metrics["satisfied"] = 1 - _ratio(total(missed), total(judged))
    for group, users in scenario.spans if len(scenario.spans) > 1 else ():
        metrics[f"throughput_bps_{group.name}"] = total(simulator.users["total_bits"][:, users]) / (
            frames * frame_s
        )
        if (group, users) in queued:
            delays = _ratio(total(flows["delay_frames"][:, users]), total(delivered[:, users]))
            metrics[f"delay_mean_s_{group.name}"] = delays * frame_s
        if (group, users) in targeted:
            metrics[f"satisfied_{group.name}"] = 1 - _ratio(total(missed[:, users]), total(judged[:, users]))
    return metrics | simulator.mobility.metrics() if simulator.mobility else metrics


def user_metrics(simulator: Simulator) -> dict[str, Floats]:
    """Each UE slot's metrics in the episode so far, (envs, all users). NaN stands for nothing to measure."""
    scenario, flows = simulator.scenario, simulator.queues.flows
    rates, present = user_throughput_bps(simulator)
    rates, (delay_s, loss, satisfied) = np.where(present, rates, np.nan), np.full((3, *rates.shape), np.nan)
    if flows.size:
        delivered, lost = (_by_user(simulator, flows[name]) for name in ("delivered_packets", "lost_packets"))
        waited_s = _by_user(simulator, flows["delay_frames"]) * scenario.cell.frame_s
        np.divide(waited_s, delivered, out=delay_s, where=delivered > 0)
        np.divide(lost, lost + delivered, out=loss, where=lost + delivered > 0)
    for group, users in scenario.spans:
        if target := service_target(group):
            rate, lost, met = (one.reshape(-1, scenario.users)[:, users] for one in (rates, loss, satisfied))
            room = rate / target.least_bps - 1 if target.least_bps else target.most_loss - lost
            met[:] = np.where(np.isnan(room), np.nan, room >= -_ROUNDING)
    return {"throughput_bps": rates, "delay_mean_s": delay_s, "loss": loss, "satisfied": satisfied}


class Target(NamedTuple):
    """What satisfies a user over an episode: a least throughput if that is above 0, and else a most loss."""

    least_bps: float = 0.0
    most_loss: float = 1.0


def service_target(group: Group) -> Target | None:
    """The target of a group's users, or None if they simply take what they get."""
    if group.traffic.kind == "xr":  # 3GPP asks for more than 99% on time, whatever the utility is
        return Target(most_loss=USUAL_LOSS - 2 * _ROUNDING)
    utility = group.utility
    level = utility.target or (utility.scale if utility.kind == "step" else None)
    if group.leaves_when_done:  # its utility's target only keeps a policy from delaying the file
        return Target(most_loss=USUAL_LOSS)
    if level is not None:
        return Target(most_loss=1 - level) if utility.of == "on-time" else Target(level * utility.unit_bps)
    expires = group.traffic.kind != "full" and group.traffic.deadline_s is not None
    return Target(most_loss=USUAL_LOSS) if expires or utility.of == "on-time" else None


def _by_env(simulator: Simulator, values: Array) -> Array:
    """Values of each cell, with those of an environment's sites joined in one row."""
    return values.reshape(simulator.layout.envs, -1)


def _by_user(simulator: Simulator, totals: Array) -> Array:
    """The UE slots' totals as (envs, all users). A user of a sectorised network has a slot in every cell."""
    return (
        simulator.layout.sum_of_sites(totals) if simulator.scenario.sectorised else _by_env(simulator, totals)
    )


def user_throughput_bps(simulator: Simulator) -> tuple[Floats, Bools]:
    """Each UE slot's throughput while it had a user, and whether it ever had one: (envs, all users) each."""
    flows, users = simulator.queues.flows, simulator.users
    frames = _by_user(simulator, flows["active_frames"] if flows.size else users["age"])
    bits = _by_user(simulator, users["total_bits"])
    return _ratio(bits, frames * simulator.scenario.cell.frame_s), frames > 0


def delay_counts(simulator: Simulator) -> Floats:
    """(envs, bins): the histogram of the delivered packets' delays."""
    return simulator.layout.sum_of_sites(simulator.queues.delays)


def sinr_counts(simulator: Simulator) -> Floats:
    """(envs, bins): the histogram of the transmissions' SINRs, in subchannel-frames. One site has none."""
    if simulator.coupling is None:
        return np.zeros((len(simulator.cells), 0))
    return simulator.layout.sum_of_sites(simulator.coupling.sinr_counts)


def sinr_of_bin(bins: Array) -> Floats:
    """The SINR in dB at the centre of each bin of its histogram."""
    sinr_db: Floats = LOWEST_SINR_DB + SINR_STEP_DB * bins
    return sinr_db


def delay_of_bin(bins: Floats) -> Floats:
    """The longest delay, in frames, that each bin of the delay histogram holds."""
    return np.where(bins <= EXACT_DELAYS, bins, EXACT_DELAYS * DELAY_GROWTH ** (bins - EXACT_DELAYS))


def _quantile_bin(counts: Floats, part: float) -> Floats:
    """The first bin of each histogram up to which it holds that part of its total."""
    running = counts.cumsum(axis=1)
    bins: Floats = (running < part * running[:, -1:]).sum(axis=1)
    return bins


def _fifth_percentile(rates: Floats, counts: Floats) -> Floats:
    """Of the `counts` largest of each row: the UE slots that never had a user sort below them."""
    ranked, last = np.sort(rates, axis=1), rates.shape[1] - 1
    position = np.minimum(last + 1 - counts + 0.05 * np.maximum(counts - 1, 0), last)
    rows, below = np.arange(len(rates)), position.astype(int)
    low, high = ranked[rows, below], ranked[rows, np.minimum(below + 1, last)]
    percentile: Floats = low + (high - low) * (position - below)
    return percentile


def _ratio(top: Floats, bottom: Floats) -> Floats:
    ratio: Floats = np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)
    return ratio
