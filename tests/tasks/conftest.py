import sys

import gymnasium as gym
import pytest
import torch
from battery.task import BATTERY

from rrm_env.baselines import registry
from rrm_env.scenario.tasks import TASKS
from rrm_env.tasks.base.task import register

torch.set_num_threads(1)


@pytest.fixture
def battery(monkeypatch):
    """Registers the toy task for one test, so that the others see only the package's own."""
    monkeypatch.setattr(registry, "_POLICIES", dict(registry._POLICIES))
    register(BATTERY)
    yield BATTERY
    del TASKS[BATTERY.name], gym.registry["rrm_env/Battery-v0"]
    sys.modules.pop(BATTERY.baselines, None)
