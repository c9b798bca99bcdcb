"""What every scheduler offers: an allocation for a report, and an action for an environment."""

import warnings
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from rrm_env.baselines.access import reports_of, scenario_of
from rrm_env.baselines.needs import flat
from rrm_env.cell.layout import Layout, agents_of
from rrm_env.cell.report import Report, kernel_inputs
from rrm_env.cell.state import Config
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.scenario.scenario import Scenario, charges_energy
from rrm_env.scenario.section import Section
from rrm_env.tasks.base.modes import for_next_frame, water_fills
from rrm_env.tasks.base.task import action_mode

# Says what a scenario lacks, as in "a flat channel", or None if it lacks nothing.
Need = Callable[[Scenario], str | None]


class Policy:
    """A scheduler for one scenario, for a single or a vector environment.

    Call `allocate` or `act`. To write a scheduler, implement `decide`, or start from `PriorityPolicy`,
    `SharingPolicy` or `ActingPolicy`. The first line of its docstring is what `rrm list` shows.

    Attributes:
        needs: Functions that say what a scenario lacks for this scheduler; see `rrm_env.baselines.needs`.
        tunable: The names of the parameters that `rrm tune` searches.
        sets_power: Whether `decide` may set unequal powers, where the cell allows it.
        remembers: Whether it keeps state from frame to frame, and so must be asked in every frame.
        every_frame: Whether it decides in every frame, even where an action lasts for several.
        knows_all_gains: Whether it reads the true gains between all sites, which no agent can see.
        scenario: The scenario that the policy was made for.
        parameters: Its instance of `Parameters`.
    """

    needs: ClassVar[tuple[Need, ...]] = ()
    tunable: ClassVar[tuple[str, ...]] = ()
    sets_power: ClassVar[bool] = True
    remembers: ClassVar[bool] = False
    every_frame: ClassVar[bool] = True
    knows_all_gains: ClassVar[bool] = False
    _plays_alone = False  # whether a benchmark must give it one episode at a time
    _warned = False
    _exact_in: Scenario | None = None  # the last scenario for which `acts_exactly` held
    _fits: Config | None = None  # that of the last report, which had the right size

    class Parameters(Section):
        """What `make` takes as keywords, and a scenario under `baselines.<name>`."""

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        if hasattr(scenario, "unwrapped"):
            raise ValueError(
                f"a policy takes a Scenario; with an env, call baselines.make({type(self).__name__}, env)"
            )
        self.scenario = scenario
        self.parameters: Any = parameters or self.Parameters()

    def __repr__(self) -> str:
        """The parameters in use, which a scenario may have tuned away from their defaults."""
        parameters = getattr(self, "parameters", None)
        pairs = parameters if isinstance(parameters, Section) else ()
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in pairs)})"

    @classmethod
    def tunable_in(cls, scenario: Scenario) -> tuple[str, ...]:
        """Those of `tunable` that have an effect in a scenario."""
        return cls.tunable

    def reset(self, seeds: Sequence[int]) -> None:
        """Forget the past. Benchmarks call this before each batch of episodes, with each one's seed."""

    def decide(self, report: Report) -> Any:
        """The `Allocation`, (cells, K, N), or the `Split` for a report, which here always has a cell axis."""
        raise NotImplementedError(f"{type(self).__name__} must implement decide(report)")

    def log_weights(self, report: Report) -> Floats:
        """The decision as (cells, K) log priorities, for the `weights` action.

        Unless a subclass knows better, these make weight x rate follow each user's part of the frame.
        """
        parts = for_next_frame(self.decide(report), report).share.mean(axis=2)
        log_weights: Floats = np.log((parts + 1e-9) / (report.rate.mean(axis=2) + 1e-300))
        return log_weights

    def allocate(self, report: Report) -> Any:
        """The `Allocation` or `Split` for `env.step`, with full control, and any cell axis of `report`.

        Where an agent's action is held for several frames, its decision is an object that only `step` reads.
        """
        decision = self.decide(self._checked(report))
        if report._on_decision is not None:
            decision = report._on_decision(decision)
        return decision if report.batched else decision._of_first_cell()

    def act(self, env: Any) -> Any:
        """The decision as an action in `env.action_space`.

        `env` is a single or a vector environment of this package, or Gymnasium's or Stable-Baselines3's
        vector of single ones. Where the action mode cannot express the decision, this gives the nearest
        action, and warns once. `allocate` is always exact. For `parallel_env`, it is a dict with an action
        for each agent.
        """
        scenario, reports = scenario_of(env), reports_of(env)
        if len(reports) > 1 and self.remembers:
            raise ValueError(
                f"{type(self).__name__} remembers earlier frames, so the environments of a vector must "
                "have one scenario and start their episodes together; or make a policy for each"
            )
        actions = [self.action(scenario, self._checked(report)) for report in reports]
        action = actions[0] if len(actions) == 1 else np.concatenate(actions)
        if hasattr(env, "possible_agents"):
            of_agents = action if agents_of(scenario) > 1 else action[0]  # which are cells, or else users
            return dict(zip(env.possible_agents, of_agents, strict=True))
        layout = Layout(len(action) // agents_of(scenario), agents_of(scenario), batched=True)
        action = action.reshape(layout.joint_shape(action.shape[1:]))
        return action if hasattr(getattr(env, "unwrapped", env), "num_envs") else action[0]

    def action(self, scenario: Scenario, report: Report) -> Array:
        """`act` for a report with a cell axis, in the action mode of `scenario`."""

        def decide(report: Report) -> Any:
            allocation = for_next_frame(self.decide(report), report)
            if getattr(allocation, "offset_db", None) is not None:  # which no action holds
                self._warn_inexact(scenario)
            return allocation

        if not self._warned and scenario is not self._exact_in:
            if self.acts_exactly(scenario) and not (self.every_frame and scenario.step_frames > 1):
                self._exact_in = scenario
            else:
                self._warn_inexact(scenario)
        return action_mode(scenario).encode(
            SimpleNamespace(decide=decide, log_weights=self.log_weights), report
        )

    def acts_exactly(self, scenario: Scenario) -> bool:
        """Whether the scenario's action mode can express this scheduler, so that `act` is the algorithm."""
        equal_power = scenario.cell.power == "equal" or not self.sets_power
        if scenario.action in ("shares", "assignment") and charges_energy(scenario):
            return False  # These fill the whole frame, and so pay for what the scheduler would leave idle.
        if scenario.action == "shares":
            return equal_power and flat(scenario) is None
        if scenario.action == "assignment":
            return equal_power and scenario.cell.grain == "subchannel" and not water_fills(scenario)
        return scenario.action == "allocation"

    def _warn_inexact(self, scenario: Scenario) -> None:
        if not self._warned:
            self._warned = True
            warnings.warn(
                f"action='{scenario.action}' cannot express {type(self).__name__} on {scenario.name}, so its "
                "actions only approximate that algorithm. To run the algorithm itself, step with "
                "policy.allocate(env.unwrapped.report), as `bench` does",
                stacklevel=4,
            )

    def _checked(self, report: Report) -> Report:
        config, _ = kernel_inputs(report)
        if config is not self._fits:
            given = len(config.profiles), int(config.setup["subchannels"][0])
            if given != (own := (self.scenario.users, self.scenario.cell.subchannels)):
                raise ValueError(
                    f"this policy was made for (users, subchannels) = {own}, but the report has {given}"
                )
            self._fits = config
        return report.with_cell_axis()
