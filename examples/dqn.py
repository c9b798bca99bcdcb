"""Trains Stable-Baselines3's DQN on Deadline, and compares it with two baselines."""

from rrm_env import agents, study
from stable_baselines3 import DQN

STEPS = 3_000_000  # one step is one decision for one user
EPISODES = 20

# Every user of the 32 cells is one environment, whose action is one of 13 priority levels.
env = agents.make_training_env("Deadline", cells=32, levels=13, weight_range=3)
model = DQN(
    "MlpPolicy",
    env,
    learning_rate=lambda left: 3e-3 * left,
    learning_starts=5000,
    batch_size=512,
    n_steps=8,
    train_freq=1,
    target_update_interval=20_000,
    policy_kwargs={"net_arch": [32, 32]},
    seed=0,
)
model.learn(STEPS)
print(study.bench("Deadline", {"dqn": model, "pf": "pf", "gradient": "gradient"}, episodes=EPISODES))
