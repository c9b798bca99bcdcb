"""The Gymnasium vector environment: many cells in one compiled call."""

import functools
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from rrm_env.envs.batch import Batch
from rrm_env.envs.single import BatchShell, CellEnv, checked_render_mode, pictures_of
from rrm_env.numerics.arrays import Array, Bools, Floats, Singles
from rrm_env.scenario.loader import ScenarioSource, load_scenario
from rrm_env.scenario.randomize import Randomize
from rrm_env.seeds import seeds_of

try:
    from gymnasium.vector import AutoresetMode
except ImportError:
    raise ImportError(
        f"rrm-env needs Gymnasium 1.2.2 or later, but {gymnasium.__version__} is installed. Another package, "
        'such as d3rlpy, may have replaced it. Run: pip install --upgrade "gymnasium>=1.2.2"'
    ) from None


class VectorCellEnv(BatchShell, VectorEnv[Singles, Any, Array]):
    """`num_envs` cells that start and end their episodes together, on `threads` cores.

    The task and the other arguments are those of `CellEnv`, and every array gains a leading cell axis.
    Cell i of a batch seeded s gives what a single environment seeded s + i gives. As is Gymnasium's
    default, the step after the last one ignores its action and starts the next episodes.
    """

    metadata = {**CellEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioSource,
        num_envs: int = 1,
        threads: int = 1,
        render_mode: str | None = None,
        *,
        max_episode_steps: int | None = None,
        **overrides: Any,
    ) -> None:
        self.render_mode, self.num_envs = checked_render_mode(render_mode), num_envs
        loaded = load_scenario(scenario, **overrides)
        if max_episode_steps not in (None, -1):  # Gymnasium's name for a limit on `frames`
            frames = load_scenario(loaded, frames=max_episode_steps).frames
            limited = loaded.model_copy(update={"frames": frames * loaded.step_frames})
            loaded = limited if limited.frames < loaded.frames else loaded
        self._batch = batch = Batch(loaded, num_envs, threads)
        self.single_action_space, self.single_observation_space = batch.action_space, batch.observation_space
        self.action_space = batch_space(batch.action_space, num_envs)
        self.observation_space = batch_space(batch.observation_space, num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Start an episode in every cell, from `seed + i` or a list. Observations are (cells, size).

        `options` is as in `CellEnv.reset`. Each value is one number, or a list with one for each cell.
        """
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise ValueError(
                "the cells of a batch start their episodes together; reset_mask must be all True"
            )
        seeds = seeds_of(seed, self.num_envs)
        super().reset(seed=None if seeds[0] is None else int(seeds[0]))
        if seed is None and not self._batch.simulator.streams:
            seeds = seeds_of(self._first_seed(), self.num_envs)
        self._batch.reset(seeds, self._options_of_envs(options) if options else ())
        return self._batch.env_observations(), self._reset_info()

    def step(self, actions: Any) -> tuple[Singles, Floats, Bools, Bools, dict[str, Any]]:
        """Play one step in every cell, as `CellEnv.step` does. Rewards and flags are (cells,)."""
        batch, envs = self._batch, self.num_envs
        terminated, truncated = np.zeros(envs, bool), np.zeros(envs, bool)
        if not batch.frames_left and batch.simulator.streams and not batch.failed:
            batch.reset([None] * envs)
            return batch.env_observations(), np.zeros(envs), terminated, truncated, self._reset_info()
        batch.step(actions)
        info = batch.info()
        if not batch.frames_left:
            info["metrics"], truncated[:] = self._with_masks(batch.metrics()), True
        return (
            batch.env_observations(),
            batch.results.reward.copy(),
            terminated,
            truncated,
            self._with_masks(info),
        )

    def user_metrics(self) -> dict[str, Floats]:
        """`CellEnv.user_metrics` of every cell, along a leading axis."""
        return self._batch.user_metrics()

    def render(self) -> Any:
        """With render_mode="rgb_array", a tuple of each cell's (480, 720, 3) uint8 picture."""
        return None if self.render_mode is None else tuple(pictures_of(self._batch))

    def _options_of_envs(self, options: dict[str, Any]) -> list[dict[str, Any]]:
        of_envs = [dict(options) for _ in range(self.num_envs)]
        for name in options.keys() & Randomize.model_fields.keys():
            if np.ndim(values := options[name]):
                if len(values) != self.num_envs:
                    raise ValueError(
                        f"reset's option {name} has {len(values)} values for {self.num_envs} cells"
                    )
                for own, value in zip(of_envs, values, strict=True):
                    own[name] = value
        return of_envs

    def _reset_info(self) -> dict[str, Any]:
        info: dict[str, Any] = {}
        for env, own in enumerate(self._batch.reset_infos()):
            info = self._add_info(info, own, env) if own else info
        return info

    def _with_masks(self, info: dict[str, Any]) -> dict[str, Any]:
        """Gymnasium marks the cells that have a key under `_key`. Here all of them do."""
        return info | dict(zip(_mask_keys(*info), np.ones((len(info), self.num_envs), bool), strict=False))


@functools.cache
def _mask_keys(*keys: str) -> tuple[str, ...]:
    return tuple(f"_{key}" for key in keys)
