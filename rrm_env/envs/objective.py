"""What a scenario adds to the sum of utilities: a reward function, a penalty, energy and a cost."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from rrm_env.cell.simulator import Simulator
from rrm_env.cell.state import UTILITY, FrameResults
from rrm_env.envs.info import info_of_many
from rrm_env.numerics.arrays import Floats, Records, record_type
from rrm_env.numerics.jit import leaf
from rrm_env.numerics.threads import BoundKernel
from rrm_env.user_functions import call, check_range, checked_array, name_of

_COSTS = ("sla_violations", "loss", "power")
_SLA_VIOLATIONS, _LOSS, _POWER = range(3)

# One group's users in a frame: those present, those of them that have a target, and those that miss it
_COUNTS = record_type(present=float, targeted=float, missing=float)
# One cell's cost in the last frame, its sums over the step and the episode, and the packets lost so far
_COST = record_type(frame=float, step=float, episode=float, lost_packets=float)


class Objective:
    """Each step calls `begin_step` and `end_step`. Each frame runs the stages, and then `call_functions`.

    Attributes:
        calls_python: Whether the scenario has a function, so that `call_functions` has anything to do.
        before_frame, after_frame: The stages that count energy, SLA violations and a cost, if needed.
        penalty: (cells,) the mean of what the penalty subtracted in the last step, if there is one.
        user_penalty: (cells, K) each user's part of it, if the function gives that.
        cost: (cells,) the mean cost of the last step, if there is one.
    """

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, scenario, cells = simulator, simulator.scenario, simulator.layout.cells
        self.penalty = None if scenario.penalty is None else np.zeros(cells)
        self.user_penalty: Floats | None = None
        self.cost = None if scenario.cost is None else np.zeros(cells)
        reads_info = scenario.penalty is not None or callable(scenario.cost)
        self.calls_python = reads_info or callable(scenario.reward)
        self._counts, self._costs = np.zeros((cells, len(scenario.groups)), _COUNTS), np.zeros(cells, _COST)
        self.before_frame: list[BoundKernel] = []
        self._meter = simulator.meter
        self.after_frame: list[BoundKernel] = [self._meter.stage] if self._meter else []
        bind, profiles, results = simulator.bind, (simulator.config.profiles,), simulator.results
        if reads_info or scenario.cost == "sla_violations":
            self.before_frame.append(bind(_count_present, profiles, (simulator.users, self._counts)))
            self.after_frame.append(bind(_count_missing, profiles, (results.per_user, self._counts)))
        if isinstance(scenario.cost, str):
            arrays = self._counts, simulator.queues.flows, results, self._costs
            self.after_frame.append(bind(_add_cost, (_COSTS.index(scenario.cost),), arrays))

    def reset(self) -> None:
        """Start an episode."""
        self._costs.fill(0)
        if self._meter:
            self._meter.reset()

    def begin_step(self) -> None:
        """Start the sums of a step."""
        if self.penalty is not None:
            self.penalty, self.user_penalty = np.zeros_like(self.penalty), None
        if self.cost is not None:
            self._costs["step"] = 0
        if self._meter:
            self._meter.counts["step"] = 0

    def call_functions(self, frames: int) -> None:
        """Apply the scenario's functions to the last frame, which is one of the step's `frames`."""
        scenario, results = self._simulator.scenario, self._simulator.results
        if callable(reward := scenario.reward):
            label = f"the reward function {name_of(reward)}"
            for cell, utilities in enumerate(results.per_user[:, UTILITY]):
                value = call(label, reward, utilities.copy())
                if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
                    raise ValueError(f"{label} must return one finite number, not {value!r}")
                results.reward[cell] = value
        if callable(scenario.cost):
            self._costs["frame"] = cost = self._call("cost", scenario.cost)[0]
            self._costs["step"] += cost
            self._costs["episode"] += cost
        if scenario.penalty is not None and self.penalty is not None:
            penalty, of_users = self._call("penalty", scenario.penalty)
            results.reward[:] -= penalty
            self.penalty += penalty / frames
            if of_users is not None:
                self.user_penalty = of_users / frames + (
                    0 if self.user_penalty is None else self.user_penalty
                )

    def end_step(self, frames: int) -> None:
        """Close a step of so many frames."""
        if self.cost is not None:
            self.cost = self._costs["step"] / frames

    def deduction(self, frames: int) -> Floats | float:
        """(cells,) the mean of what the penalty and the price of energy took from the step's `frames`."""
        for_energy = self._meter.price * self._meter.counts["step"] / frames if self._meter else 0.0
        return for_energy + (0.0 if self.penalty is None else self.penalty)

    def info(self) -> dict[str, Floats]:
        """What the last step adds to `info`, in new arrays with a row for each cell."""
        energy = self._meter.counts["step"] if self._meter else None
        keys = {"penalty": self.penalty, "cost": self.cost, "energy": energy}
        return {name: values.copy() for name, values in keys.items() if values is not None}

    def metrics(self) -> dict[str, Floats]:
        """Those of energy and the mean cost per frame and site in the episodes so far, (envs,) each."""
        metrics, total = self._meter.metrics() if self._meter else {}, self._simulator.layout.sum_of_sites
        if self.cost is not None:
            frames = np.maximum(total(self._simulator.cells["frame"]), 1)
            metrics["cost"] = total(self._costs["episode"]) / frames
        return metrics

    def _call(self, key: str, function: Callable[..., Any]) -> tuple[Floats, Floats | None]:
        """The function's value for each cell, and each user's part of it if the function gives that."""
        simulator, label = self._simulator, f"the {key} {name_of(function)}"
        info = info_of_many(simulator.results)
        info["sla_violations"] = self._counts["missing"] / np.maximum(self._counts["present"], 1)
        if self._meter:
            info["energy"] = self._meter.counts["frame"].copy()
        if simulator.mobility:
            info |= simulator.mobility.frame_info()
        if key == "penalty" and self.cost is not None:
            info["cost"] = self._costs["frame"].copy()
        result = call(label, function, info, simulator.report(batched=True))
        cells, users = simulator.users.shape
        values = checked_array(label, result, "(cells,)", (cells,), ("(cells, K)", (cells, users)))
        check_range(label, values)
        return (values, None) if values.ndim == 1 else (values.sum(axis=1), values)


@leaf
def _count_present(profiles: Records, users: Records, counts: Records) -> None:
    for b in range(len(counts)):
        for own in counts[b]:
            own.present = own.targeted = own.missing = 0.0
        for k in range(len(profiles)):
            own = counts[b, profiles[k].group]
            own.present += users[b, k].active
            own.targeted += users[b, k].active and profiles[k].has_target


@leaf
def _count_missing(profiles: Records, per_user: Floats, counts: Records) -> None:
    for b in range(len(counts)):
        for k in range(len(profiles)):
            counts[b, profiles[k].group].missing += profiles[k].has_target and per_user[b, UTILITY, k] < 0.0


@leaf
def _add_cost(kind: int, counts: Records, flows: Records, results: FrameResults, costs: Records) -> None:
    for b in range(len(costs)):
        cost = costs[b]
        if kind == _POWER:
            cost.frame = results.power_w[b]
        elif kind == _LOSS:
            lost = 0.0
            for flow in flows[b]:
                lost += flow.lost_packets
            cost.frame, cost.lost_packets = lost - cost.lost_packets, lost
        else:
            missing = targeted = 0.0
            for own in counts[b]:
                missing, targeted = missing + own.missing, targeted + own.targeted
            cost.frame = missing / max(targeted, 1.0)
        cost.step += cost.frame
        cost.episode += cost.frame
