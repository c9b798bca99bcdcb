"""Trains Stable-Baselines3's PPO and DQN to save energy, with their default settings and no wrapper."""

import gymnasium as gym
from rrm_env import study
from stable_baselines3 import DQN, PPO

STEPS = 300_000  # one step is one decision, which lasts 5 frames
EPISODES = 20
SEED = 1000  # It also seeds the first episode, so keep it away from those of the benchmark.

ppo = PPO("MlpPolicy", gym.make("rrm_env/Energy-v0"), seed=SEED).learn(STEPS)
dqn = DQN("MlpPolicy", gym.make("rrm_env/Energy-v0"), seed=SEED).learn(STEPS)

rules = {name: name for name in ("always-on", "sleep-timer", "just-in-time")}
print(study.bench("Energy", {"ppo": ppo, "dqn": dqn, **rules}, episodes=EPISODES))
