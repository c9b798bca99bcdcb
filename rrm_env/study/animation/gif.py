"""A GIF of policies side by side on one episode."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from rrm_env import seeds
from rrm_env.files import replacing
from rrm_env.numerics.arrays import Array
from rrm_env.pictures.cell import CellPicture
from rrm_env.scenario.loader import ScenarioSource, load_scenario
from rrm_env.study.animation.history import Recorder, histories
from rrm_env.study.animation.panel import Panel
from rrm_env.study.animation.snapshots import SnapshotPanel, SnapshotRecorder
from rrm_env.study.display import progress_bar
from rrm_env.study.policies import candidates
from rrm_env.tasks.base.task import picture_class

MAX_PICTURES = 500  # a GIF is put together in memory
MAX_POLICIES = 4
_MAX_FPS = 50  # viewers slow down a faster GIF
_PAUSE_MS = 3000
_LABEL_LETTERS = 32
_EXACT = 64  # the most common colours, which keep their own values
_GREYS, _MOST_TINT = 64, 2  # the entries of the palette, and the difference of channels that is only rounding


def animate(
    scenario: ScenarioSource,
    policies: Any = None,
    out: str | os.PathLike[str] | None = None,
    *,
    seed: int = 0,
    pictures: int = 50,
    every: int | None = None,
    fps: float = 5.0,
    progress: bool = False,
) -> Path:
    """Write the episode of `env.reset(seed=seed)` under each policy, on shared axes, and return the path.

    `policies` is as for `bench`; by default, `random` and the scenario's reference. There is a picture
    after each `every` frames, which by default spreads them over the whole episode.
    """
    scenario = load_scenario(scenario)
    path = Path(f"{scenario.name}.gif" if out is None else out)
    _check(path, pictures, every, fps)
    seeds.for_testing(seed, 1)
    chosen = candidates(["random", scenario.reference] if policies is None else policies)
    if len(chosen) > MAX_POLICIES:
        raise ValueError(f"at most {MAX_POLICIES} policies fit side by side, not {len(chosen)}")
    built = [candidate.policy(scenario) for candidate in chosen]
    every = min(every or math.ceil(scenario.frames / pictures), scenario.frames)
    pictures = min(pictures, scenario.frames // every)
    path.parent.mkdir(parents=True, exist_ok=True)

    # One cell has a view of its own, with its last frames side by side. Any other picture is drawn as it is.
    of_one_cell = picture_class(scenario) is CellPicture
    recorder, panel_class = (Recorder, Panel) if of_one_cell else (SnapshotRecorder, SnapshotPanel)
    with progress_bar(progress) as bar:
        runs = []
        for candidate, policy in zip(chosen, built, strict=True):
            played = histories(scenario, policy, seed, pictures, every, recorder)
            runs.append(list(bar.track(played, pictures, description=candidate.label)))
        panel = panel_class(scenario, [history for run in runs for history in run])
        images = []
        for moment in bar.track(zip(*runs, strict=True), pictures, description="drawing"):
            panels = [
                panel.draw(history, _title(candidate.label, history.reward))
                for candidate, history in zip(chosen, moment, strict=True)
            ]
            images.append(with_palette(np.hstack(panels)))
    with replacing(path) as file:
        # The loop starts with a pause on the last picture, which is also what a still preview then shows.
        durations = [_PAUSE_MS] + [1000 / fps] * (pictures - 1)
        images[-1].save(file, "GIF", save_all=True, append_images=images[:-1], duration=durations, loop=0)
    return path


def with_palette(pixels: Array) -> Image.Image:
    """An RGB picture in a GIF's 256 colours.

    Greys have entries of their own, so that they get no tint. So have the colours of the largest areas, whose
    pale shades the quantiser would merge.
    """
    is_grey = np.ptp(pixels, axis=2) <= _MOST_TINT
    indices = np.rint(pixels[:, :, 1] / 255 * (_GREYS - 1)).astype(np.uint8)
    palette = np.linspace(0, 255, _GREYS).round().astype(int).repeat(3).tolist()
    coloured = pixels[~is_grey]
    _, first, inverse, counts = np.unique(
        coloured @ [1 << 16, 1 << 8, 1], return_index=True, return_inverse=True, return_counts=True
    )
    common, rare = np.split(np.argsort(-counts, kind="stable"), [_EXACT])
    entries = np.empty(len(counts), np.uint8)
    entries[common] = _GREYS + np.arange(len(common))
    palette += coloured[first[common]].ravel().tolist()
    if len(rare):
        others = Image.fromarray(coloured[None, first[rare]])
        others = others.quantize(256 - _GREYS - _EXACT, Image.Quantize.MAXCOVERAGE)
        entries[rare] = _GREYS + _EXACT + np.asarray(others)[0]
        palette += others.getpalette() or ()
    indices[~is_grey] = entries[inverse]
    image = Image.fromarray(indices)
    image.putpalette(palette[: 3 * 256])
    return image


def _check(path: Path, pictures: int, every: int | None, fps: float) -> None:
    if path.suffix.lower() != ".gif" or path.is_dir():
        raise ValueError(f"the animation is a GIF, so out must be a file that ends in .gif, not {path}")
    if not 1 <= pictures <= MAX_PICTURES:
        raise ValueError(f"pictures must be from 1 to {MAX_PICTURES}, not {pictures}")
    if every is not None and every < 1:
        raise ValueError(f"every must be at least 1 frame, not {every}")
    if not 0.1 <= fps <= _MAX_FPS:
        raise ValueError(f"fps must be from 0.1 to {_MAX_FPS}, not {fps:g}")


def _title(label: str, reward: float) -> str:
    label = label if len(label) <= _LABEL_LETTERS else f"...{label[3 - _LABEL_LETTERS :]}"
    return f"{label}: reward per frame {reward:.4g}"
