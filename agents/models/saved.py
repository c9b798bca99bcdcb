"""A saved agent: `agent.json` says what it is, and `weights.npz` holds its actor. Neither can run code."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import ValidationError

from rrm_env.agents.models.policy import ModelPolicy
from rrm_env.agents.recipes.recipe import Architecture
from rrm_env.baselines.access import scenario_of
from rrm_env.baselines.policy import Policy
from rrm_env.envs.interface import Interface
from rrm_env.files import read_arrays
from rrm_env.numerics.arrays import Array
from rrm_env.scenario.scenario import Scenario
from rrm_env.scenario.section import Section, explain
from rrm_env.tasks.base.modes import ActionMode
from rrm_env.tasks.base.task import action_mode
from rrm_env.text import read_text

FORMAT = 1
CARD, WEIGHTS = "agent.json", "weights.npz"
MAX_BYTES = 2**30


class Card(Section):
    """The content of `agent.json`."""

    format: int = FORMAT
    scenario: str
    algo: Literal["ppo", "sac", "dqn"]
    network: Architecture
    interface: Interface
    seed: int
    family: str  # the same for runs that differ only in their seed
    command: str
    versions: dict[str, str]
    log_notes: tuple[str, ...] = ()  # what the reader assumed about the scenario's logs

    def incompatibility(self, scenario: Scenario) -> str | None:
        """What keeps the agent from running in a scenario, or None."""
        return self.interface.incompatibility(scenario, any_size=self.network.kind == "shared")


@dataclass(frozen=True, eq=False)
class Agent:
    """A trained scheduler, not yet tied to an environment.

    Attributes:
        card: The content of `agent.json`: the network's shape, what it observes, and how it was trained.
        weights: The actor's arrays by name.
    """

    card: Card
    weights: dict[str, Array]

    @property
    def seed(self) -> int:
        """The training seed."""
        return self.card.seed

    @property
    def family(self) -> str:
        """A digest of the scenario and the recipe: the same for runs that differ only in their seed."""
        return self.card.family

    @property
    def digest(self) -> str:
        """A digest that changes with anything that could change a decision."""
        digest = hashlib.sha256(self.card.model_dump_json(include={"algo", "network", "interface"}).encode())
        for name in sorted(self.weights):
            digest.update(name.encode() + self.weights[name].tobytes())
        return digest.hexdigest()

    def policy(self, env: Any) -> Policy:
        """The agent as a policy with `act` and `allocate`, for an environment or a scenario that it fits."""
        scenario = scenario_of(env)
        if (difference := self.card.incompatibility(scenario)) is not None:
            raise ValueError(
                f"the agent trained on {self.card.scenario} does not fit {scenario.name}: {difference}"
            )
        scenario = self.card.interface.applied_to(scenario)
        actor = self._actor(Interface.of(scenario), action_mode(scenario))
        return ModelPolicy(scenario, actor, self.card.interface.view)

    def _actor(self, used: Interface, mode: ActionMode) -> Any:
        """Its network, at the size at which it is `used`."""
        from rrm_env.agents.networks.actor import rebuilt  # which loads torch

        # Users can be absent wherever it runs. With the default features, only their rows are all 0.
        if not self.card.interface.chosen_features:
            used = used.model_copy(update={"absent_users": True})
        return rebuilt(self.card.algo, self.card.network, self.weights, used, mode)


def load_agent(folder: str | os.PathLike[str]) -> Agent:
    """The best agent of a run folder."""
    card, path = read_card(Path(folder)), Path(folder) / WEIGHTS
    if not path.is_file():
        raise ValueError(
            f"{folder} has no {WEIGHTS}: its run stopped before the first checkpoint; use --resume"
        )
    weights = read_arrays(path, MAX_BYTES)
    for name, values in weights.items():
        if values.dtype.kind != "f" or not np.isfinite(values).all():
            raise ValueError(f"{path} is damaged: {name} is not all finite numbers")
    return Agent(card, weights)


def read_card(folder: Path) -> Card:
    """What a run folder says of its agent."""
    path = folder / CARD
    if not path.is_file():
        raise ValueError(f"{folder} is not a run folder of `rrm train`: it has no {CARD}")
    try:
        data = json.loads(read_text(path, max_bytes=1_000_000))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    version = data.get("format") if isinstance(data, dict) else None
    if version != FORMAT:
        raise ValueError(f"{path} has format {version!r}, but this rrm-env reads format {FORMAT}")
    try:
        return Card.model_validate(data)
    except ValidationError as error:
        raise ValueError(f"{path} is damaged: {explain(error)}") from None
