"""Trains Stable-Baselines3's PPO to choose each user's cell, and runs load balancing in PettingZoo."""

import rrm_env
from rrm_env import agents, baselines, study
from stable_baselines3 import PPO

STEPS = 6_000_000  # one decision in one network is 210 steps
EPISODES = 10
SEED = 0

# One small network serves every user. It earns its utility, less what it costs the rest of its cell.
model = PPO(
    "MlpPolicy",
    agents.make_training_env("Mobility", cells=4),
    learning_rate=lambda left: 3e-3 * left,
    n_steps=20,
    batch_size=1680,
    n_epochs=2,
    gamma=0.9,
    gae_lambda=0.7,
    seed=SEED,
)
model.learn(STEPS)
policies = {"ppo": model, "a3": "a3", "mlb": "mlb", "load-aware": "load-aware"}
print(study.bench("Mobility", policies, episodes=EPISODES))

# Each of the 21 cells is an agent that sets its own offset once a second.
env = rrm_env.parallel_env("Mobility", action="offsets")
policy = baselines.make("mlb", env)
observations, infos = env.reset(seed=0)
while env.agents:
    observations, rewards, terminations, truncations, infos = env.step(policy.act(env))
print(f"Load balance under mlb: {infos['cell_0']['metrics']['load_balance']:.2f}")
