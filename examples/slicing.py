"""Trains Stable-Baselines3's PPO and DQN to divide the band between slices, and compares them with rules."""

from rrm_env import agents, study
from stable_baselines3 import DQN, PPO

STEPS = 200_000  # one step is one decision, which lasts 20 frames
EPISODES = 20
SEED = 0

# PPO gives each slice a part of the band.
ppo = PPO(
    "MlpPolicy",
    agents.make_training_env("Slicing", cells=16),
    learning_rate=lambda left: 3e-3 * left,
    n_steps=64,
    batch_size=256,
    gamma=0.8,
    gae_lambda=0.8,
    policy_kwargs={"log_std_init": -1.5},
    seed=SEED,
)
ppo.learn(STEPS)

# DQN chooses one of the scenario's 35 listed splits.
dqn = DQN(
    "MlpPolicy",
    agents.make_training_env("Slicing", cells=16, action="split"),
    learning_rate=lambda left: 3e-3 * left,
    batch_size=256,
    gamma=0.6,
    train_freq=1,
    target_update_interval=1000,
    seed=SEED,
)
dqn.learn(STEPS)

policies = {"ppo": ppo, "dqn": dqn, "static-split": "static-split", "margin-split": "margin-split"}
print(study.bench("Slicing", policies, episodes=EPISODES))
