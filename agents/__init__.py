"""Learned schedulers: networks, imitation and training with Stable-Baselines3.

The names below are imported when first used, so that listing the shipped agents does not load torch.
"""

import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rrm_env.agents.demonstrations import load_demonstrations, record
    from rrm_env.agents.models import model_policy
    from rrm_env.agents.per_user.env import PerUserEnv
    from rrm_env.agents.per_user.vec_env import make_training_env
    from rrm_env.agents.policies import SharedPolicy, SharedSACPolicy, policy_kwargs
    from rrm_env.agents.saved import Agent, load_agent
    from rrm_env.agents.training import train
    from rrm_env.agents.vec_env import CellVecEnv

_HOMES = {
    "Agent": "saved",
    "CellVecEnv": "vec_env",
    "PerUserEnv": "per_user.env",
    "SharedPolicy": "policies",
    "SharedSACPolicy": "policies",
    "load_agent": "saved",
    "load_demonstrations": "demonstrations",
    "make_training_env": "per_user.vec_env",
    "model_policy": "models",
    "policy_kwargs": "policies",
    "record": "demonstrations",
    "train": "training",
}
__all__ = [
    "Agent",
    "CellVecEnv",
    "PerUserEnv",
    "SharedPolicy",
    "SharedSACPolicy",
    "load_agent",
    "load_demonstrations",
    "make_training_env",
    "model_policy",
    "policy_kwargs",
    "record",
    "train",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return pkgutil.resolve_name(f"{__name__}.{_HOMES[name]}:{name}")
