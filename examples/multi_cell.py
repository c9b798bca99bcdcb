"""Trains Stable-Baselines3's PPO to control the power of interfering sites, and runs it in PettingZoo."""

import rrm_env
from rrm_env import agents, study
from stable_baselines3 import PPO

STEPS = 3_000_000  # one frame of the network is 7 sites x 12 subchannels = 84 steps
EPISODES = 10
SEED = 0

# One small network serves every subchannel of every site. It earns what it sends, less the harm that it does.
model = PPO(
    "MlpPolicy",
    agents.make_training_env("MultiCell", cells=8),
    learning_rate=lambda left: 3e-3 * left,
    n_steps=16,
    batch_size=1344,
    n_epochs=2,
    gamma=0.0,  # the reward already counts a frame's lasting effect
    policy_kwargs={"log_std_init": -1.5},
    seed=SEED,
)
model.learn(STEPS)
policies = {"ppo": model, "pf": "pf", "pricing": "pricing", "wmmse": "wmmse"}
print(study.bench("MultiCell", policies, episodes=EPISODES))

# The same model as the 19 agents of a PettingZoo environment
env = rrm_env.parallel_env("MultiCell", sites=19)
policy = agents.model_policy(model, env)
observations, infos = env.reset(seed=0)
while env.agents:
    observations, rewards, terminations, truncations, infos = env.step(policy.act(env))
print(
    f"Cell-edge throughput with 19 sites: {infos['site_0']['metrics']['throughput_p5_bps'] / 1e6:.2f} Mbit/s"
)
