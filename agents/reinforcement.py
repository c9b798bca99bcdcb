"""Sets up PPO, SAC or DQN from a recipe, and runs it in stretches."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.logger import Logger

from rrm_env.agents.interface import Interface
from rrm_env.agents.networks import Reader
from rrm_env.agents.per_site import PerSite
from rrm_env.agents.per_user.ppo import PerUserBuffer, PerUserPolicy, PricedCells
from rrm_env.agents.policies import actor_parameters, policy_for
from rrm_env.agents.recipe import Recipe
from rrm_env.agents.shaping import RewardScale, Shaped
from rrm_env.agents.vec_env import CellVecEnv
from rrm_env.scenario.scenario import Scenario

_TARGET_UPDATES = 100  # gradient steps between two copies to DQN's target network


class Learner:
    """A Stable-Baselines3 model on its environment, whose learning rate follows the whole run."""

    def __init__(
        self, scenario: Scenario, recipe: Recipe, seed: int, first_seed: int, logger: Logger
    ) -> None:
        assert recipe.cells is not None
        self._recipe, self._first_seed, self.steps = recipe, first_seed, 0
        # Gains add up to the last frame's utility alone, which every frame's penalty would outweigh.
        plain_sum = scenario.reward == "sum" and scenario.penalty is None
        reward = {"reward": "gain"} if recipe.signal == "gain" and plain_sum else {}
        priced, interface = recipe.signal == "priced", Interface.of(scenario)
        played, self._sites = scenario.model_copy(update=reward), scenario.sites
        self._cells: CellVecEnv | PerSite = (
            PerSite(played, recipe.cells, recipe.signal)
            if scenario.sites > 1
            else (PricedCells if priced else CellVecEnv)(played, recipe.cells)
        )
        self.shaped = None if priced else Shaped(self._cells, recipe)
        policy, keywords = policy_for(recipe.algo, recipe.network, interface)
        common: dict[str, Any] = {
            "policy": policy,
            "env": self.shaped or self._cells,
            "policy_kwargs": {**keywords, "log_std_init": recipe.log_std},
            "learning_rate": self._learning_rate,
            "gamma": recipe.gamma,
            "seed": seed,
            "device": "cpu",
        }
        self.model: Any
        self._frames_a_step = scenario.frames / scenario.steps
        if recipe.algo == "dqn":
            self.stride = recipe.cells
            common["policy_kwargs"] = keywords
            self.model = DQN(
                buffer_size=max(min(recipe.replay, recipe.steps), 2 * self._cells.num_envs),
                batch_size=recipe.batch,
                learning_starts=0,
                train_freq=1,
                target_update_interval=_TARGET_UPDATES * self._cells.num_envs,
                **common,
            )
            self.model.exploration_schedule = self._exploration
        elif recipe.algo == "sac":
            self.stride = recipe.cells
            self.model = SAC(
                buffer_size=max(min(recipe.replay, recipe.steps), 2 * self._cells.num_envs),
                batch_size=recipe.batch,
                ent_coef=recipe.entropy,
                learning_starts=0,
                **common,
            )
        else:
            self.stride = recipe.cells * recipe.rollout
            common["policy_kwargs"]["optimizer_kwargs"] = {"eps": 1e-8 if priced else 1e-5, "fused": True}
            if priced:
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
                    if self.stride * scenario.sites % size == 0 or size == 2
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

    def calibrate_inputs(self, observations: torch.Tensor) -> None:
        """Fix the statistics by which the networks standardise their features."""
        for module in self.model.policy.modules():
            if isinstance(module, Reader):
                module.calibrate(observations)

    def calibrate_reward(self) -> RewardScale | None:
        """Fix the reward's scale from the present policy, with its noise. Medians ignore rare jumps.

        Per-user rewards have a fixed scale, and give None.
        """
        if self.shaped is None:
            return None
        self._cells.seed(self._first_seed)
        return self.shaped.calibrate(lambda observations: self.model.predict(observations)[0])

    def learn(self) -> None:
        """One rollout and update of PPO, or a like amount of SAC or DQN."""
        if not self._started:
            self._cells.seed(self._first_seed)
        steps = self.stride if self._recipe.algo == "ppo" else 16 * self.stride
        self._set_noise()
        self.model.learn(steps * self._sites, reset_num_timesteps=not self._started, log_interval=None)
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
