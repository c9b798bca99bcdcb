"""Carries out a split of the band: a scheduler works in each slice, and counters follow the slices."""

import numpy as np

from rrm_env.cell.allocation import Decision
from rrm_env.cell.base_station import BaseStation
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.tasks.base.controller import Controller
from rrm_env.tasks.slicing.actions import SlicesMode
from rrm_env.tasks.slicing.counters import COUNTERS, count_after_frame, count_before_frame, describe_slices
from rrm_env.tasks.slicing.delay import apply_arrived, send_newest
from rrm_env.tasks.slicing.ratios import keep_within
from rrm_env.tasks.slicing.schedulers import divide_band, schedule_slices, slices_of
from rrm_env.tasks.slicing.split import INDICATORS, Split

_ROUNDING = 1e-6  # by which the parts of a split may exceed the band


class SliceController(Controller):
    """It takes an action or a `Split`. Under an `Allocation`, no slice owns any of the band."""

    mode: SlicesMode

    def __init__(self, simulator: BaseStation, mode: SlicesMode, action: Floats) -> None:
        super().__init__(simulator, mode, action)
        scenario, config, state = simulator.scenario, simulator.config, simulator.scheduler_state
        slices, shape = slices_of(scenario), (len(action), len(scenario.groups))
        self._owned = owned = np.zeros((*shape, scenario.cell.subchannels))  # each slice's part of each
        self._counters = counters = np.zeros(shape, COUNTERS)  # of the present step
        simulator.task_state = self._indicators = np.zeros(shape, INDICATORS)
        self._violations, self._user_frames = np.zeros(shape), np.zeros(shape)  # of the episode
        bind, grants, per_user = simulator.bind, simulator.grants, simulator.results.per_user
        self.decode = [bind(schedule_slices, (config, slices, scenario.slicing.lend), (state, owned, grants))]
        self.before_frame = [
            bind(count_before_frame, (config, slices), (state, owned, grants.share, counters))
        ]
        self.after_frame = [bind(count_after_frame, (config.profiles, slices), (per_user, counters))]
        shared = config.setup, slices, scenario.decision_frames
        self.summarise = [bind(describe_slices, shared, (state, counters, self._indicators))]

        self._limits = slices["least"].copy(), slices["most"].copy()
        self._has_limits = bool(slices["least"].any() or (slices["most"] < 1).any())
        self._delay = delay = scenario.slicing.control_delay_frames
        self._newest, self._on_the_way = np.zeros(shape), np.zeros((shape[0], delay, shape[1]))
        if delay:
            self.decode.insert(
                0, bind(apply_arrived, (config.setup,), (state.cells, self._on_the_way, owned))
            )
            self.before_frame.append(bind(send_newest, (), (state.cells, self._newest, self._on_the_way)))

    def reset(self) -> None:
        if self._delay:  # Until the first decision arrives, the slices with UE slots have equal parts.
            filled = np.array([group.users > 0 for group in self.simulator.scenario.groups])
            self._newest[:] = self._allowed(np.tile(filled / filled.sum(), (len(self._newest), 1)))
            self._on_the_way[:] = self._newest[:, None]
        self._violations[:], self._user_frames[:] = 0, 0
        self._counters.fill(0)

    def check(self, decision: Decision) -> int | None:
        if not isinstance(decision, Split):
            return super().check(decision)
        parts = decision._by_cell(self.simulator.layout, self.simulator.scenario)
        if not (valid := parts >= 0).all():
            cell, index = np.argwhere(~valid)[0]
            name = self.simulator.scenario.groups[index].name
            raise ValueError(f"Split.parts gives the slice {name} {parts[cell, index]}; it must be 0 or more")
        if (total := parts.sum(axis=1).max()) > 1 + _ROUNDING:
            raise ValueError(f"Split.parts sums to {total:g}, more than the whole band; give fractions of it")
        return decision.frames

    def begin_step(self, decision: Decision | None) -> None:
        self._counters.fill(0)
        if decision is None:
            parts = self.mode.parts(self.action)
        elif isinstance(decision, Split):
            parts = decision.parts.reshape(self._counters.shape)
            parts = parts / np.maximum(parts.sum(axis=1, keepdims=True), 1.0)
        else:
            self._owned.fill(0)
            return
        if self._delay:
            self._newest[:] = self._allowed(parts)
        else:
            divide_band(self.simulator.config.setup, self._allowed(parts), self._owned)

    def _allowed(self, parts: Floats) -> Floats:
        """The parts, moved to within each slice's minimum and maximum share."""
        if self._has_limits:
            keep_within(*self._limits, parts := parts.copy())
        return parts

    def end_step(self) -> None:
        self._violations += self._counters["violations"]
        self._user_frames += self._counters["user_frames"]

    def info(self) -> dict[str, Array]:
        return {"sla_violations": self._indicators["violations"].copy()}

    def metrics(self) -> dict[str, Floats]:
        total = self.simulator.layout.sum_of_sites
        rates = total(self._violations) / np.maximum(total(self._user_frames), 1)
        groups = enumerate(self.simulator.scenario.groups)
        return {
            f"sla_violations_{one.name}": rates[:, s] for s, one in groups if one.utility.target is not None
        }

    def band_parts(self) -> Floats:
        return self._indicators["share"].copy()
