"""Sets up PPO, SAC or DQN from a recipe, and runs it in stretches."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.logger import Logger

from rrm_env.agents.environments.training_env import RewardScale, TrainingEnv
from rrm_env.agents.environments.vec_env import VecEnvAdapter
from rrm_env.agents.networks.per_row import PerUserBuffer, PerUserPolicy
from rrm_env.agents.networks.shared import Reader
from rrm_env.agents.policies import actor_parameters, policy_for
from rrm_env.agents.recipes.recipe import Recipe
from rrm_env.agents.training.device import can_fuse
from rrm_env.envs.interface import Interface
from rrm_env.numerics.arrays import Singles
from rrm_env.scenario.scenario import Scenario

_CPU = torch.device("cpu")
_TARGET_UPDATES = 100  # gradient steps between two copies to DQN's target network


class Learner:
    """A Stable-Baselines3 model on its environment, whose learning rate follows the whole run."""

    def __init__(
        self,
        scenario: Scenario,
        recipe: Recipe,
        seed: int,
        first_seed: int,
        logger: Logger,
        device: torch.device = _CPU,
    ) -> None:
        assert recipe.cells is not None
        self._recipe, self._first_seed, self.steps = recipe, first_seed, 0
        of_rows, interface = recipe.signal == "priced", Interface.of(scenario)
        gamma = None if of_rows else recipe.gamma  # per-user rewards have a fixed scale
        self.env = TrainingEnv(scenario, recipe.cells, 1, "site", recipe.signal, gamma)
        self._vec_env = VecEnvAdapter(self.env, with_info=False, device=device)
        policy, keywords = policy_for(recipe.algo, recipe.network, interface)
        common: dict[str, Any] = {
            "policy": policy,
            "env": self._vec_env,
            "policy_kwargs": {**keywords, "log_std_init": recipe.log_std},
            "learning_rate": self._learning_rate,
            "gamma": recipe.gamma,
            "seed": seed,
            "device": device,
        }
        self.model: Any
        self._frames_a_step = scenario.frames / scenario.steps
        if recipe.algo == "dqn":
            self.stride = recipe.cells
            common["policy_kwargs"] = keywords
            self.model = DQN(
                buffer_size=max(min(recipe.replay, recipe.steps), 2 * self.env.count),
                batch_size=recipe.batch,
                learning_starts=0,
                train_freq=1,
                target_update_interval=_TARGET_UPDATES * self.env.count,
                **common,
            )
            self.model.exploration_schedule = self._exploration
        elif recipe.algo == "sac":
            self.stride = recipe.cells
            self.model = SAC(
                buffer_size=max(min(recipe.replay, recipe.steps), 2 * self.env.count),
                batch_size=recipe.batch,
                ent_coef=recipe.entropy,
                learning_starts=0,
                **common,
            )
        else:
            self.stride = recipe.cells * recipe.rollout
            common["policy_kwargs"]["optimizer_kwargs"] = {"eps": 1e-5, "fused": can_fuse(device)}
            if of_rows:
                common["policy_kwargs"]["optimizer_kwargs"]["eps"] = 1e-8
                common |= {
                    "policy": PerUserPolicy,
                    "rollout_buffer_class": PerUserBuffer,
                    "rollout_buffer_kwargs": {"interface": interface},
                    "normalize_advantage": False,
                }
            self.model = PPO(
                n_steps=recipe.rollout,
                batch_size=max(
                    size
                    for size in range(2, recipe.batch + 1)
                    if self.stride * self.env.per_env % size == 0 or size == 2
                ),
                n_epochs=recipe.epochs,
                gae_lambda=recipe.gae_lambda,
                clip_range=recipe.clip_range,
                target_kl=recipe.target_kl,
                **common,
            )
        self.model.set_logger(logger)
        self._started = False
        self.optimizers()[0].register_step_pre_hook(self._hold_actor)

    def calibrate_inputs(self, observations: Singles) -> None:
        """Fix the statistics by which the networks standardise their features."""
        for module in self.model.policy.modules():
            if isinstance(module, Reader):
                module.calibrate(torch.as_tensor(observations, device=self.model.device))

    def calibrate_reward(self) -> RewardScale | None:
        """Fix the reward's scale from the present policy, with its noise. Per-user rewards give None."""
        if self.env.gamma is None:
            return None
        return self.env.calibrate(self._first_seed, lambda observations: self.model.predict(observations)[0])

    def learn(self) -> None:
        """One rollout and update of PPO, or a like amount of SAC or DQN."""
        if not self._started:
            self._vec_env.seed(self._first_seed)
        steps = self.stride if self._recipe.algo == "ppo" else 16 * self.stride
        self._set_noise()
        self.model.learn(steps * self.env.per_env, reset_num_timesteps=not self._started, log_interval=None)
        self._started, self.steps = True, self.steps + round(steps * self._frames_a_step)

    def optimizers(self) -> list[torch.optim.Optimizer]:
        """Those whose state a checkpoint holds, the actor's first."""
        policy = self.model.policy
        return (
            [policy.optimizer]
            if self._recipe.algo != "sac"
            else [policy.actor.optimizer, policy.critic.optimizer]
        )

    def _set_noise(self) -> None:
        """With `final_log_std`, PPO's deviation falls in a straight line, and is not learned."""
        recipe, log_std = self._recipe, getattr(self.model.policy, "log_std", None)
        if recipe.final_log_std is not None and log_std is not None:
            ends = np.exp([recipe.log_std, recipe.final_log_std])
            log_std.requires_grad_(False).fill_(np.log(np.interp(self.steps, [0, recipe.steps], ends)))

    def _exploration(self, _: float) -> float:
        """DQN's chance of a random action. It falls quickly at first, and then stays low."""
        return float(np.interp(self.steps / max(self._recipe.steps, 1), [0, 0.2, 1], [1.0, 0.1, 0.01]))

    def _hold_actor(self, *_: Any) -> None:
        """While the critic warms up, its advantages are noise that would destroy a clone."""
        if self.steps < self._recipe.warm_up * self._recipe.steps:
            for parameter in actor_parameters(self.model.policy).values():
                parameter.grad = None

    def _learning_rate(self, _: float) -> float:
        return self._recipe.learning_rate * max(1 - self.steps / max(self._recipe.steps, 1), 0.0)
