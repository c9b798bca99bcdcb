"""Trains one PPO policy for all sites through PettingZoo and SuperSuit, and scores it under its wrappers."""

import rrm_env
import supersuit
from rrm_env import study
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecNormalize

STEPS = 400_000  # one frame of one network is 7 steps, one for each site
EPISODES = 10
SEED = 0


def wrap(env):
    """The wrappers that change what a site observes. The benchmark needs them too."""
    return supersuit.agent_indicator_v0(env)


sites = wrap(rrm_env.parallel_env("MultiCell", agent_reward="own-less-harm"))
env = supersuit.concat_vec_envs_v1(
    supersuit.pettingzoo_env_to_vec_env_v1(sites), 4, base_class="stable_baselines3"
)
# PPO(seed=...) fails on SuperSuit's environments. This seeds the four copies, away from the test episodes.
env.venv.reset(seed=1_000_000 + 4 * SEED)
set_random_seed(SEED)

model = PPO(
    "MlpPolicy",
    VecNormalize(env, gamma=0.0),
    learning_rate=lambda left: 1e-3 * left,
    n_steps=64,
    batch_size=448,
    n_epochs=4,
    gamma=0.0,  # the reward already counts a frame's lasting effect
    policy_kwargs={"log_std_init": -1.0},
)
model.learn(STEPS)
policies = {"ppo": study.Agent(model, wrap=wrap), "pf": "pf", "pricing": "pricing"}
print(study.bench("MultiCell", policies, episodes=EPISODES))
