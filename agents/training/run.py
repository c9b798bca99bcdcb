"""A whole training run: imitation, reinforcement learning and evolution, with validation and checkpoints."""

import hashlib
import importlib.util
import json
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, make_output_format

from rrm_env import __version__, baselines, seeds
from rrm_env.agents.models.saved import CARD, Agent, Card, load_agent, read_card
from rrm_env.agents.networks.actor import Greedy
from rrm_env.agents.recipes.layers import load_recipe, recipe_changes
from rrm_env.agents.recipes.recipe import Recipe
from rrm_env.agents.training import run_folder
from rrm_env.agents.training.device import checked_device
from rrm_env.agents.training.evolution import evolve
from rrm_env.agents.training.imitation import imitate as run_imitation
from rrm_env.agents.training.reinforcement import Learner
from rrm_env.agents.training.run_folder import Point
from rrm_env.agents.training.validation import validation_reward
from rrm_env.envs.batch import Batch
from rrm_env.envs.interface import Interface
from rrm_env.scenario.loader import ScenarioSource, describe, load_scenario
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.users import Group
from rrm_env.tasks.base.task import action_mode, task_of
from rrm_env.world.logs import log_notes, with_traces_read

_CHECKPOINT_S = 120.0  # at the latest
_PACKAGES = ("gymnasium", "numba", "numpy", "stable-baselines3", "torch")

# Called with the frames done, the frames in all, and the newest point of the learning curve
OnProgress = Callable[[int, int, Point], None]


def train(
    scenario: ScenarioSource,
    out: str | os.PathLike[str],
    *,
    steps: int | None = None,
    algo: str | None = None,
    imitate: str | None = None,
    seed: int | None = None,
    recipe: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    resume: bool = False,
    threads: int = 1,
    device: str = "cpu",
    progress: OnProgress | None = None,
    command: str | None = None,
    **overrides: Any,
) -> Agent:
    """Train into the run folder `out`, and return the agent that did best on the validation episodes.

    `recipe` is a TOML file that replaces or changes the scenario's own recipe, and `settings` goes on top;
    `steps`, `algo` and `imitate` (a baseline, or "reference") are short for three of them. Other keywords
    override the scenario. `resume` continues a run, whose `steps` alone may change. `device` is where the
    networks train, such as "cuda". Only the CPU has been tested, and the saved agent runs there.
    """
    folder, chosen = Path(out), load_scenario(scenario, **overrides)
    changes, place = recipe_changes(settings, steps, algo, imitate), checked_device(device)
    if resume:
        chosen = _with_stored_reference(folder, chosen)
        plan, card = _resumed(folder, chosen, recipe, changes, seed)
    else:
        _check_free(folder)
        plan = load_recipe(chosen, recipe, changes)
        card = _card(chosen, plan, seed or 0, command)
    if threads < 1:
        raise ValueError(f"threads must be at least 1, not {threads}")
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        _Run(folder, chosen, plan, card, progress, place).run()
    finally:
        torch.set_num_threads(before)
    return load_agent(folder)


class _Run:
    def __init__(
        self,
        folder: Path,
        scenario: Scenario,
        recipe: Recipe,
        card: Card,
        tell: OnProgress | None,
        device: torch.device,
    ) -> None:
        self._folder, self._recipe, self._tell = folder, recipe, tell
        self._scenario = card.interface.applied_to(scenario)  # as the agent sees it; validation uses this
        self._varied = recipe.randomize.applied_to(self._scenario)  # and training this
        self._expert = baselines.make(recipe.imitate, self._varied) if recipe.imitate else None
        self._progress, arrays = run_folder.read_checkpoint(folder)
        self._progress.restarts += bool(arrays)
        # Each restart and each stage plays episodes of its own.
        self._first_seeds = [
            seeds.for_training(card.seed, 3 * self._progress.restarts + stage) for stage in range(3)
        ]
        self._logger, self._validation = (
            Logger(None, []),
            Batch(self._scenario, recipe.validation_episodes),
        )
        noise_seed = (card.seed + 7919 * self._progress.restarts) % 2**32
        self._learner = Learner(self._varied, recipe, noise_seed, self._first_seeds[1], self._logger, device)
        if arrays:
            run_folder.restore(self._learner, self._progress, arrays)
        folder.mkdir(parents=True, exist_ok=True)
        run_folder.write_settings(folder, scenario, recipe, card)
        if importlib.util.find_spec("tensorboard"):
            self._logger.output_formats.append(make_output_format("tensorboard", str(folder / "tensorboard")))
        self._began = time.monotonic() - (self._progress.curve[-1].seconds if arrays else 0.0)

    def run(self) -> None:
        try:
            for stage in self._stages():
                self._checkpoint(stage)
        finally:
            self._logger.close()
            if self._progress.curve:
                run_folder.draw_curve(self._folder, self._scenario.name, self._progress)

    def _stages(self) -> Iterator[str]:
        """Trains, and yields the stage's name whenever a checkpoint is due."""
        if not self._progress.curve:
            self._prepare()
            yield "start"
        yield from self._imitate()
        yield from self._reinforce()
        yield from self._evolve()

    def _imitate(self) -> Iterator[str]:
        progress, settings, policy = self._progress, self._recipe.imitation, self._learner.model.policy
        if self._expert and progress.rounds < settings.rounds:
            for frames in run_imitation(
                policy, self._expert, self._varied, settings, self._first_seeds[0], progress.rounds
            ):
                progress.rounds, progress.labelled = progress.rounds + 1, progress.labelled + frames
                yield "imitation"

    def _reinforce(self) -> Iterator[str]:
        progress, recipe, learner = self._progress, self._recipe, self._learner
        if learner.steps < recipe.steps and progress.scale is None:
            progress.scale = learner.calibrate_reward()
        while learner.steps < recipe.steps:
            due = min(learner.steps + recipe.steps / recipe.validations, recipe.steps)
            while learner.steps < due and not self._overdue():
                learner.learn()
                self._report()
            progress.steps = learner.steps
            yield recipe.algo

    def _evolve(self) -> Iterator[str]:
        progress, settings, policy = self._progress, self._recipe.evolution, self._learner.model.policy
        if progress.generations >= settings.generations:
            return
        stride = math.ceil(settings.generations / self._recipe.validations)
        for frames in evolve(policy, self._varied, settings, self._first_seeds[2], progress.generations):
            progress.generations, progress.evolved = progress.generations + 1, progress.evolved + frames
            self._report()
            if (settings.generations - progress.generations) % stride == 0 or self._overdue():
                yield "evolution"

    def _overdue(self) -> bool:
        """Whether the last checkpoint is too old."""
        return time.monotonic() - self._began - self._progress.curve[-1].seconds > _CHECKPOINT_S

    def _prepare(self) -> None:
        """Measure the expert's line, and the statistics of the observations that a sensible policy meets."""
        scenario, fitting = self._scenario, baselines.names(self._scenario)
        name = scenario.reference if scenario.reference in fitting else self._recipe.imitate
        guide, batch, seen = baselines.make(name or "round-robin", scenario), self._validation, []

        def decide() -> Any:
            if batch.frames_left % max(scenario.frames // 64, 1) < batch.frames_played:
                seen.append(batch.cell_observations())
            return guide.allocate(batch.simulator.report(batched=True))

        self._progress.expert = name or "round-robin"
        self._progress.expert_reward = validation_reward(batch, decide)
        self._learner.calibrate_inputs(np.concatenate(seen or [batch.cell_observations()]))

    def _checkpoint(self, stage: str) -> None:
        progress, greedy = self._progress, Greedy(self._learner.model.policy, action_mode(self._scenario))
        reward = validation_reward(self._validation, lambda: greedy(self._validation.cell_observations()))
        frames = progress.labelled + progress.steps + progress.evolved
        progress.curve.append(Point(stage, frames, round(time.monotonic() - self._began, 1), reward))
        run_folder.save(self._folder, self._learner, progress)
        self._logger.record("validation/reward", reward)
        self._logger.dump(frames)
        self._report()

    def _report(self) -> None:
        if self._tell:
            imitation, rounds = self._recipe.imitation, self._progress.rounds
            evolution, steps = self._recipe.evolution, self._recipe.steps
            total = steps + (imitation.frames if self._expert else 0)
            total += 2 * evolution.pairs * evolution.generations * self._scenario.frames
            done = min(self._learner.steps, steps) + self._progress.evolved
            done += imitation.frames * rounds // imitation.rounds
            self._tell(min(done, total), total, self._progress.curve[-1])


def _check_free(folder: Path) -> None:
    if (folder / CARD).exists():
        raise ValueError(
            f"{folder} already holds a run; continue it with --resume (resume=True), or use another folder"
        )
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ValueError(f"{folder} exists and is not an empty folder; use another")


def _card(scenario: Scenario, recipe: Recipe, seed: int, command: str | None) -> Card:
    seeds.for_training(seed)
    settings = json.dumps([describe(scenario), recipe.model_dump()], sort_keys=True)
    for_rows = task_of(scenario.action).credit.feature_changes(scenario) if recipe.signal == "priced" else ()
    return Card(
        scenario=scenario.name,
        algo=recipe.algo,
        network=recipe.network,
        interface=Interface.of(scenario, (*for_rows, *recipe.features)),
        seed=seed,
        family=hashlib.sha256(settings.encode()).hexdigest()[:16],
        command=command or f"rrm train {run_folder.SCENARIO} --recipe {run_folder.RECIPE} --seed {seed}",
        log_notes=tuple(log_notes(with_traces_read(scenario))),
        versions={"rrm-env": __version__} | {name: metadata.version(name) for name in _PACKAGES},
    )


def _with_stored_reference(folder: Path, scenario: Scenario) -> Scenario:
    """A run keeps its reference when a later release has tuned more baselines for the scenario."""
    read_card(folder)  # which says so if this is no run folder
    stored, now = run_folder.stored_scenario(folder), describe(scenario)["baselines"]
    then = stored.get("baselines", {})
    if then.keys() < now.keys() and all(now[name] == parameters for name, parameters in then.items()):
        return scenario.model_copy(update={"reference": stored["reference"], "baselines": then})
    return scenario


def _resumed(
    folder: Path,
    scenario: Scenario,
    recipe: str | os.PathLike[str] | None,
    changes: dict[str, Any],
    seed: int | None,
) -> tuple[Recipe, Card]:
    """The stored recipe and card, once all that was given is found to agree with them."""
    card, stored = read_card(folder), load_recipe(scenario, folder / run_folder.RECIPE, {})
    asked = load_recipe(scenario, recipe or folder / run_folder.RECIPE, changes)
    old = {
        **_with_new_keys(run_folder.stored_scenario(folder)),
        "origin": None,  # which only chooses a recipe, and the run has its own
        "recipe": stored.model_dump(exclude={"steps"}),
        "seed": card.seed,
    }
    new = {
        **describe(scenario),
        "origin": None,
        "recipe": asked.model_dump(exclude={"steps"}),
        "seed": card.seed if seed is None else seed,
    }
    if differences := list(_differences(old, new)):
        raise ValueError(f"cannot resume {folder} with other settings: {'; '.join(differences[:5])}")
    if asked.steps != stored.steps:
        return asked, _card(scenario, asked, card.seed, None)
    # The digest of the same settings can differ between releases, which add keys.
    return asked, _card(scenario, asked, card.seed, card.command).model_copy(update={"family": card.family})


def _with_new_keys(stored: dict[str, Any]) -> dict[str, Any]:
    """A stored scenario with the defaults of the keys that its release did not have, in any table."""

    def filled(old: Any, defaults: Any) -> Any:
        if not (isinstance(old, dict) and isinstance(defaults, dict)):
            return old
        return defaults | {key: filled(value, defaults.get(key)) for key, value in old.items()}

    defaults = describe(Scenario(groups=(Group(),)))
    (group,) = defaults["groups"].values()
    return dict(filled(stored, defaults | {"groups": dict.fromkeys(stored.get("groups", ()), group)}))


def _differences(old: Any, new: Any, path: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from _differences(old.get(key), new.get(key), f"{path}.{key}" if path else key)
    elif old != new:
        yield f"{path} was {old!r}, and is now {new!r}"
