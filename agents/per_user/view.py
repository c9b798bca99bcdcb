"""How a network that serves one user at a time sees a cell, and acts in it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from rrm_env import baselines, seeds
from rrm_env.agents.interface import Interface
from rrm_env.agents.per_user.features import per_user_features
from rrm_env.baselines.bases.acting import ActingPolicy
from rrm_env.cell.report import Report
from rrm_env.envs.batches import make_batch
from rrm_env.envs.observations import GROUP, observer_of
from rrm_env.numerics.arrays import Array, Singles
from rrm_env.scenario.scenario import Scenario

FORMAT = 1  # of the view that a saved model keeps
_MOST_DEVIATIONS = 10.0  # of a standardised feature
_LEAST_SPREAD = 0.03  # so that a feature that hardly varies is not blown up
_SAMPLE_CELLS, _SAMPLE_FRAMES = 16, 300
_ATTRIBUTE = "rrm_env_user_view"  # of the action space, which a saved model keeps


class UserView(NamedTuple):
    """A user's observation is its row, standardised by fixed statistics. Its action is one number."""

    interface: Interface
    centre: Singles
    spread: Singles
    levels: int | None  # of a discrete action, evenly spaced from -1 to 1

    @classmethod
    def measured(cls, scenario: Scenario, levels: int | None) -> "UserView":
        """With the statistics of a few fixed training episodes under the scenario's reference."""
        interface = Interface.changing(scenario, per_user_features(scenario))
        fits = scenario.reference in baselines.names(scenario)
        guide = baselines.make(scenario.reference if fits else "round-robin", scenario)
        batch, rows = make_batch(interface.imposed_on(scenario), _SAMPLE_CELLS), []
        episodes = range(seeds.for_training(0), seeds.for_training(0) + batch.cells)
        batch.reset(episodes)
        guide.reset(episodes)
        for frame in range(min(scenario.frames, _SAMPLE_FRAMES)):
            report = batch.simulator.report(batched=True)
            if frame % 4 == 0:
                in_use = (
                    batch.observations if scenario.action == "power" else batch.observations[report.active]
                )
                rows.append(in_use.reshape(-1, in_use.shape[-1]).copy())
            batch.step(guide.allocate(report))
        seen = np.concatenate(rows)
        seen = seen if len(seen) else batch.observations[0]
        return cls(interface, seen.mean(axis=0), seen.std(axis=0).clip(min=_LEAST_SPREAD), levels)

    @classmethod
    def of_model(cls, model: Any) -> "UserView | None":
        """The view that a model was trained on, or None if it was trained on whole cells."""
        stored = getattr(getattr(model, "action_space", None), _ATTRIBUTE, None)
        if stored is None:
            return None
        if stored["format"] != FORMAT:
            raise ValueError(f"the model has format {stored['format']!r}, but this rrm-env reads {FORMAT}")
        centre, spread = (np.array(stored[name], np.float32) for name in ("centre", "spread"))
        return cls(Interface(**stored["interface"]), centre, spread, stored["levels"])

    def observation_space(self) -> spaces.Space[Any]:
        """Of one user. Its bounds follow the statistics, so a model refuses an environment with others."""
        reach = np.ones_like(self.centre)
        reach[[self.interface.features.index(name) for name in self.interface.own_features]] = np.inf
        low, high = self.observations(np.stack([-reach, reach]))
        margin = np.float32(self.interface.weight_range / 100)  # so that another range is refused too
        return spaces.Box(low - margin, high + margin, dtype=np.float32)

    def action_space(self) -> spaces.Space[Any]:
        """Of one user. It holds this view as plain data, which any later release can read."""
        space: Any = spaces.Discrete(self.levels) if self.levels else spaces.Box(-1, 1, (1,), np.float32)
        vars(space)[_ATTRIBUTE] = {
            "format": FORMAT,
            "interface": self.interface.model_dump(),
            "centre": self.centre.tolist(),
            "spread": self.spread.tolist(),
            "levels": self.levels,
        }
        made: spaces.Space[Any] = space
        return made

    def observations(self, of_cells: Singles) -> Singles:
        """(cells x K, features), from the cells' own observations."""
        rows = of_cells.reshape(-1, len(self.centre)) - self.centre
        rows /= self.spread
        return np.clip(rows, -_MOST_DEVIATIONS, _MOST_DEVIATIONS, out=rows)

    def was_normalized(self, seen: Singles, original: Singles) -> bool:
        """Whether an off-policy model last saw observations that a `VecNormalize` had changed.

        `original` is what it keeps beside them: the same frame before that wrapper, or else the frame before.
        """
        flags = [name == "backlogged" or name.startswith(GROUP) for name in self.interface.features]
        if any(flags) and seen.shape[1:] == self.centre.shape:  # these must still stand for 0 or 1
            columns = np.flatnonzero(flags)
            ends = self.observations(np.stack([0 * self.centre, 0 * self.centre + 1]))
            return not (seen[:, None, columns] == ends[:, columns]).any(axis=1).all()
        varying = np.flatnonzero((np.ptp(seen, axis=0) > 0) & (np.ptp(original, axis=0) > 0))
        same_frame = [np.corrcoef(seen[:, i], original[:, i])[0, 1] > 0.9999 for i in varying]
        return bool(same_frame) and all(same_frame) and not np.array_equal(seen, original)

    def fitted_to(self, scenario: Scenario) -> Scenario:
        """The scenario as this view sees and drives it. A ValueError says why it does not fit."""
        difference = self.interface.misfit(scenario, any_size=True)
        powers = self.interface.action == "power"
        columns, name = (scenario.users, "users") if powers else (scenario.cell.subchannels, "subchannels")
        if self.interface.observation == "full" and columns != self.interface.full_columns:
            difference = f"the agent sees {self.interface.full_columns} {name}"
        if difference is not None:
            raise ValueError(f"the per-user model does not fit {scenario.name}: {difference}")
        return self.interface.imposed_on(scenario)

    def actions(self, of_users: Any, cells: int, users: int) -> Array:
        """(cells, K): the cells' own actions, from one for each user."""
        given = np.asarray(of_users)
        if given.shape not in ((cells * users,), (cells * users, 1)):
            raise ValueError(
                f"the actions have shape {given.shape}, but {cells} cells of {users} users need one for each "
                f"user: shape {(cells * users,) if self.levels else (cells * users, 1)}"
            )
        if self.levels is None:
            return given.reshape(cells, users)
        if given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= self.levels:
            raise ValueError(
                f"with levels={self.levels}, an action is an integer from 0 to {self.levels - 1}"
            )
        return given.reshape(cells, users) * (2 / (self.levels - 1)) - 1


class PerUserScheduler(ActingPolicy):
    """Asks `predict(observations, first_frame)` for the action of every user of every cell at once."""

    def __init__(self, scenario: Scenario, view: UserView, predict: Callable[[Singles, bool], Any]) -> None:
        super().__init__(view.fitted_to(scenario))
        self._view, self._predict, self._observer = view, predict, observer_of(self.scenario)

    def choose(self, report: Report) -> Array:
        observations = self._view.observations(self._observer.of_report(report))
        of_users = self._predict(observations, report.frame == 0)
        actions = self._view.actions(of_users, report.cells, self._observer.rows)
        if not np.isfinite(actions).all():
            raise ValueError("the network's action is NaN or infinite")
        return actions.clip(-1, 1).astype(np.float32)
