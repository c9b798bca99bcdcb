"""Training on another device than the CPU.

PyTorch's lazy device computes on the CPU, but like a GPU it refuses CPU tensors and has no NumPy view.
"""

import subprocess
import sys

import pytest

from rrm_env.agents import load_agent

SCRIPT = """
import torch, torch._lazy.ts_backend
from rrm_env import agents
from rrm_env.agents.training import run_folder

torch._lazy.ts_backend.init()
torch.inference_mode = torch.no_grad  # which this device lacks
save = run_folder.save
run_folder.save = lambda folder, learner, progress: (
    print(progress.curve[-1].stage, *{{one.device.type for one in learner.model.policy.parameters()}}),
    save(folder, learner, progress),
)
settings = {tiny} | {{"signal": "priced", "validations": 1, "evolution": {{"generations": 1, "pairs": 2}}}}
agents.train("Deadline", "run", steps=32, imitate="pf", settings=settings, device="lazy", frames=4)
agents.train("Deadline", "run", steps=64, resume=True, device="lazy", frames=4)
"""


def test_every_stage_keeps_its_tensors_on_the_device(tmp_path, tiny):
    pytest.importorskip("torch._lazy.ts_backend")
    command = [sys.executable, "-c", SCRIPT.format(tiny=tiny)]
    printed = subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True, check=True).stdout
    stages = ["start", "imitation", "imitation", "ppo", "evolution", "ppo"]
    assert printed.splitlines() == [f"{stage} lazy" for stage in stages]
    assert load_agent(tmp_path / "run").card.scenario == "Deadline"
