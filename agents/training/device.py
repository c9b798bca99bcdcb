"""The device on which the networks train. The simulator always runs on the CPU."""

import torch
from stable_baselines3.common.utils import get_device


def checked_device(name: str) -> torch.device:
    """A PyTorch device, or for "auto" the one that Stable-Baselines3 picks. A ValueError says why it fails.

    Stable-Baselines3 alone would train on the CPU, in silence, if it were given a GPU that is absent.
    """
    try:
        device = get_device() if name == "auto" else torch.device(name)
    except (RuntimeError, TypeError):
        raise ValueError(f"unknown device {name!r}; give cpu, cuda, cuda:1, mps or auto") from None
    try:
        torch.ones(1, device=device).cpu()
    except Exception as error:  # each kind of device fails with an exception of its own
        cause = str(error).strip().partition("\n")[0].partition(". ")[0][:200]
        raise ValueError(
            f"the device {name!r} is not available to PyTorch {torch.__version__} here ({cause}); "
            "use the device cpu"
        ) from None
    return device


def can_fuse(device: torch.device) -> bool:
    """Whether to use Adam's fused step, which is faster but does not exist on every device."""
    return device.type in ("cpu", "cuda")
