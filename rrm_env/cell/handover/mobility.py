"""Runs the handovers of a simulator's networks, and gives their `info` and metrics."""

import numpy as np

from rrm_env.cell.base_station import BaseStation
from rrm_env.cell.handover.procedure import begin_handovers, hand_over
from rrm_env.cell.handover.state import empty_handovers, timing_of, trigger_of
from rrm_env.cell.handover.transfer import Slots
from rrm_env.cell.state import Coupling
from rrm_env.numerics.arrays import Array, Floats
from rrm_env.world.world import World

_OF_STEP = ("handovers", "failures")


class Mobility:
    """The handovers of a scenario that has the table `handover`.

    Attributes:
        stage: It runs last in each frame.
        usual_trigger: The scenario's own configuration of event A3.
    """

    def __init__(self, station: BaseStation, coupling: Coupling, world: World) -> None:
        self._station, self._coupling, scenario = station, coupling, station.scenario
        assert scenario.handover is not None
        assert world.errors is not None
        self.timing = timing_of(scenario)
        self.usual_trigger = trigger_of(scenario.handover, scenario.cell.frame_s)
        self.state = empty_handovers(scenario, self.timing, station.layout.envs, world.errors.ahead)
        slots = Slots(station.users, station.queues, world.now.events, station.results.per_user)
        shared = station.config.setup, self.timing
        self.stage = station.bind(hand_over, shared, (station.cells, slots, coupling, self.state))
        self.begin_step()

    def reset(self) -> None:
        """Start an episode. Each user must already have its serving cell."""
        state = self.state
        for array in (state.ues, state.counts, *state.measured):
            array.view(np.uint8)[...] = 0
        state.triggers[:] = self.usual_trigger
        begin_handovers(self._station.config.setup, self._coupling, state)

    def begin_step(self) -> None:
        """Start the counts of a step."""
        self._before = {name: self.state.counts[name].copy() for name in _OF_STEP}

    def info(self) -> dict[str, Array]:
        """The last step's handovers and failures out of each cell."""
        return {name: self.state.counts[name] - before for name, before in self._before.items()}

    def frame_info(self) -> dict[str, Array]:
        """The same for the last frame alone."""
        return {name: self.state.counts[name] - self.state.counts[f"earlier_{name}"] for name in _OF_STEP}

    def metrics(self) -> dict[str, Floats]:
        """Those of the episodes so far, (envs,) each. One that has nothing to measure is 0."""
        station, counts = self._station, self.state.counts
        total = {name: station.layout.sum_of_sites(counts[name]) for name in counts.dtype.names}
        user_minutes = total["user_frames"] * station.scenario.cell.frame_s / 60
        ratios = {
            "handovers_per_min": (total["handovers"], user_minutes),
            "ping_pongs": (total["ping_pongs"], total["handovers"]),
            "handover_failures": (
                total["handover_failures"],
                total["handover_failures"] + total["handovers"],
            ),
            "failures_per_min": (total["failures"], user_minutes),
            "interrupted": (total["interrupted_frames"], total["user_frames"]),
            "load_balance": (total["balance"], station.layout.sum_of_sites(station.cells["frame"])),
        }
        return {name: top / np.where(bottom > 0, bottom, 1) for name, (top, bottom) in ratios.items()}
