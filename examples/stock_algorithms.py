"""Trains Stable-Baselines3's PPO, SAC, TD3 and DQN from scratch, and prints a table of their scores.

It takes about a quarter of an hour on one core. For a quick look: python stock_algorithms.py --part 0.1
"""

import argparse
import time
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from rrm_env import agents, baselines, load_scenario, study
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise

BARE_FRAMES = 50_000


def make_model(algorithm: str, name: str, seed: int) -> tuple[Any, int]:
    """An untrained model with the settings that make it learn, and the timesteps that it needs."""
    if algorithm == "bare PPO":  # the scenario's own environment, and default settings
        return PPO("MlpPolicy", gym.make(f"rrm_env/{name}-v0"), seed=seed), BARE_FRAMES
    queued = name == "Deadline"  # the frames of TimeSharing are independent
    overrides = {"weight_range": 3} if queued else {}
    common = {"gamma": 0.99 if queued else 0, "learning_rate": lambda left: 3e-3 * left, "seed": seed}
    if algorithm == "PPO":
        env = agents.make_training_env(name, cells=128 if queued else 16, **overrides)
        network = {"net_arch": [32, 32, 32], "activation_fn": torch.nn.ReLU, "log_std_init": -1.5}
        update = {"n_steps": 32, "batch_size": 4096 if queued else 512, "n_epochs": 1, "gae_lambda": 0.9}
        model = PPO("MlpPolicy", env, policy_kwargs=network, **update, **common)
        model.policy.log_std.requires_grad_(False)
        return model, 10_000_000 if queued else 800_000

    levels = (13 if queued else 21) if algorithm == "DQN" else None
    env = agents.make_training_env(name, cells=32 if queued else 16, levels=levels, **overrides)
    common |= {"policy_kwargs": {"net_arch": [32, 32]}, "batch_size": 512, "learning_starts": 5000}
    common |= {"n_steps": 8 if queued else 1, "train_freq": 1}
    steps = 3_000_000 if queued else 800_000
    if algorithm == "SAC":
        return SAC("MlpPolicy", env, ent_coef=0.001, **common), steps
    if algorithm == "TD3":
        noise = NormalActionNoise(np.zeros(1), np.full(1, 0.25))
        return TD3("MlpPolicy", env, action_noise=noise, **common), steps
    return DQN("MlpPolicy", env, target_update_interval=20_000, **common), steps


def table_row(algorithm: str, name: str, seeds: int, episodes: int, part: float) -> str:
    """The scores on test episodes before and after training, one for each training seed."""
    scenario, tests = load_scenario(name), range(10_000, 10_000 + episodes)

    def reward(policy: baselines.Policy) -> float:
        return float(study.run_episodes(scenario, policy, tests).reward.mean())

    low, high = (reward(baselines.make(one, scenario)) for one in ("random", scenario.reference))
    before, after, seconds = [], [], 0.0
    for seed in range(seeds):
        model, steps = make_model(algorithm, name, seed)
        before.append(reward(agents.model_policy(model, scenario)))
        start = time.monotonic()
        model.learn(int(part * steps))
        seconds += (time.monotonic() - start) / seeds
        after.append(reward(agents.model_policy(model, scenario)))
    scores = [", ".join(f"{(one - low) / (high - low):.2f}" for one in both) for both in (before, after)]
    return f"| `{name}` | {algorithm} | {scores[0]} | {scores[1]} | {seconds:.0f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="training seeds")
    parser.add_argument("--episodes", type=int, default=50, help="test episodes")
    parser.add_argument("--part", type=float, default=1.0, help="a factor on the training steps")
    options = parser.parse_args()
    torch.set_num_threads(1)
    print("| Scenario | Algorithm | Untrained | Trained | Seconds |\n|---|---|---|---|---:|")
    for name in ("TimeSharing", "Deadline"):
        for algorithm in ("PPO", "SAC", "TD3", "DQN", "bare PPO"):
            print(table_row(algorithm, name, options.seeds, options.episodes, options.part), flush=True)
