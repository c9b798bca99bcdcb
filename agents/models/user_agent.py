"""A user's own model, with the wrappers and the normalisation that it needs."""

import copy
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from rrm_env.agents.models import checks
from rrm_env.agents.models.files import load_model
from rrm_env.agents.models.policy import ModelPolicy, fitted
from rrm_env.agents.models.predictor import Predictor
from rrm_env.baselines.access import scenario_of
from rrm_env.baselines.policy import Policy
from rrm_env.cell.layout import Layout, agents_of, decides_for_network
from rrm_env.envs.interface import Interface
from rrm_env.envs.scaling import Scaling, SingleRows, WholeCells
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.task import action_mode, feature_names, is_interchangeable, observer_of, task_of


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
            For a model of one of several sites, it gets `rrm_env.parallel_env`, and the wrappers may be
            PettingZoo's, SuperSuit's, and Stable-Baselines3's around those.
        normalizer: The `VecNormalize` of the training, or the file that it saved, which can also run code.
            Its frozen statistics go to a `VecNormalize` in `wrap`, or else apply after `wrap`. By default it
            is the model's own, and False means none.
        per_site: Says that the model acts for one site at a time, or under action="association" for one
            user. A model with spaces shows that itself, so only a function needs it.

    Attributes:
        name: The label of its row.
        trained_on: The seeds of the test episodes that the model's training environments have played.
    """

    def __init__(
        self,
        model: Any,
        wrap: Callable[[Any], Any] | None = None,
        normalizer: Any = None,
        per_site: bool = False,
    ) -> None:
        self.name = getattr(model, "__name__", type(model).__name__)
        if isinstance(model, str | os.PathLike):
            self.name, model = os.fspath(model), load_model(model)
        if isinstance(model, type) or not (hasattr(model, "predict") or callable(model)):
            raise ValueError(f"model must have predict(), or be a function or a .zip, not {model!r:.60}")
        if wrap is not None and not callable(wrap):
            raise ValueError(f"wrap must be a function that takes the environment, not {wrap!r:.60}")
        self._trained = checks.trained_interface(model)
        if wrap is not None and self._trained is not None and self._trained.scaling is not None:
            raise ValueError("a model from make_training_env acts for single users, so it takes no wrap=")
        if wrap is None:
            checks.check_unwrapped(model)
        self.wrap, self.trained_on = wrap, checks.played_test_seeds(model)
        self._predictor, self.per_site = Predictor(model, normalizer), per_site
        self._given_normalizer = normalizer is not None
        self._lacks_normalizer = normalizer is None and checks.lost_its_normalizer(model)

    def policy(self, env: Any) -> Policy:
        """An agent without `wrap` as a policy with `act` and `allocate`, for an environment or a scenario."""
        if self.wrap is not None:
            raise ValueError(
                "an Agent with wrap= acts only through its wrappers, so only bench and rollout take it"
            )
        scenario, trained = scenario_of(env), self._trained
        if trained is not None and trained.scaling is not None:
            return self._for_each_row(scenario, trained, trained.scaling)
        if trained is not None and is_interchangeable(trained.action, scenario):
            scenario = scenario.model_copy(update={"action": trained.action})
        scenario = self.with_its_features(scenario)
        mode = action_mode(scenario)
        if decides_for_network(scenario) and (self.per_site or self._has_one_choice()):
            return self._for_each_user(scenario)
        # A model that has one site's observation space runs at each site.
        space = observer_of(scenario).space
        has_its_space = getattr(self._predictor.model, "observation_space", None) == space
        per_site = self.per_site or has_its_space or self._has_actions_of_one_site(scenario)
        sites = 1 if per_site else agents_of(scenario)
        layout = Layout(1, sites, batched=False)
        self.check(scenario, layout.joint_space(space), layout.joint_space(mode.space))
        if self._predictor.takes_masks:
            mode.masks(np.ones((scenario.cells, scenario.users), bool))  # refuses a mode that has none
        return ModelPolicy(scenario, self.predictor(), WholeCells(sites), plays_alone=True)

    def _has_one_choice(self) -> bool:
        return isinstance(getattr(self._predictor.model, "action_space", None), spaces.Discrete)

    def _for_each_user(self, scenario: Scenario) -> Policy:
        """A model of one user of a network, as `parallel_env` has them."""
        observer, choices = observer_of(scenario), action_mode(scenario).choices
        self.check(scenario, observer.row_space, spaces.Discrete(choices))
        return ModelPolicy(scenario, self.predictor(), SingleRows(width=observer.width), plays_alone=True)

    def _has_actions_of_one_site(self, scenario: Scenario) -> bool:
        own = getattr(self._predictor.model, "action_space", None)
        return own is not None and own.shape == action_mode(scenario).space.shape

    def with_its_features(self, scenario: Scenario) -> Scenario:
        """A scenario that lists no features gets those of the model's training, if it can supply them."""
        trained = self._trained
        if trained is None or scenario.features is not None or "features" not in trained.model_fields_set:
            return scenario
        known = set(task_of(scenario.action).observer.known_features(scenario)) - set(trained.own_features)
        if not known.issuperset(trained.features) or feature_names(scenario) == tuple(trained.features):
            return scenario
        return scenario.model_copy(update={"features": tuple(trained.features)})

    def check(
        self, scenario: Scenario, observation_space: Any, action_space: Any, normalized: bool = False
    ) -> None:
        """Raise a ValueError that says what the model needs, unless it fits these spaces of a scenario.

        `normalized` says that the wrappers hold a `VecNormalize`.
        """
        checks.check_spaces(self._predictor.model, scenario, observation_space, action_space)
        if self._trained is not None:
            checks.check_interface(self._trained, scenario)
        checks.check_normalizer(self._lacks_normalizer and not normalized)

    def predictor(self, normalizing: Any = None) -> Predictor:
        """What asks the model for actions. It leaves normalising to a `VecNormalize` among the wrappers."""
        predictor = copy.copy(self._predictor)
        if normalizing is not None:
            if predictor.normalizer is not None:
                predictor.normalizer.freeze_into(normalizing, replace=self._given_normalizer)
            predictor.normalizer = None
        return predictor

    def _for_each_row(self, scenario: Scenario, trained: Interface, scaling: Scaling) -> Policy:
        """A model that was trained on per-user rewards, by `make_training_env`."""
        predictor = self.predictor()
        if predictor.takes_masks or predictor.model.observation_space.shape != scaling.centre.shape:
            raise ValueError(
                "a model from make_training_env can have no masks, and no wrapper but VecNormalize"
            )
        checks.check_normalizer(self._lacks_normalizer)
        return ModelPolicy(fitted(trained, scenario), predictor, trained.view)


def model_policy(model: Any, env: Any) -> Policy:
    """A Stable-Baselines3 model as a policy, for an environment with the spaces that it was trained on.

    The model gets action masks and its recurrent state if it takes them. One that still has the
    `VecNormalize` of its training sees observations through it. For wrappers or saved statistics, use
    `rrm_env.study.Agent`.
    """
    return Agent(model).policy(env)
