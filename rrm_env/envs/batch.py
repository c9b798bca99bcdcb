"""The core that all environments share. It plays any task, on any number of sites."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from rrm_env.cell.allocation import Allocation, Decision
from rrm_env.cell.frame import add_frame
from rrm_env.cell.layout import agents_of
from rrm_env.cell.metrics import episode_metrics, user_metrics
from rrm_env.cell.simulator import Simulator
from rrm_env.cell.state import UTILITY, FrameResults
from rrm_env.envs.info import info_of_many
from rrm_env.envs.interface import Interface
from rrm_env.envs.objective import Objective
from rrm_env.envs.record import TrainingRecord
from rrm_env.numerics.arrays import Bools, Floats, Singles
from rrm_env.numerics.threads import Stages
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.checked import CheckedAction
from rrm_env.tasks.base.credit import Credit, RowRewards
from rrm_env.tasks.base.modes import HeldAction, for_next_frame
from rrm_env.tasks.base.task import action_mode, task_of
from rrm_env.world.conditions import ranges_with
from rrm_env.world.streams import Streams


class Batch:
    """A simulator under a task. `envs=None` is a single environment, which users see without a batch axis.

    A policy that reads only the report has no use for observations, and `observed=False` saves their cost.
    Each step overwrites the attributes below. Over a step of several frames, the rewards, the utilities and
    the power are means, and the bits are sums.

    Attributes:
        layout, agents: That of the cells, and that of the observations and the actions.
        observations: (agents, rows, width).
        results: The step's results for each environment, and `cell_results` for each of their sites.
        objective: The step's penalty, energy and cost, if the scenario has them.
        row_rewards: With a `credit`, the reward of each row.
        watch: If it is set, it is called after each frame.
    """

    row_rewards: RowRewards

    def __init__(
        self,
        scenario: Scenario,
        envs: int | None = None,
        threads: int = 1,
        observed: bool = True,
        credit: type[Credit] | None = None,
        kind: type[Simulator] = Simulator,
    ) -> None:
        self.scenario, self.task = scenario, task_of(scenario.action)
        self.simulator = simulator = kind(scenario, envs, threads)
        self.layout = layout = simulator.layout
        self.agents = agents = layout._replace(sites=agents_of(scenario))
        self.frames_left, self.frames_played = 0, 1  # in the episode, and by the last step
        self.failed = False  # whether an error has cut the episode short
        self.watch: Callable[[Batch], None] | None = None
        self.objective = objective = Objective(simulator)

        self.mode, self.observer = action_mode(scenario), self.task.observer(scenario)
        self.action_space = agents.joint_space(self.mode.space)
        self.observation_space = agents.joint_space(self.observer.space)
        self.record = TrainingRecord.new(Interface.of(scenario), layout.batched)
        self.record.attach_to(self.action_space)
        self.observations = np.zeros((agents.cells, self.observer.rows, self.observer.width), np.float32)

        self._action = CheckedAction(self.mode, agents)
        self._other_mode: HeldAction | None = None  # the step's action, if it is of another action mode
        self.controller = self.task.controller(simulator, self.mode, self._action.values)
        self.credit = credit(self.controller) if credit else None
        self._holds, self._step_frames = self.task.holds_decisions(scenario.format), scenario.step_frames
        self.cell_results = simulator.results
        if self._holds:
            self.cell_results = FrameResults(*map(np.zeros_like, simulator.results))
        self.results = layout.joined(self.cell_results)

        observe = self.observer.bound_to(simulator, self.observations) if observed else None
        self._fills_from_report = observed and observe is None
        self._reads_report = self._fills_from_report or (observed and bool(self.observer.own))
        self._calls_python = objective.calls_python or credit is not None
        self._is_plain = self.task.runs_anywhere and not (
            self._holds or self._calls_python or objective.after_frame or simulator.mobility
        )
        self.has_extra_info = bool(self.extra_cell_info())

        controller = self.controller
        frame = [
            *controller.before_frame,
            *objective.before_frame,
            *([self.credit.stage] if self.credit else []),
        ]
        frame += [simulator.run_frame, *controller.after_frame, *objective.after_frame]
        if simulator.mobility:
            frame.append(simulator.mobility.stage)
        if self._holds:
            frame.append(simulator.bind(add_frame, (), (simulator.results, self.cell_results)))
        last = [*controller.summarise, *([observe] if observe else [])]
        self._under_action = Stages([*controller.decode, *frame], last, simulator.threads)
        self._under_allocation = Stages(frame, last, simulator.threads)

    def reset(self, seeds: Sequence[int | None], options: Sequence[Mapping[str, Any] | None] = ()) -> None:
        """Start the first episode of each seed. An environment given None goes on to its next episode.

        `options` holds, for each environment, the keys of `randomize` to fix in this episode.
        """
        ranges = [ranges_with(self.scenario, own) for own in options]
        old, streams = self.simulator.streams, []
        for env, seed in enumerate(seeds):
            if seed is not None:
                streams.append(Streams(int(seed), 0))
                self.record.add_seed(int(seed))
            elif old:
                streams.append(Streams(old[env].seed, old[env].episode + 1))
            else:
                streams.append(Streams(int(np.random.default_rng().integers(2**62)), 0))
        self.frames_left, self.failed, self._decisions = 0, True, 0
        self.simulator.reset(streams, ranges)
        self.controller.reset()
        self.objective.reset()
        if self.credit:
            self.credit.reset()
        self._under_allocation.run(0)
        if self._reads_report:
            self._observe_report()
        self.frames_left, self.failed = self.scenario.frames, False

    def step(self, decision: Any) -> None:
        """Play an action or a `Decision`. A bad one changes nothing, and any other error ends the episode."""
        if not self.frames_left:
            why = "an error ended the episode" if self.failed else "the episode is over"
            raise ResetNeeded(f"{why}; call reset()" if self.simulator.streams else "call reset() first")
        self._other_mode = None
        if isinstance(decision, Decision):
            stages, frames, decision = self._take(decision)
        else:
            self._action.take(decision)
            stages, frames, decision = self._under_action, self._step_frames, None
        try:
            if self._is_plain and not self.watch:
                self.simulator.world.draw_ahead()
                stages.run()  # from the action to grants, the frame transition, and the next observation
            else:
                self._play(stages, min(frames, self.frames_left), decision)
            if self._reads_report:
                self._observe_report()
        except BaseException:
            self.frames_left, self.failed = 0, True
            raise
        self.frames_left -= self.frames_played
        if self.results is not self.cell_results:
            self.results = self.layout.joined(self.cell_results)

    def _take(self, decision: Decision) -> tuple[Stages, int, Decision | None]:
        """Check a decision. Returns what plays it, for how many frames, and what the controller gets."""
        if isinstance(decision, Allocation):
            self.simulator.accept(decision)
            return self._under_allocation, 1, decision
        if not isinstance(decision, HeldAction):
            return self._under_action, int(self.controller.check(decision) or self._step_frames), decision
        if self.mode.has_same_actions(decision.mode):
            self._action.take(decision.values)
            return self._under_action, self._step_frames, None
        self._other_mode = decision
        return self._under_allocation, self._step_frames, self._accept_other_mode(decision)

    def _accept_other_mode(self, action: HeldAction) -> Allocation:
        """Decode an agent's action for the next frame, in the action mode that the agent was trained in."""
        allocation: Allocation = for_next_frame(action, self.simulator.report(batched=True))
        self.simulator.accept(allocation if self.layout.has_cell_axis else allocation._of_first_cell())
        return allocation

    def _play(self, stages: Stages, frames: int, decision: Decision | None) -> None:
        """A step that involves Python: a controller, several frames, a credit or a user's function."""
        self.controller.begin_step(decision)
        self.objective.begin_step()
        if self.simulator.mobility:
            self.simulator.mobility.begin_step()
        if self._holds:
            self._play_frames(stages, frames)
        else:
            self._play_frame(stages)
        self.controller.end_step()
        self.objective.end_step(self.frames_played)

    def _play_frame(self, stages: Stages) -> None:
        self.simulator.world.draw_ahead()
        stages.run()
        if self._calls_python:
            self.objective.call_functions(self.frames_played)
            if self.credit:
                self.row_rewards = self.credit.after_frame()
        if self.watch:
            self.watch(self)

    def _play_frames(self, stages: Stages, frames: int) -> None:
        sums, self.frames_played = self.cell_results, frames
        for array in sums:
            array.fill(0)
        if self._calls_python or self.watch or self._other_mode:
            self._play_one_by_one(stages, frames)
        else:
            played = 0
            while played < frames:
                drawn = self.simulator.world.draw_several(frames - played)
                played += drawn
                stages.run(drawn, finish=played == frames)
        for array in (sums.reward, sums.power_w, sums.per_user[:, UTILITY]):
            array /= frames
        self._decisions += 1

    def _play_one_by_one(self, stages: Stages, frames: int) -> None:
        """The slow way to play several frames, which lets Python code see each of them."""
        reward = np.zeros(self.layout.cells)
        of_rows: list[Any] = [0.0] * len(RowRewards._fields)
        for frame in range(frames):
            if frame and self._other_mode:
                self._accept_other_mode(self._other_mode)
            self._play_frame(stages)
            reward += self.simulator.results.reward
            if self.credit:
                of_rows = [
                    mean + np.divide(one, frames) for mean, one in zip(of_rows, self.row_rewards, strict=True)
                ]
        self.cell_results.reward[:] = reward
        if self.credit:
            self.row_rewards = RowRewards(*of_rows)._replace(ended=of_rows[-1] > 0)

    def _observe_report(self) -> None:
        """Fill the columns of the observation that no kernel fills."""
        report = self.simulator.report(batched=True)
        if self._fills_from_report:
            self.observer.fill(report, self.observations)
        self.observer.add_own(report, self.observations)

    def env_observations(self) -> Singles:
        """A copy of the observations, with one flat row for each environment."""
        return self.observations.reshape(self.layout.envs, -1).copy()

    def cell_observations(self) -> Singles:
        """The same with one row for each of the `agents`, as a policy that the sites share takes them."""
        return self.observations.reshape(len(self.observations), -1).copy()

    def masks(self) -> Bools:
        """The action masks of a discrete mode, one row for each environment."""
        backlogged = self.simulator.scheduler_state.users["queue"] > 0
        return self.mode.masks(backlogged).reshape(self.layout.envs, -1)

    def reset_infos(self) -> list[dict[str, Any]]:
        """For each environment, what `randomize` drew or the options fixed."""
        drawn = self.simulator.world.conditions[:: self.layout.sites]
        return [{} if one is None else one.as_info() for one in drawn]

    def info(self) -> dict[str, Any]:
        """The last step's `info`, in new arrays with a leading axis of environments."""
        info = info_of_many(self.results)
        return info | self.extra_info() if self.has_extra_info else info

    def frame_info(self) -> dict[str, Any]:
        """The part of `info` that every scenario has, for each cell in the last frame alone."""
        return info_of_many(self.simulator.results)

    def extra_cell_info(self) -> dict[str, Any]:
        """The part of `info` that only some scenarios have, with a row for each cell."""
        info = self.simulator.site_info(self.cell_results) | self.objective.info() | self.controller.info()
        if self._holds:
            info["frames"] = np.full(self.layout.cells, self.frames_played)
        return info

    def extra_info(self) -> dict[str, Any]:
        """The same with a row for each environment."""
        return self.layout.joined_info(self.extra_cell_info())

    def part_of_mean_reward(self) -> Floats:
        """What the last step adds to each episode's reward per frame. A plain sum could overflow."""
        return self.results.reward / (self.scenario.frames / self.frames_played)

    def metrics(self) -> dict[str, Floats]:
        """The metrics of the episodes so far, (envs,) each."""
        metrics = episode_metrics(self.simulator) | self.controller.metrics() | self.objective.metrics()
        if self._holds:
            frames = self.simulator.cells["frame"][:: self.layout.sites]
            metrics["decision_frames"] = frames / max(self._decisions, 1)
        return metrics

    def user_metrics(self) -> dict[str, Floats]:
        """Each user's metrics so far, (envs, K), or (envs, sites, K) where each site has its own users."""
        shape = (
            (self.layout.envs, -1) if self.scenario.sectorised else self.results.per_user[:, UTILITY].shape
        )
        return {name: values.reshape(shape) for name, values in user_metrics(self.simulator).items()}
