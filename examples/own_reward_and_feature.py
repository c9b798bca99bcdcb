"""Adds a cost to the reward and a feature to the observation, and trains PPO on the new problem."""

import numpy as np
from rrm_env import Report, agents, load_scenario, study
from stable_baselines3 import PPO

STEPS = 300_000  # frames
EPISODES = 20


def relative_rate(report: Report) -> np.ndarray:
    """A feature, (cells, users): each user's rate as a fraction of the best in its cell."""
    rate = report.rate.mean(axis=-1)
    return rate / rate.max(axis=-1, keepdims=True)


def inequality(info: dict, report: Report) -> np.ndarray:
    """A cost, (cells,), which is subtracted from the reward: the spread of the users' utilities."""
    return 10 * info["utility"].std(axis=-1)


scenario = load_scenario("TimeSharing", features=["rate", "snr", relative_rate], penalty=inequality)

cells = agents.CellVecEnv(scenario, 64)
network = agents.policy_kwargs(cells)
# The frames of TimeSharing are independent, so there is no future to discount.
model = PPO(
    agents.SharedPolicy,
    cells,
    gamma=0,
    n_steps=32,
    batch_size=512,
    n_epochs=4,
    learning_rate=2e-3,
    policy_kwargs=network,
    seed=0,
)
model.learn(STEPS)

# `ts` is optimal without the cost, and knows nothing of it.
print(study.bench(scenario, {"ppo": model, "ts": "ts", "round-robin": "round-robin"}, episodes=EPISODES))
