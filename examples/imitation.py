"""Trains a network to imitate the optimal scheduler of TimeSharing, and uses it with twice as many users."""

import tempfile

from rrm_env import agents, study

STEPS = 100_000  # frames that the expert labels
EPISODES = 20

# Give a folder of your own to keep the agent.
with tempfile.TemporaryDirectory() as folder:
    settings = {"imitation": {"frames": STEPS, "updates": STEPS // 25}}
    agent = agents.train("TimeSharing", folder, imitate="ts", settings=settings)

policies = {"clone": agent, "ts": "ts", "pf": "pf"}
print(study.bench("TimeSharing", policies, sweep={"users": [16, 32]}, episodes=EPISODES))

# For offline RL or your own imitation code, record the expert's observations and actions instead:
#     rrm record TimeSharing -p ts --out demonstrations.npz
