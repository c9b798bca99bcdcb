"""What a release offered stays: every line of `names.txt` must still hold. New names may be added."""

import dataclasses
import inspect
import pkgutil
from pathlib import Path
from typing import get_args

import gymnasium as gym
import pydantic
import typer

import rrm_env
from rrm_env import baselines
from rrm_env.agents.recipes.recipe import Recipe
from rrm_env.baselines.registry import policy_class
from rrm_env.cli import app
from rrm_env.envs.parallel import AgentReward, ParallelSitesEnv
from rrm_env.tasks.base.task import action_modes
from rrm_env.tasks.energy.observer import FEATURES as SLEEP_FEATURES
from rrm_env.tasks.mobility.observer import CELL_FEATURES, USER_FEATURES
from rrm_env.tasks.power.features import subchannel_feature_names
from rrm_env.tasks.scheduling.features import FEATURES
from rrm_env.tasks.slicing.features import SLICE_FEATURES

PACKAGES = ["rrm_env", "rrm_env.baselines", "rrm_env.agents", "rrm_env.study", "rrm_env.study.reproduce"]
SOLVERS = {
    "fluid": "ea mea gea elastic",
    "blocks": "sa rbea grbea mea_sa gea_sa",
    "pf_mux": "pf_mux",
    "hard_qos": "hq mixed proportional",
    "knapsack": "knapsack",
    "dual_search": "dis",
    "heuristic_search": "hs hss",
    "dual_bound": "dual_bound",
    "power_allocation": "epa fpa fpa1",
    "exhaustive": "opt",
    "time_sharing": "ts gs",
    "feedback": "qtsl qtsl_gains",
    "max_min": "tumm_weights",
    "power_control": "jtpc jtpc_lagrangian",
    "power_prices": "jtpc_prices",
    "interference": "wmmse",
}


def signature(path, function):
    """One line a parameter, so that an optional one can be added, and one that counts those required."""
    parameters = list(inspect.signature(function).parameters.values())
    required = [one.name for one in parameters if one.default is one.empty and "VAR" not in one.kind.name]
    yield f"{path} requires ({', '.join(required)})"
    for index, one in enumerate(parameters):
        place = index if "POSITIONAL" in one.kind.name else one.kind.name.lower()
        yield f"{path} takes {one.name} at {place}" + (
            "" if one.default is one.empty else f" = {one.default!r}"
        )


def keys(path, model):
    for name, field in model.model_fields.items():
        parts = [field.annotation, *getattr(field.annotation, "__args__", ())]
        tables = [part for part in parts if inspect.isclass(part) and issubclass(part, pydantic.BaseModel)]
        for table in tables:
            yield from keys(f"{path}.{name}", table)
        if not tables:
            yield f"{path}.{name}" + (
                "" if field.is_required() or field.default_factory else f" = {field.default!r}"
            )


def members(path, value):
    yield path
    if inspect.isfunction(value):
        yield from signature(path, value)
    elif inspect.isclass(value):
        if issubclass(value, pydantic.BaseModel):
            yield from keys(path, value)
        elif dataclasses.is_dataclass(value):
            yield from (f"{path}.{field.name}" for field in dataclasses.fields(value))
        elif value is not rrm_env.Report:
            yield from signature(path, value)
        own = [base for base in value.__mro__ if base.__module__.startswith("rrm_env")]
        for name in sorted(
            {name for base in own for name in vars(base) if not name.startswith(("_", "model_"))}
        ):
            member = inspect.getattr_static(value, name)
            yield from members(f"{path}.{name}", member) if inspect.isfunction(member) else [f"{path}.{name}"]


def is_need(name, value):
    return getattr(value, "__module__", None) == baselines.needs.__name__ and not name.startswith("_")


def offered():
    for package in PACKAGES:
        for name in pkgutil.resolve_name(package).__all__:
            yield from members(f"{package}.{name}", pkgutil.resolve_name(f"{package}:{name}"))
    for module, names in SOLVERS.items():
        for name in names.split():
            yield from members(
                f"solvers.{module}.{name}", pkgutil.resolve_name(f"rrm_env.baselines.solvers.{module}:{name}")
            )
    for name in baselines.names():
        yield f"baseline {name}"
        yield from keys(f"baseline {name}", policy_class(name).Parameters)
    yield from keys("recipe", Recipe)
    yield from members("parallel_env()", ParallelSitesEnv)
    yield from (f"parallel_env() reward {name}" for name in get_args(AgentReward))
    yield from (f"needs.{name}" for name, value in vars(baselines.needs).items() if is_need(name, value))
    yield from (f"action {name}" for name in action_modes())
    yield from (f"feature {name}" for name in FEATURES)
    yield from (f"feature of a slice {name}" for name in SLICE_FEATURES)
    yield from (f"feature of a subchannel {name}" for name in subchannel_feature_names())
    yield from (f"feature of a sleeping cell {name}" for name in SLEEP_FEATURES)
    yield from (f"feature of a user's association {name}" for name in USER_FEATURES)
    yield from (f"feature of a cell's offset {name}" for name in CELL_FEATURES)
    yield from (f"id {name}" for name in gym.registry if name.startswith("rrm_env/"))
    for verb, command in typer.main.get_command(app).commands.items():
        yield from (
            f"rrm {verb} {flag}" for one in command.params for flag in (*one.opts, *one.secondary_opts)
        )


def test_every_released_name_is_still_offered():
    released = Path(__file__).with_name("names.txt").read_text().splitlines()
    assert len(released) > 500
    assert sorted(set(released) - set(offered())) == []
