import pytest
import torch

from rrm_env.agents import train

torch.set_num_threads(1)


@pytest.fixture
def tiny():
    """Recipe settings for a run of about a second."""
    return {
        "cells": 4,
        "rollout": 8,
        "batch": 16,
        "epochs": 1,
        "validations": 2,
        "validation_episodes": 2,
        "imitation": {"rounds": 2, "frames": 80, "updates": 4, "batch": 16},
    }


@pytest.fixture
def run(tmp_path, tiny):
    train("TimeSharing", tmp_path / "run", steps=64, settings=tiny, frames=10)
    return tmp_path / "run"
