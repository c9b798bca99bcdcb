"""`help()` describes every public name, scenario key and scheduler."""

import inspect
import pkgutil
import pydoc
import re
from functools import cached_property

import gymnasium as gym
import pydantic
import pytest

from rrm_env import Scenario, baselines
from rrm_env.agents.recipes.recipe import Recipe
from rrm_env.baselines.registry import policy_class
from rrm_env.tasks.base.task import action_modes
from rrm_env.tasks.scheduling.features import FEATURES

PACKAGES = ["rrm_env", "rrm_env.baselines", "rrm_env.agents", "rrm_env.study", "rrm_env.study.reproduce"]
PUBLIC = {
    f"{package}.{name}": pkgutil.resolve_name(f"{package}:{name}")
    for package in PACKAGES
    for name in pkgutil.resolve_name(package).__all__
}


def shown(thing):
    return pydoc.render_doc(thing, renderer=pydoc.plaintext)


def tables(model):
    yield model
    for field in model.model_fields.values():
        for part in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if inspect.isclass(part) and issubclass(part, pydantic.BaseModel):
                yield from tables(part)


def test_every_public_function_class_and_method_has_a_docstring_of_its_own():
    missing = [path for path, value in PUBLIC.items() if callable(value) and not value.__doc__]
    for path, value in PUBLIC.items():
        ours = [base for base in getattr(value, "__mro__", ()) if base.__module__.startswith("rrm_env")]
        members = [(name, member) for base in ours for name, member in vars(base).items() if name[0] != "_"]
        methods = [
            (name, one)
            for name, one in members
            if inspect.isroutine(one) or isinstance(one, property | cached_property)
        ]
        described = {name for name, method in methods if method.__doc__}
        missing += [f"{path}.{name}" for name, _ in methods if name not in described]
    assert missing == []


def test_help_describes_every_key_of_scenarios_recipes_and_baselines():
    parameters = [policy_class(name).Parameters for name in baselines.names()]
    for model in [*tables(Scenario), *tables(Recipe), *parameters]:
        text = " ".join(shown(model).replace("|", " ").split())
        for name, field in model.model_fields.items():
            assert field.description, (model, name)
            assert field.description in text, (model, name)


@pytest.mark.parametrize("name", baselines.names())
def test_a_schedulers_docstring_has_its_equation_and_source(name):
    text = inspect.getdoc(policy_class(name))
    assert re.search(r"\n\n    \S", text), "the equation is an indented block"
    assert "\nSource: " in text


def test_help_of_an_environment_states_the_task():
    text = shown(gym.make("rrm_env/Deadline-v0"))
    for word in ("Actions", "Observations", "Reward", "Start and end", "served_bits", *action_modes()):
        assert word in text


def test_every_feature_has_a_definition():
    assert [name for name, feature in FEATURES.items() if not feature.definition] == []
