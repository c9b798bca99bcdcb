"""The core that the single, the vector and the Stable-Baselines3 environments share."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from rrm_env.cell.allocation import Allocation, owners_of
from rrm_env.cell.metrics import episode_metrics
from rrm_env.cell.simulator import Simulator
from rrm_env.cell.state import ARRIVED, BACKLOG, DROPPED, SERVED, UTILITY, FrameResults
from rrm_env.envs import observations
from rrm_env.envs.actions import action_mode, mode
from rrm_env.envs.actions.checked import CheckedAction
from rrm_env.envs.joint import joint_space
from rrm_env.numerics.arrays import Bools, Floats, Singles
from rrm_env.numerics.threads import BoundKernel
from rrm_env.scenario.scenario import Scenario
from rrm_env.user_functions import call, check_range, checked_array, name_of
from rrm_env.world.conditions import ranges_with
from rrm_env.world.streams import Streams

_MOST_OFFSET_DB = 100


class Batch:
    """A simulator with an action mode and an observation. `cells=None` is one cell with no cell axis.

    `step` leaves its outputs in `observations` and `results`, which the next step overwrites. A policy that
    reads only the report has no use for observations, and `observed=False` saves their cost.
    """

    def __init__(
        self, scenario: Scenario, cells: int | None = None, threads: int = 1, observed: bool = True
    ) -> None:
        self.scenario, self.batched, self._observed = scenario, cells is not None, observed
        self.simulator = simulator = Simulator(scenario, 1 if cells is None else cells, threads)
        self.cells, rows = cells or 1, len(simulator.cells)  # they differ only with several sites
        self.results, self.frames_left = simulator.results, 0
        self.failed = False  # whether an error has cut the episode short
        self.penalty = None if scenario.penalty is None else np.zeros(rows)  # of the last frame
        self.has_further_info = scenario.penalty is not None or scenario.sliced or scenario.sites > 1
        self._allocations_batched = self.batched or scenario.sites > 1  # whether they have a cell axis
        self.watch: Callable[[Batch], None] | None = None  # it is called after each frame
        self.frames_played = 1  # by the last step

        self.mode = action_mode(scenario)
        self.action_space = joint_space(self.mode.space, scenario.sites)
        # A saved model keeps its action space, and so this record of what its equal-looking spaces meant.
        vars(self.action_space)["rrm_env_meaning"] = observations.meaning_of_spaces(scenario)
        self._action, self._needs_decoding = CheckedAction(self.mode, cells), False

        self._observer = observer = observations.observer_of(scenario)
        self.observation_space = joint_space(observer.space, scenario.sites)
        self.observations = np.zeros((rows, observer.rows, len(observer.columns)), np.float32)
        self._own_features = observed and bool(observer.own)
        self._calls_user = self._own_features or callable(scenario.reward) or scenario.penalty is not None
        self._bind_kernels()

    def _bind_kernels(self) -> None:
        simulator = self.simulator
        scratch = np.zeros((len(simulator.cells), mode.SCRATCH_ROWS, self.scenario.users))
        arrays = simulator.scheduler_state, self._action.values, scratch, simulator.grants
        self._decode = BoundKernel(self.mode.decoder, (simulator.config,), arrays, simulator.threads)
        self._observe = self._observer.bound_to(simulator, self.observations)

    def reset(self, seeds: Sequence[int | None], options: Sequence[Mapping[str, Any] | None] = ()) -> None:
        """Start the first episode of each seed. A cell given None goes on to its next episode.

        `options` holds, for each cell, the keys of `randomize` to fix in this episode.
        """
        ranges = [ranges_with(self.scenario, own) for own in options]
        old, streams = self.simulator.streams, []
        for cell, seed in enumerate(seeds):
            if seed is None and old:
                streams.append(Streams(old[cell].seed, old[cell].episode + 1))
            else:
                streams.append(
                    Streams(int(np.random.default_rng().integers(2**62) if seed is None else seed), 0)
                )
        self.frames_left, self.failed = 0, True
        self.simulator.reset(streams, ranges)
        self._begin_episode()
        self._add_own_features()
        self.frames_left, self.failed = self.scenario.frames, False

    def _begin_episode(self) -> None:
        if self._observed:
            for observe in self._observe.on_thread:
                observe()

    def step(self, action: Any) -> None:
        """Play one frame. A bad action changes nothing, and any other error ends the episode."""
        if not self.frames_left:
            raise self._no_episode()
        self._needs_decoding = not isinstance(action, Allocation)
        if self._needs_decoding:
            self._action.take(action)
        else:
            self._take_allocation(action)
        try:
            self.simulator.world.draw_ahead()
            self.simulator.threads.run(self._step_cells)
            if self._calls_user:
                self._adjust_reward()
                self._add_own_features()
        except BaseException:
            self.frames_left, self.failed = 0, True
            raise
        self.frames_left -= 1
        if self.watch:
            self.watch(self)

    def _no_episode(self) -> ResetNeeded:
        why = "an error ended the episode" if self.failed else "the episode is over"
        return ResetNeeded(f"{why}; call reset()" if self.simulator.streams else "call reset() first")

    def _step_cells(self, thread: int) -> None:
        """The compiled part of a step, for one thread's cells."""
        if self._needs_decoding:
            self._decode.on_thread[thread]()  # from the action to grants: envs/actions/<mode>.py
        self.simulator.run_frame.on_thread[thread]()  # the frame transition: cell/frame.py
        if self._observed:
            self._observe.on_thread[thread]()  # the next observation: envs/user_observation.py

    def flat_observations(self) -> Singles:
        """A copy of the observations, one row for each cell."""
        return self.observations.reshape(self.cells, -1).copy()

    def site_observations(self) -> Singles:
        """The same with one row for each site, as a policy that the sites share takes them."""
        return self.observations.reshape(len(self.observations), -1).copy()

    def masks(self) -> Bools:
        """The action masks of a discrete mode, one row for each cell."""
        return self.mode.masks(self.simulator.users["queue"] > 0).reshape(self.cells, -1)

    def reset_infos(self) -> list[dict[str, Any]]:
        """For each cell, what `randomize` drew or the options fixed."""
        drawn = self.simulator.world.conditions[:: self.scenario.sites]
        return [{} if one is None else one.as_info() for one in drawn]

    def info(self) -> dict[str, Any]:
        """The last step's `info`, in new arrays with a leading cell axis."""
        return self._info(self.results) | self.further_info()

    def frame_info(self) -> dict[str, Any]:
        """The part of `info` that every scenario has, for the last frame alone."""
        return self._info(self.simulator.results)

    def further_info(self) -> dict[str, Any]:
        """The part of `info` that only some scenarios have."""
        return {} if self.penalty is None else {"penalty": self.penalty.copy()}

    def part_of_mean_reward(self) -> Floats:
        """What the last step adds to each episode's reward per frame. A plain sum could overflow."""
        return self.results.reward / (self.scenario.frames / self.frames_played)

    def split(self) -> Floats:
        """Each slice's fraction of the band in the last frame, (cells, S). Without slices, S is 0."""
        return np.zeros((self.cells, 0))

    def metrics(self) -> dict[str, Floats]:
        """The metrics of the episodes so far, (cells,) each."""
        return episode_metrics(self.simulator)

    @staticmethod
    def _info(results: FrameResults) -> dict[str, Any]:
        return info_of(results.per_user.copy().swapaxes(0, 1), results.power_w.copy())

    def _take_allocation(self, allocation: Allocation) -> None:
        offset_db = None if allocation.offset_db is None else self._checked_offsets(allocation.offset_db)
        if not self._take_owners(allocation):
            power = None if allocation.power is None else self._with_cell_axis(allocation.power, "power")
            self.simulator.accept(self._with_cell_axis(allocation.share, "share"), power)
        if offset_db is not None:
            self.simulator.set_offsets(offset_db)

    def _take_owners(self, allocation: Allocation) -> bool:
        if (owners := owners_of(allocation)) is None or owners.watts is None:
            return False
        owner, watts = (
            (owners.owner, owners.watts)
            if self._allocations_batched
            else (owners.owner[None], owners.watts[None])
        )
        fits = (*owner.shape[:-1], owners.users, owner.shape[-1]) == self.simulator.grants.share.shape
        return fits and self.simulator.accept_owners(owner, watts)

    def _checked_offsets(self, offset_db: Floats) -> Floats:
        if not self.scenario.link.errors:
            raise ValueError(
                "Allocation.offset_db needs link.errors = true; without errors, the cell already picks the "
                "highest MCS that the true channel carries"
            )
        offset_db = self._with_cell_axis(offset_db, "offset_db", axes=2)
        if not (np.abs(offset_db) <= _MOST_OFFSET_DB).all():
            raise ValueError(
                f"Allocation.offset_db must be from -{_MOST_OFFSET_DB} to {_MOST_OFFSET_DB} dB, and not NaN"
            )
        return offset_db

    def _with_cell_axis(self, values: Floats, name: str, axes: int = 3) -> Floats:
        shape = self.simulator.grants.share.shape[not self._allocations_batched : axes]
        if values.shape != shape:
            first = "cells" if self.scenario.sites == 1 else "cells x sites" if self.batched else "sites"
            names = ", ".join((first, "users", "subchannels")[not self._allocations_batched : axes])
            raise ValueError(f"Allocation.{name} has shape {values.shape}, but ({names}) is {shape}")
        return values if self._allocations_batched else values[None]

    def _adjust_reward(self) -> None:
        """Apply the scenario's Python functions, its reward and its penalty, to the last frame."""
        reward, penalty, results = self.scenario.reward, self.scenario.penalty, self.simulator.results
        if callable(reward):
            label = f"the reward function {name_of(reward)}"
            for cell, utilities in enumerate(results.per_user[:, UTILITY]):
                value = call(label, reward, utilities.copy())
                if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
                    raise ValueError(f"{label} must return one finite number, not {value!r}")
                results.reward[cell] = value
        if penalty is not None:
            label, info = f"the penalty {name_of(penalty)}", self.frame_info()
            cost = call(label, penalty, info, self.simulator.report(batched=True))
            self.penalty = checked_array(label, cost, "(cells,)", results.reward.shape)
            check_range(label, self.penalty)
            results.reward[:] -= self.penalty

    def _add_own_features(self) -> None:
        if self._own_features:
            self._observer.add_own(self.simulator.report(batched=True), self.observations)


def info_of(per_user: Floats, power_w: Any) -> dict[str, Any]:
    """A step's `info`. `per_user` is one cell's results, (5, K), or all cells' as (5, cells, K)."""
    return {
        "utility": per_user[UTILITY],
        "served_bits": per_user[SERVED],
        "arrived_bits": per_user[ARRIVED],
        "dropped_bits": per_user[DROPPED],
        "backlog_bits": per_user[BACKLOG],
        "power_w": power_w,
    }


def row_of(arrays: Mapping[str, Any], index: int) -> dict[str, Any]:
    """One entry of each array's first axis. Single numbers become Python's own."""
    return {name: one[index].item() if one.ndim == 1 else one[index] for name, one in arrays.items()}


def seeds_of(seed: Any, cells: int) -> list[int | None]:
    """A seed for each cell: `seed + i` from one seed, or a list as it is."""
    listed = isinstance(seed, list | tuple | range | np.ndarray)
    for one in seed if listed else [seed]:
        if one is not None and (
            isinstance(one, bool) or not isinstance(one, numbers.Integral) or int(one) < 0
        ):
            raise ValueError(f"a seed must be a whole number from 0 up, not {one!r}")
    if listed and len(seed) != cells:
        raise ValueError(f"{len(seed)} seeds were given for {cells} cells")
    return list(seed) if listed else [None if seed is None else int(seed) + cell for cell in range(cells)]
