"""Learns to slice from a Minari dataset of random decisions, without ever acting in the environment."""

import minari
import numpy as np
from rrm_env import agents, load_scenario, study
from stable_baselines3 import DQN
from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import set_random_seed

RECORDED = 400  # episodes of 200 decisions
UPDATES = 20_000
EPISODES = 20
DATASET = f"rrm/slicing-random-{RECORDED}-v0"

scenario = load_scenario("Slicing", action="split")
if DATASET not in minari.list_local_datasets():
    agents.record(scenario, f"random-{RECORDED}.npz", policy="random", episodes=RECORDED, minari_id=DATASET)
dataset = minari.load_dataset(DATASET)

# Random decisions cover every action, so plain Q-learning works. A narrower dataset needs CQL or IQL.
set_random_seed(0)
model = DQN("MlpPolicy", dataset.recover_environment(), learning_rate=5e-4, gamma=0.7)
model.set_logger(configure(None, []))
for episode in dataset:
    # A utility of a moving average changes slowly, so its change shows best what a decision did.
    signal = episode.rewards + 5 * np.diff(episode.rewards, prepend=0.0)
    for t, action in enumerate(episode.actions):
        model.replay_buffer.add(
            episode.observations[t], episode.observations[t + 1], action, signal[t], False, [{}]
        )
for _ in range(0, UPDATES, 200):
    model.train(gradient_steps=200, batch_size=256)
    model.q_net_target.load_state_dict(model.q_net.state_dict())

print(
    study.bench(
        scenario, {"offline": model, "random": "random", "static-split": "static-split"}, episodes=EPISODES
    )
)
