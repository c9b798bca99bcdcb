"""What an agent sees and does: all that must match between its training and its use."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from rrm_env.envs.actions import action_mode
from rrm_env.envs.actions.slices import SplitMode
from rrm_env.envs.observations import feature_names, own_features
from rrm_env.scenario.scenario import ActionName, Scenario
from rrm_env.scenario.section import Section


class Interface(Section):
    """The observation and the action of the scenario that an agent was trained on: those of one site."""

    features: Annotated[tuple[str, ...], Field(min_length=1, max_length=256)]
    chosen_features: bool  # whether the scenario listed them itself
    observation: Literal["features", "full"]
    action: ActionName
    weight_range: Annotated[float, Field(gt=0, le=300)]
    sets_power: bool
    users: Annotated[int, Field(ge=1)]
    subchannels: Annotated[int, Field(ge=1)]
    own_features: tuple[str, ...] = ()  # those of `features` that are the user's functions
    absent_users: bool = False  # whether `randomize` can leave UE slots empty
    feature_changes: tuple[str, ...] = ()  # to the default features: "name" adds one, and "-name" removes it
    slices: tuple[str, ...] = ()  # their names, if the agent divides the band
    splits: tuple[tuple[float, ...], ...] | None = None  # its choices under action="split"

    @property
    def rows(self) -> int:
        """The rows of one cell's observation."""
        return self.subchannels if self.action == "power" else len(self.slices) or self.users

    @property
    def full_columns(self) -> int:
        """The columns that `observation="full"` adds to each row."""
        return self.users if self.action == "power" else self.subchannels

    @classmethod
    def of(cls, scenario: Scenario) -> "Interface":
        return cls(
            features=feature_names(scenario),
            chosen_features=scenario.features is not None,
            observation=scenario.observation,
            action=scenario.action,
            weight_range=scenario.weight_range,
            sets_power=scenario.action == "allocation" and scenario.cell.power != "equal",
            users=scenario.users,
            subchannels=scenario.cell.subchannels,
            own_features=tuple(own_features(scenario)),
            absent_users=bool(scenario.randomize and scenario.randomize.users),
            slices=tuple(group.name for group in scenario.groups) if scenario.sliced else (),
            splits=tuple(map(tuple, mode.splits.tolist()))
            if isinstance(mode := action_mode(scenario), SplitMode)
            else None,
        )

    @classmethod
    def changing(cls, scenario: Scenario, feature_changes: Sequence[str]) -> "Interface":
        """With changes to the default features. A scenario that lists its own features keeps them."""
        if scenario.features is not None or not feature_changes:
            return cls.of(scenario)
        features = _changed(feature_names(scenario), feature_changes)
        return cls.of(scenario).model_copy(
            update={"feature_changes": tuple(feature_changes), "features": features}
        )

    def imposed_on(self, scenario: Scenario) -> Scenario:
        """The scenario seen and driven as in training. The cell itself stays as it is."""
        settings = self.model_dump(include={"observation", "action", "weight_range"})
        if self.splits is not None:
            settings["slicing"] = scenario.slicing.model_copy(update={"splits": self.splits})
        given = own_features(scenario)
        if missing := [name for name in self.own_features if name not in given]:
            raise ValueError(
                f"the agent observes your own function{'s' * (len(missing) > 1)} {', '.join(missing)}, "
                "which a saved agent cannot hold; list it among the scenario's features, as in "
                f"features=[{missing[0]}], or --set 'features=[\"mine.py:{missing[0]}\"]'"
            )
        features = tuple(given[name] if name in self.own_features else name for name in self.features)
        if self.chosen_features or self.action == "power":  # whose defaults follow network.neighbours
            return scenario.model_copy(update=settings | {"features": features})
        plain = scenario.model_copy(update=settings | {"features": None})
        if not self.feature_changes:
            return plain
        return plain.model_copy(update={"features": _changed(feature_names(plain), self.feature_changes)})

    def misfit(self, scenario: Scenario, any_size: bool) -> str | None:
        """What differs in a scenario, or None. With `any_size` the numbers of users and subchannels may."""
        if self.slices and not scenario.sliced:
            return f"the agent divides the band between slices, so it needs action='{self.action}'"
        if self.slices and self.slices != tuple(group.name for group in scenario.groups):
            return f"the agent knows the slices {', '.join(self.slices)}, in that order"
        if self.action == "power" and (scenario.sites == 1 or scenario.cell.power == "equal"):
            return "the agent sets each site's power, so it needs several sites and cell.power='frame'"
        try:
            other = Interface.of(self.imposed_on(scenario))
        except ValueError as error:
            return str(error)
        differences = []
        if missing := [name for name in self.features if name not in other.features]:
            differences.append(f"the agent sees {', '.join(missing)}, which this scenario lacks")
        if extra := [name for name in other.features if name not in self.features]:
            differences.append(f"this scenario has {', '.join(extra)}, which the agent never saw")
        if not differences and other.features != self.features:
            differences.append("this scenario lists its groups in another order")
        if other.sets_power != self.sets_power:
            differences.append(
                f"the agent {'sets' if self.sets_power else 'does not set'} power, unlike here"
            )
        for size in () if any_size or self.slices else ("users", "subchannels"):
            if getattr(other, size) != getattr(self, size):
                differences.append(
                    f"the agent's MLP takes {getattr(self, size)} {size}, not {getattr(other, size)}"
                )
        return "; ".join(differences) or None


def _changed(features: Sequence[str], changes: Sequence[str]) -> tuple[str, ...]:
    """Of two changes to one feature, the later holds."""
    wanted = {name.removeprefix("-"): not name.startswith("-") for name in changes}
    return (*(name for name in features if name not in wanted), *(name for name in wanted if wanted[name]))
