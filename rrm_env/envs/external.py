"""A cell of a testbed, an xApp or another simulator, as our schedulers see it."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rrm_env.cell.allocation import Allocation, Decision, within
from rrm_env.cell.base_station import copy_records
from rrm_env.cell.limits import check_size
from rrm_env.cell.measured import checks
from rrm_env.cell.measured.checks import Range, checked
from rrm_env.cell.measured.station import MeasuredStation
from rrm_env.cell.report import Report
from rrm_env.cell.what_if import check_finite_queues
from rrm_env.envs.single import NoReportError
from rrm_env.numerics.arrays import Bools, Floats, Singles
from rrm_env.numerics.threads import Stages
from rrm_env.scenario.loader import ScenarioSource, load_scenario
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.checked import CheckedAction
from rrm_env.tasks.base.modes import HeldAction, for_next_frame
from rrm_env.tasks.base.task import action_mode, task_of
from rrm_env.world.csi import cqi_rounding, snr_of_cqis

_RANGES = {
    "queue_bits": checks.QUEUE,
    "delay_s": checks.SECONDS,
    "head_bits": checks.BITS,
    "delivered_bits": checks.BITS,
    "dropped_bits": checks.BITS,
    "active": checks.FLAG,
    "mean_snr_db": checks.SNR_DB,
    "offset_db": checks.OFFSET_DB,
    "resend_bits": checks.BITS,
    "in_flight_bits": checks.BITS,
    "ready": checks.FLAG,
}


class ExternalCell:
    """Turns your own measurements into the `Report` and the observation, so that any policy can act on them.

    Nothing is simulated. The scenario describes your cell: its frame, subchannels, MCS table, and each user's
    utility and deadline. Make a policy for it as for an environment, and then, in every frame:

        report = cell.measure(cqi=cqi, queue_bits=queue)
        allocation = policy.allocate(report)

    Args:
        scenario: A name from `rrm_env.SCENARIOS`, a TOML file or a `Scenario`, with one site.
        **overrides: Changes to the scenario, as for `gym.make`.
    """

    def __init__(self, scenario: ScenarioSource, **overrides: Any) -> None:
        self._scenario = scenario = load_scenario(scenario, **overrides)
        if scenario.sites != 1:
            raise ValueError(f"an ExternalCell is one cell, but {scenario.name} has sites={scenario.sites}")
        check_size(scenario, 1, 1)
        task, mode = task_of(scenario.action), action_mode(scenario)
        self._station = station = MeasuredStation(scenario)
        self._observer, self._action = task.observer(scenario), CheckedAction(mode, station.layout)
        self._controller = controller = task.controller(station, mode, self._action.values)
        ending = [*controller.before_frame, station.end_frame, *controller.after_frame]
        self._end_frame = Stages(ending, (), station.threads)
        self._decode = Stages(controller.decode, (), station.threads)
        self._begin_frame = Stages([station.begin_frame], controller.summarise, station.threads)

        users, subchannels = scenario.users, scenario.cell.subchannels
        self._of_users, self._of_band = {"(users,)": (users,)}, {"(subchannels,)": (subchannels,)}
        self._of_links = {"(users, subchannels)": (users, subchannels), **self._of_users}
        self._snr_of_cqi = snr_of_cqis(scenario)
        top = len(self._snr_of_cqi) - 1
        self._cqi_rounding = cqi_rounding(scenario)
        self._cqis = Range(
            0.0, float(top), f"a whole number from 0 to {top}, a CQI of link.table", whole=True
        )
        self._has_full_buffers = bool(station.config.profiles["full_buffer"].any())
        self.reset()

    @property
    def scenario(self) -> Scenario:
        """The frozen scenario, with every override merged in."""
        return self._scenario

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The names of the observation's first columns, once it is reshaped to (rows, columns)."""
        return self._observer.names

    @property
    def report(self) -> Report:
        """What the last `measure` returned."""
        if self._report is None:
            raise NoReportError("call measure() before asking for the report or the observation")
        return self._report

    @property
    def observation(self) -> Singles:
        """The flat observation that an environment of the same scenario and overrides would give.

        A policy makes its own from the report. For an exported network, make the cell with its `features`.
        """
        observation: Singles = self._observer.of_report(self.report)[0]
        return observation

    def reset(self) -> None:
        """Forget all users and their history. The next `measure` is of frame 0."""
        self._station.clear()
        self._controller.reset()
        self._report: Report | None = None
        self._choice: _Choice | None = None
        self._holds_decision = False  # whether the controller carries one decision out in every frame

    def measure(
        self,
        *,
        queue_bits: ArrayLike,
        snr_db: ArrayLike | None = None,
        cqi: ArrayLike | None = None,
        delay_s: ArrayLike | None = None,
        head_bits: ArrayLike | None = None,
        delivered_bits: ArrayLike | None = None,
        dropped_bits: ArrayLike | None = None,
        active: ArrayLike | None = None,
        free: ArrayLike | None = None,
        mean_snr_db: ArrayLike | None = None,
        offset_db: ArrayLike | None = None,
        resend_bits: ArrayLike | None = None,
        in_flight_bits: ArrayLike | None = None,
        ready: ArrayLike | None = None,
        sent: Decision | ArrayLike | None = None,
    ) -> Report:
        """Take the measurements before a frame, and return its report. Call it once in every frame.

        Give `queue_bits`, and `snr_db` or `cqi`. All that is left out is estimated from the history. Arrays
        are (K,) unless stated. A bad argument raises a ValueError, and changes nothing.

        Args:
            queue_bits: The bits that could be sent now. It may be inf for a full buffer.
            snr_db: (K, N) or wideband (K,): the SINR at equal power on all subchannels. -inf is no signal.
            cqi: The same as CQIs, from 0 for no signal up to the number of MCSs in `link.table`.
            delay_s: The age of the oldest packet.
            head_bits: The bits that are left of the packets that have waited longest.
            delivered_bits: The bits that were delivered since the last call.
            dropped_bits: The bits that were lost since the last call.
            active: Whether a user is in each UE slot. Leave a slot empty for one call between two users.
            free: (N,) the subchannels that the scheduler may grant. By default, all.
            mean_snr_db: The SINR without fast fading.
            offset_db: What your outer-loop link adaptation adds to the SINR.
            resend_bits: The part of `queue_bits` that is HARQ retransmissions.
            in_flight_bits: The bits that were sent, and are not yet delivered or dropped.
            ready: Whether a user can take a new transport block, and is not busy with a retransmission.
            sent: The `Allocation`, `Split` or discrete action that the last frame carried out. By default, it
                is what the last call of `policy.allocate` made of the last report.
        """
        station, state = self._station, self._station.scheduler_state
        self._take_measurements(
            queue_bits, delay_s, head_bits, delivered_bits, dropped_bits, active,
            mean_snr_db, offset_db, resend_bits, in_flight_bits, ready,
        )  # fmt: skip
        snr = self._checked_channel(snr_db, cqi)
        is_free = True if free is None else checked("free", free, self._of_band, checks.FLAG)
        if self._choice is not None:
            self._take_decision(sent, self._choice.decision, knows_delivered=delivered_bits is not None)
            self._end_frame.run()
        state.snr[0], state.free[0] = snr, is_free
        station.rounding[0] = self._cqi_rounding if snr_db is None or self._scenario.feedback.cqi else 1.0
        self._begin_frame.run()

        known, of_task = station.snapshot(), station.task_state
        of_task = None if of_task is None else copy_records(of_task)
        allowed = known.free[:, None] & (station.measurements["ready"] != 0)[:, :, None]
        self._choice = _Choice(Report(station.config, known, True, of_task), allowed, self._choice)
        self._report = Report(station.config, known, False, of_task, on_decision=self._choice.take)
        return self._report

    def _take_measurements(self, *arguments: ArrayLike | None) -> None:
        """Check the arguments, in the order of `_RANGES`. No state depends on them until a stage runs."""
        seen = self._station.measurements[0]
        if arguments[0] is None:
            raise ValueError("queue_bits is None; give the bits that wait for each user")
        for (name, allowed), values in zip(_RANGES.items(), arguments, strict=True):
            seen[name] = math.nan if values is None else checked(name, values, self._of_users, allowed)
        check_finite_queues("queue_bits", seen["queue_bits"], self._station.config.profiles)
        if (too_many := seen["resend_bits"] > seen["queue_bits"]).any():
            raise ValueError(
                f"resend_bits[{too_many.argmax()}] is more than queue_bits, of which it is a part"
            )

    def _checked_channel(self, snr_db: ArrayLike | None, cqi: ArrayLike | None) -> Floats:
        """(K, N) or (K, 1): the linear SNR per watt."""
        if snr_db is not None and cqi is None:
            snr = np.exp(checked("snr_db", snr_db, self._of_links, checks.SNR_DB) * (math.log(10) / 10))
            snr /= self._scenario.cell.equal_power_w
        elif cqi is not None and snr_db is None:
            snr = self._snr_of_cqi[checked("cqi", cqi, self._of_links, self._cqis).astype(np.intp)]
        else:
            raise ValueError("give the channel as either snr_db or cqi")
        return snr.reshape(len(snr), -1)

    def _take_decision(self, sent: Any, chosen: Any, knows_delivered: bool) -> None:
        """Fill the station's grants with what the last frame sent, as far as that is known."""
        decision = chosen if sent is None else sent
        if decision is not None:
            try:
                self._begin_step(decision)
            except ValueError as error:
                source = (
                    "sent" if sent is not None else "the policy's last decision (give sent= in its place)"
                )
                raise ValueError(f"{source}: {error}") from None
        if self._holds_decision:
            self._decode.run()
        self._station.knows_grants[0] = knows_grants = decision is not None or self._holds_decision
        if self._has_full_buffers and not (knows_grants or knows_delivered):
            warnings.warn(
                "the throughput of a full buffer counts as 0, because its queue does not show what was sent; "
                "give measure() delivered_bits or sent, or call policy.allocate on its report",
                stacklevel=3,
            )

    def _begin_step(self, decision: Any) -> None:
        if not isinstance(decision, Decision) and self._controller.mode.choices:
            decision = HeldAction(self._controller.mode, decision)
        if not isinstance(decision, Decision):
            raise ValueError(f"it must be an Allocation or a Split, not {type(decision).__name__}")
        if isinstance(decision, Allocation):
            self._station.accept(decision)
        elif isinstance(decision, HeldAction):
            self._action.take(decision.values)
        else:
            self._controller.check(decision)
        self._controller.end_step()
        self._controller.begin_step(None if isinstance(decision, HeldAction) else decision)
        self._holds_decision = not isinstance(decision, Allocation)


class _Choice:
    """Takes what policies decide for one report, which has a cell axis. The last `decision` counts.

    An agent's action lasts for its `decision_frames`, as in the simulator, and gives each frame's grants.
    """

    def __init__(self, report: Report, allowed: Bools, before: "_Choice | None") -> None:
        self._report, self._allowed = report, allowed
        self.decision: Any = None
        self._action: HeldAction | None = None
        self._frames_left = 0  # after this one, in which `_action` still holds
        self._is_held = bool(before and before._frames_left)
        if before and self._is_held:
            self._action, self._frames_left = before._action, before._frames_left - 1

    def take(self, decision: Any) -> Any:
        """What `policy.allocate` returns for a decision."""
        if isinstance(decision, HeldAction) and decision.mode.decoder is not None:
            if not self._is_held:
                self._action, self._frames_left = decision, decision.mode.scenario.step_frames - 1
            decision = for_next_frame(self._action, self._report)
        decision = within(self._allowed, decision)
        self.decision = decision._of_first_cell()
        return decision
