"""The files of a training run. Each is replaced whole, so a kill leaves the last checkpoint intact."""

import csv
import io
import json
import tomllib
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w
import torch

from rrm_env.agents.environments.training_env import RewardScale
from rrm_env.agents.models.saved import CARD, MAX_BYTES, WEIGHTS, Card
from rrm_env.agents.policies import is_actors
from rrm_env.agents.recipes.layers import as_toml
from rrm_env.agents.recipes.recipe import Recipe
from rrm_env.agents.training.reinforcement import Learner
from rrm_env.files import read_arrays, replacing, write_arrays, write_text
from rrm_env.scenario.loader import describe
from rrm_env.scenario.scenario import Scenario
from rrm_env.text import read_text

SCENARIO, RECIPE, CHECKPOINT = "scenario.toml", "recipe.toml", "checkpoint.npz"
_MARKS = {"start": ("0.4", "s"), "imitation": ("#E69F00", "^"), "evolution": ("#009E73", "D")}


class Point(NamedTuple):
    """One row of the learning curve."""

    stage: str  # "start", "imitation", the RL algorithm, or "evolution"
    frames: int  # labelled or played so far
    seconds: float
    reward: float  # the mean per frame on the validation episodes, without action noise


@dataclass
class Progress:
    """What a checkpoint holds besides the networks."""

    expert: str | None = None  # the reference, and its reward on the validation episodes
    expert_reward: float | None = None
    curve: list[Point] = field(default_factory=list)
    rounds: int = 0  # of imitation
    labelled: int = 0
    steps: int = 0
    generations: int = 0  # of evolution
    evolved: int = 0  # its frames
    restarts: int = 0
    scale: tuple[float, float] | None = None


def write_settings(folder: Path, scenario: Scenario, recipe: Recipe, card: Card) -> None:
    """The card goes last: a folder that has one has the rest."""
    write_text(folder / SCENARIO, tomli_w.dumps(describe(scenario)))
    write_text(folder / RECIPE, as_toml(recipe))
    write_text(folder / CARD, card.model_dump_json(indent=2) + "\n")


def stored_scenario(folder: Path) -> dict[str, Any]:
    """The scenario of a run, as `describe` gave it."""
    try:
        return tomllib.loads(read_text(folder / SCENARIO))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{folder / SCENARIO} is damaged: {error}") from None


def save(folder: Path, learner: Learner, progress: Progress) -> None:
    """Write the checkpoint, the curve, and the actor if it is the best so far."""
    arrays = {name: tensor.cpu().numpy() for name, tensor in learner.model.policy.state_dict().items()}
    if progress.curve[-1].reward >= max(point.reward for point in progress.curve):
        write_arrays(folder / WEIGHTS, {name: values for name, values in arrays.items() if is_actors(name)})
    arrays = {f"policy/{name}": values for name, values in arrays.items()}
    for index, optimizer in enumerate(learner.optimizers()):
        for number, moments in optimizer.state_dict()["state"].items():
            arrays |= {
                f"optimizer{index}/{number}/{key}": value.cpu().numpy() for key, value in moments.items()
            }
    write_arrays(folder / CHECKPOINT, arrays | {"progress": np.array(json.dumps(asdict(progress)))})
    text = io.StringIO()
    rows = [(*point, progress.expert_reward) for point in progress.curve]
    csv.writer(text, lineterminator="\n").writerows([(*Point._fields, "expert_reward"), *rows])
    write_text(folder / "curve.csv", text.getvalue())


def read_checkpoint(folder: Path) -> tuple[Progress, dict[str, Any]]:
    """A run's progress and its arrays; a fresh start if it never reached a checkpoint."""
    path = folder / CHECKPOINT
    if not path.is_file():
        if (folder / "curve.csv").is_file():
            raise ValueError(f"{folder} has no {CHECKPOINT}, so its run cannot be resumed")
        return Progress(), {}
    arrays = read_arrays(path, 4 * MAX_BYTES)
    try:
        progress = Progress(**json.loads(str(arrays.pop("progress"))))
        progress.curve = [Point(*point) for point in progress.curve]
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise ValueError(f"{path} is damaged: its progress does not read ({error})") from None
    return progress, arrays


def restore(learner: Learner, progress: Progress, arrays: dict[str, Any]) -> None:
    """Put a checkpoint into a new learner."""
    parts: dict[str, dict[str, torch.Tensor]] = {}
    for key, values in arrays.items():
        owner, _, name = key.partition("/")
        parts.setdefault(owner, {})[name] = torch.tensor(values)
    try:
        learner.model.policy.load_state_dict(parts.get("policy", {}))
    except RuntimeError as error:
        raise ValueError(f"{CHECKPOINT} does not match {RECIPE}: {error}") from None
    for index, optimizer in enumerate(learner.optimizers()):
        moments: dict[int, dict[str, torch.Tensor]] = {}
        for name, tensor in parts.get(f"optimizer{index}", {}).items():
            number, _, key = name.partition("/")
            moments.setdefault(int(number), {})[key] = tensor
        optimizer.load_state_dict({**optimizer.state_dict(), "state": moments})
    learner.steps = progress.steps
    learner.env.scale = RewardScale(*progress.scale or ())


def draw_curve(folder: Path, title: str, progress: Progress) -> None:
    """`curve.png`: the validation reward against frames, with the expert's line."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes, curve = figure.add_subplot(), progress.curve
    axes.plot([point.frames for point in curve], [point.reward for point in curve], color="0.75", zorder=1)
    stages = dict.fromkeys(point.stage for point in curve)
    for stage in stages:
        colour, marker = _MARKS.get(stage, ("#0072B2", "o"))
        points = [(point.frames, point.reward) for point in curve if point.stage == stage]
        axes.scatter(*zip(*points, strict=True), color=colour, marker=marker, label=stage, zorder=2)
    if progress.expert_reward is not None:
        axes.axhline(
            progress.expert_reward, color="black", linestyle="--", label=f"baseline {progress.expert}"
        )
    axes.set(xlabel="Frames of training", ylabel="Validation reward per frame")
    axes.set_title(title, parse_math=False)
    axes.legend()
    with replacing(folder / "curve.png") as file:
        figure.savefig(file, format="png", dpi=120)
