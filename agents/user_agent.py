"""A user's own model, with the wrappers and the normalisation that it needs."""

import copy
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rrm_env.agents import model_checks
from rrm_env.agents.model_files import load_model
from rrm_env.agents.per_user.view import PerUserScheduler, UserView
from rrm_env.agents.predictor import Predictor
from rrm_env.baselines.access import scenario_of
from rrm_env.baselines.bases.acting import ActingPolicy
from rrm_env.baselines.policy import Policy
from rrm_env.cell.report import Report
from rrm_env.envs.actions.checked import CheckedAction
from rrm_env.envs.joint import joint_space
from rrm_env.envs.observations import observer_of
from rrm_env.numerics.arrays import Array
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.slicing import SLICE_MODES


class Agent:
    """Your own model as a policy for `bench` and `rollout`, which then play it as your own loop would.

    That loop makes one environment, wraps it once, and resets it with each seed in turn. It acts without
    exploration noise, and passes action masks and recurrent state to a model that takes them. The score
    always uses the scenario's own reward, read beneath the wrappers.

    Args:
        model: A Stable-Baselines3 or sb3-contrib model, the path of its .zip, or a function from one
            observation to one action. Loading a .zip can run code.
        wrap: A function that takes the environment and returns it in your wrappers. These may be Gymnasium's,
            or Stable-Baselines3's, as in `lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 4)`.
        normalizer: The `VecNormalize` of the training, or the file that it saved, which can also run code.
            Its frozen statistics go to a `VecNormalize` in `wrap`, or else apply after `wrap`. By default it
            is the model's own, and False means none.

    Attributes:
        name: The label of its row.
        trained_on: The episode seeds that the model's training may have played.
    """

    def __init__(self, model: Any, wrap: Callable[[Any], Any] | None = None, normalizer: Any = None) -> None:
        self.name = getattr(model, "__name__", type(model).__name__)
        if isinstance(model, str | os.PathLike):
            self.name, model = os.fspath(model), load_model(model)
        if isinstance(model, type) or not (hasattr(model, "predict") or callable(model)):
            raise ValueError(f"model must have predict(), or be a function or a .zip, not {model!r:.60}")
        if wrap is not None and not callable(wrap):
            raise ValueError(f"wrap must be a function that takes the environment, not {wrap!r:.60}")
        self._user_view = UserView.of_model(model)
        if wrap is not None and self._user_view is not None:
            raise ValueError("a model from make_training_env acts for single users, so it takes no wrap=")
        if wrap is None:
            model_checks.check_unwrapped(model)
        self.wrap, self.trained_on = wrap, model_checks.seeds_of_training(model)
        self._predictor, self._trained = Predictor(model, normalizer), model_checks.trained_meaning(model)
        self._given_normalizer = normalizer is not None
        self._lacks_normalizer = normalizer is None and model_checks.lost_its_normalizer(model)

    def policy(self, env: Any) -> Policy:
        """An agent without `wrap` as a policy with `act` and `allocate`, for an environment or a scenario."""
        if self.wrap is not None:
            raise ValueError(
                "an Agent with wrap= acts only through its wrappers, so only bench and rollout take it"
            )
        scenario = scenario_of(env)
        if self._user_view is not None:
            return self._for_each_user(scenario, self._user_view)
        if scenario.sliced and self._trained.get("action") in SLICE_MODES:  # both give a `Split`
            scenario = scenario.model_copy(update={"action": self._trained["action"]})
        policy = ModelPolicy(scenario, self.predictor())
        self.check(scenario, *policy.spaces)
        if self._predictor.takes_masks:
            policy.mode.masks(np.ones((1, scenario.users), bool))  # refuses a mode that has none
        return policy

    def check(
        self, scenario: Scenario, observation_space: Any, action_space: Any, normalized: bool = False
    ) -> None:
        """Raise a ValueError that says what the model needs, unless it fits these spaces of a scenario.

        `normalized` says that the wrappers hold a `VecNormalize`.
        """
        model_checks.check_spaces(self._predictor.model, scenario, observation_space, action_space)
        model_checks.check_meaning(self._trained, scenario)
        model_checks.check_normalizer(self._lacks_normalizer and not normalized)

    def predictor(self, normalizing: Any = None) -> Predictor:
        """What asks the model for actions. It leaves normalising to a `VecNormalize` among the wrappers."""
        predictor = copy.copy(self._predictor)
        if normalizing is not None:
            if predictor.normalizer is not None:
                predictor.normalizer.freeze_into(normalizing, replace=self._given_normalizer)
            predictor.normalizer = None
        return predictor

    def _for_each_user(self, scenario: Scenario, view: UserView) -> Policy:
        """A model that was trained on `make_training_env`."""
        predictor = self.predictor()
        if predictor.takes_masks or predictor.model.observation_space.shape != view.centre.shape:
            raise ValueError(
                "a model from make_training_env can have no masks, and no wrapper but VecNormalize"
            )
        model_checks.check_normalizer(self._lacks_normalizer)
        return PerUserScheduler(scenario, view, partial(predictor, masks=None))


class ModelPolicy(ActingPolicy):
    """A user's model that sees the scenario's own observation, computed from the report.

    With several sites, a model that has one site's observation space runs at each of them.
    """

    def __init__(self, scenario: Scenario, predictor: Predictor) -> None:
        super().__init__(scenario)
        self._predictor, self.observer = predictor, observer_of(scenario)
        seen = getattr(predictor.model, "observation_space", None)
        self._sites = 1 if seen == self.observer.space else scenario.sites  # that one action covers
        self.spaces = joint_space(self.observer.space, self._sites), joint_space(self.mode.space, self._sites)
        self._checked_actions = CheckedAction(self.mode, 1, self._sites)

    def choose(self, report: Report) -> Array:
        agents = report.cells // self._sites
        observations = self.observer.of_report(report).reshape(agents, -1)
        actions = self._predictor(
            observations, report.frame == 0, lambda: self.mode.masks(report.queue > 0).reshape(agents, -1)
        )
        if len(self._checked_actions.values) != report.cells:
            self._checked_actions = CheckedAction(self.mode, agents, self._sites)
        self._checked_actions.take(actions)
        return np.reshape(actions, (report.cells, *self.mode.shape))
