from rrm_env import agents, study
from stable_baselines3 import PPO
from torch.nn import ReLU

env = agents.make_training_env("Deadline", cells=128, weight_range=3)
network = {"net_arch": [32, 32, 32], "activation_fn": ReLU, "log_std_init": -1.5}
update = {"n_steps": 32, "batch_size": 4096, "n_epochs": 1, "gae_lambda": 0.9}
model = PPO("MlpPolicy", env, learning_rate=lambda left: 3e-3 * left, policy_kwargs=network, seed=0, **update)
model.policy.log_std.requires_grad_(False)  # if it is learned, exploration stops too soon
print(study.bench("Deadline", {"ppo": model.learn(15_000_000), "gradient": "gradient", "slack": "slack"}))
