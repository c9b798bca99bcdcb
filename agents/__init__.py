"""Learned schedulers: networks, imitation and training with Stable-Baselines3.

The names below are imported when first used, so that listing the shipped agents does not load torch.
"""

import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rrm_env.agents.environments.per_user import PerUserEnv
    from rrm_env.agents.environments.vec_env import CellVecEnv, make_training_env
    from rrm_env.agents.models.export import export
    from rrm_env.agents.models.saved import Agent, load_agent
    from rrm_env.agents.models.user_agent import model_policy
    from rrm_env.agents.policies import SharedPolicy, SharedSACPolicy, policy_kwargs
    from rrm_env.agents.training.demonstrations import load_demonstrations, record
    from rrm_env.agents.training.run import train
    from rrm_env.agents.training.validation import ValidationCallback

_HOMES = {
    "Agent": "models.saved",
    "CellVecEnv": "environments.vec_env",
    "PerUserEnv": "environments.per_user",
    "SharedPolicy": "policies",
    "SharedSACPolicy": "policies",
    "ValidationCallback": "training.validation",
    "export": "models.export",
    "load_agent": "models.saved",
    "load_demonstrations": "training.demonstrations",
    "make_training_env": "environments.vec_env",
    "model_policy": "models.user_agent",
    "policy_kwargs": "policies",
    "record": "training.demonstrations",
    "train": "training.run",
}
__all__ = [
    "Agent",
    "CellVecEnv",
    "PerUserEnv",
    "SharedPolicy",
    "SharedSACPolicy",
    "ValidationCallback",
    "export",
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
