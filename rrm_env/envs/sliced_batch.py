"""The batch of a scenario with slices, in which one step plays many frames."""

from typing import Any

import numpy as np

from rrm_env.cell.allocation import Allocation
from rrm_env.cell.slicing.split import SliceReport, Split, slice_report
from rrm_env.cell.slicing.window import COUNTERS, PLAN, Window, run_frames, slices_of
from rrm_env.cell.state import UTILITY, FrameResults
from rrm_env.envs.actions.slices import SlicesMode
from rrm_env.envs.batch import Batch
from rrm_env.envs.observations import SliceObserver
from rrm_env.numerics.arrays import Floats
from rrm_env.numerics.threads import BoundKernel

_ROUNDING = 1e-6  # by which the parts of a split may exceed the band


class SlicedBatch(Batch):
    """A step takes an action or a `Split`, for many frames, or an `Allocation` for one frame with no slices.

    In `results`, the reward, the utilities and the power are means over the step's frames, and bits are sums.
    """

    mode: SlicesMode
    _observer: SliceObserver

    def _bind_kernels(self) -> None:
        scenario, simulator, shape = self.scenario, self.simulator, (self.cells, len(self.scenario.groups))
        self.results = FrameResults(*map(np.zeros_like, simulator.results))
        self._window = Window(np.zeros(shape), np.zeros(shape, COUNTERS), self.results)
        simulator.slice_counters = self._window.counters
        self._plan = np.array([(0, False, scenario.slicing.lend, scenario.decision_frames)], PLAN)
        self._run = BoundKernel(
            run_frames,
            (simulator.config, slices_of(scenario), self._plan),
            (simulator.scheduler_state, *simulator.frame_arrays, self._window),
            simulator.threads,
        )
        self._violations, self._user_frames, self._decisions = np.zeros(shape), np.zeros(shape), 0

    def _begin_episode(self) -> None:
        self._violations[:], self._user_frames[:], self._decisions = 0, 0, 0
        self._clear_window()
        self._run_frames(0)  # it notes the users and their backlog
        self._observe_slices()

    def further_info(self) -> dict[str, Any]:
        counters = self._window.counters
        return super().further_info() | {
            "sla_violations": counters["violations"] / np.maximum(counters["user_frames"], 1),
            "frames": np.full(self.cells, self.frames_played),
        }

    def split(self) -> Floats:
        return self._slice_report().share

    def metrics(self) -> dict[str, Floats]:
        rates = self._violations / np.maximum(self._user_frames, 1)
        groups = enumerate(self.scenario.groups)
        frames = self.simulator.cells["frame"] / max(self._decisions, 1)
        return (
            super().metrics()
            | {
                f"sla_violations_{one.name}": rates[:, s]
                for s, one in groups
                if one.utility.target is not None
            }
            | {"decision_frames": frames}
        )

    def step(self, action: Any) -> None:
        """Play one decision. A bad one changes nothing, and any other error ends the episode."""
        if not self.frames_left:
            raise self._no_episode()
        frames = min(self._take(action), self.frames_left)
        try:
            self._clear_window()
            if self.watch or self.scenario.penalty is not None or callable(self.scenario.reward):
                self._play_one_by_one(frames)
            else:
                played = 0
                while played < frames:
                    played += self._run_frames(self.simulator.world.draw_several(frames - played))
            for sums in (self.results.reward, self.results.power_w, self.results.per_user[:, UTILITY]):
                sums /= frames
            self._observe_slices()
            self._add_own_features()
        except BaseException:
            self.frames_left, self.failed = 0, True
            raise
        self._violations += self._window.counters["violations"]
        self._user_frames += self._window.counters["user_frames"]
        self.frames_left, self.frames_played = self.frames_left - frames, frames
        self._decisions += 1

    def _take(self, action: Any) -> int:
        """Check a decision and make it the next step's. Returns the frames for which it lasts."""
        if isinstance(action, Allocation):
            self._take_allocation(action)
        elif isinstance(action, Split):
            self._window.parts[:] = self._checked_parts(action.parts)
        else:
            self._action.take(action)
            self._window.parts[:] = self.mode.parts(self._action.values)
        self._plan["scheduled"] = not isinstance(action, Allocation)
        frames = 1 if isinstance(action, Allocation) else getattr(action, "frames", None)
        return int(frames or self.scenario.decision_frames)

    def _checked_parts(self, parts: Floats) -> Floats:
        shape, names = (
            self._window.parts.shape[not self.batched :],
            [one.name for one in self.scenario.groups],
        )
        if parts.shape != shape:
            axes = "(cells, slices)" if self.batched else "(slices,)"
            raise ValueError(f"Split.parts has shape {parts.shape}, but {axes} is {shape}")
        parts = parts.reshape(self._window.parts.shape)
        if not (valid := parts >= 0).all():
            cell, index = np.argwhere(~valid)[0]
            raise ValueError(
                f"Split.parts gives the slice {names[index]} {parts[cell, index]}; it must be 0 or more"
            )
        if (total := parts.sum(axis=1, keepdims=True)).max() > 1 + _ROUNDING:
            raise ValueError(
                f"Split.parts sums to {total.max():g}, more than the whole band; give fractions of it"
            )
        scaled: Floats = parts / np.maximum(total, 1.0)
        return scaled

    def _play_one_by_one(self, frames: int) -> None:
        """The slow way, which lets Python functions see every frame."""
        reward, penalty = np.zeros((2, self.cells))
        for _ in range(frames):
            self._run_frames(self.simulator.world.draw_several(1))
            self._adjust_reward()
            reward += self.simulator.results.reward
            penalty += 0.0 if self.penalty is None else self.penalty / frames
            if self.watch:
                self.watch(self)
        self.results.reward[:] = reward
        if self.penalty is not None:
            self.penalty = penalty

    def _run_frames(self, frames: int) -> int:
        self._plan["frames"] = frames
        self.simulator.threads.run(self._run_cells)
        return frames

    def _run_cells(self, thread: int) -> None:
        self._run.on_thread[thread]()

    def _clear_window(self) -> None:
        for array in (self._window.counters, *self.results):
            array.view(np.uint8)[...] = 0

    def _observe_slices(self) -> None:
        if self._observed:
            self._observer.fill(self._slice_report(), self.observations)

    def _slice_report(self) -> SliceReport:
        return slice_report(self._window.counters, self.simulator.config.setup[0])
