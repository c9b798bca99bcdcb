"""Loads the .zip that a Stable-Baselines3 model saved. Unlike a run folder, it can run code as it loads."""

import importlib.util
import os
import zipfile
from pathlib import Path
from typing import Any


def load_model(path: str | os.PathLike[str]) -> Any:
    """The model, on the CPU, as an instance of the algorithm that its policy's class belongs to."""
    from stable_baselines3.common.save_util import load_from_zip_file

    if not Path(path).is_file():
        raise FileNotFoundError(f"{path}: no such file")
    if not zipfile.is_zipfile(path) or "data" not in zipfile.ZipFile(path).namelist():
        raise ValueError(f"{path} is not a file that a Stable-Baselines3 model saved")
    try:
        policy = (load_from_zip_file(os.fspath(path), device="cpu")[0] or {}).get("policy_class")
    except ModuleNotFoundError as error:
        raise ValueError(f"{path} needs the module {error.name}, which is not installed") from None
    for base in getattr(policy, "__mro__", ()):
        for algorithm in _algorithms():
            if base in algorithm.policy_aliases.values():
                return algorithm.load(path, device="cpu", custom_objects={"buffer_size": 1})
    raise ValueError(f"{path} has a policy of no known algorithm; load it yourself, and pass the model")


def _algorithms() -> list[Any]:
    """A2C and TRPO predict as PPO does, and DDPG as TD3."""
    from stable_baselines3 import DQN, PPO, SAC, TD3

    found: list[Any] = [PPO, DQN, SAC, TD3]
    if importlib.util.find_spec("sb3_contrib"):
        contrib = importlib.import_module("sb3_contrib")
        found += [getattr(contrib, name) for name in contrib.__all__]
    return found
