"""PPO in one file, in plain PyTorch, on a Gymnasium vector environment. Start here to try your own algorithm.

In `PerUserEnv`, every user of every cell is one environment with its own observation and reward. So one
small network learns a rule that all users share.
"""

import numpy as np
import torch
from rrm_env import agents, study
from torch import nn

UPDATES = 200
EPISODES = 20
CELLS, ROLLOUT, MINIBATCH = 128, 32, 4096
GAMMA, LAMBDA, CLIP, NOISE = 0.99, 0.9, 0.2, 0.22  # the noise is fixed: a learned one vanishes too soon

torch.manual_seed(0)
envs = agents.PerUserEnv("Deadline", cells=CELLS, weight_range=3)
observation, _ = envs.reset(seed=0)


def network() -> nn.Sequential:
    layers = nn.Linear(observation.shape[1], 32), nn.ReLU(), nn.Linear(32, 32), nn.ReLU(), nn.Linear(32, 1)
    layers[-1].weight.data *= 0.01  # all users start with the same priority
    return nn.Sequential(*layers, nn.Flatten(0))


def act(observations: np.ndarray) -> np.ndarray:
    with torch.no_grad():
        return actor(torch.as_tensor(observations)).numpy()


actor, critic = network(), network()
optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()])

for update in range(UPDATES):
    # Play ROLLOUT frames in every cell.
    steps = []
    with torch.no_grad():
        for _ in range(ROLLOUT):
            state = torch.as_tensor(observation)
            policy = torch.distributions.Normal(actor(state), NOISE)
            action = policy.sample()
            observation, reward, _, truncated, info = envs.step(action.numpy()[:, None])
            # An episode ends by its time limit, so its last state still has a value.
            last = np.stack(info["final_obs"]) if truncated.any() else observation
            error = torch.as_tensor(reward).float() + GAMMA * critic(torch.as_tensor(last)) - critic(state)
            steps.append((state, action, policy.log_prob(action), error, torch.as_tensor(truncated)))
        states, actions, log_probs, advantages, ends = map(torch.stack, zip(*steps, strict=True))

        # Generalised advantage estimation
        for t in reversed(range(ROLLOUT - 1)):
            advantages[t] += GAMMA * LAMBDA * ~ends[t] * advantages[t + 1]
        states, actions, log_probs, advantages = (
            x.flatten(0, 1) for x in (states, actions, log_probs, advantages)
        )
        returns = advantages + critic(states)
        advantages = (advantages - advantages.mean()) / advantages.std()

    # One epoch of PPO
    optimizer.param_groups[0]["lr"] = 3e-3 * (1 - update / UPDATES)
    for batch in torch.randperm(len(states)).split(MINIBATCH):
        policy = torch.distributions.Normal(actor(states[batch]), NOISE)
        ratio = (policy.log_prob(actions[batch]) - log_probs[batch]).exp()
        gain = torch.min(ratio * advantages[batch], ratio.clamp(1 - CLIP, 1 + CLIP) * advantages[batch])
        optimizer.zero_grad()
        (0.5 * (critic(states[batch]) - returns[batch]).square() - gain).mean().backward()
        optimizer.step()

print(
    study.bench("Deadline", {"ours": envs.policy(act), "pf": "pf", "gradient": "gradient"}, episodes=EPISODES)
)
