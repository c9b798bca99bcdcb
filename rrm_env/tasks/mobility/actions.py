"""The two ways to steer users between cells, and the decision that the baselines give in either."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rrm_env.cell.allocation import Decision
from rrm_env.cell.handover.state import trigger_of
from rrm_env.cell.layout import Layout
from rrm_env.cell.report import Report, task_state_of
from rrm_env.numerics.arrays import Array, Floats, Ints, Records
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.base.modes import ActionMode, DiscreteMode, Scheduler
from rrm_env.tasks.mobility.status import CANDIDATES, STATUS

MOST_OFFSET_DB = 6.0  # up to here, TS 38.331 has offsets in steps of 1 dB


@dataclass(frozen=True, eq=False)
class Steering(Decision):
    """A baseline's decision. With `choices`, event A3 is off, and otherwise it hands the users over.

    Attributes:
        offsets_db: (cells,) each cell's individual offset; None is 0.
        trigger: The fields of `handover.state.TRIGGER`; None is the scenario's own.
        choices: (envs, K), as in action="association".
        frames: The frames for which it lasts; None is the scenario's `decision_frames`.
    """

    offsets_db: Floats | None = None
    trigger: tuple[float, int, float] | None = None
    choices: Ints | None = None
    frames: int | None = None
    _needs = "action='association' or 'offsets'"

    @classmethod
    def _stacked(cls, decisions: Sequence["Steering"], layout: Layout, scenario: Scenario) -> "Steering":
        forms = {(one.trigger, one.frames, one.offsets_db is None, one.choices is None) for one in decisions}
        if len(forms) > 1:
            raise ValueError("the networks of a batch must all get the decisions of one baseline")
        arrays = [[getattr(one, name) for one in decisions] for name in ("offsets_db", "choices")]
        offsets_db, choices = (None if parts[0] is None else np.concatenate(parts) for parts in arrays)
        return cls(offsets_db, decisions[0].trigger, choices, decisions[0].frames)


class OffsetsMode(ActionMode):
    """Box (1,) for each cell: its individual offset, from -6 dB to 6 dB, rounded to whole dB.

    Event A3 adds it to the cell's measured power. So a higher offset draws users in, and keeps them longer.
    """

    @property
    def size(self) -> int:
        return 1

    @staticmethod
    def offsets_db(action: Array) -> Floats:
        """(cells,) the offsets of an action, (cells, 1)."""
        offsets: Floats = np.rint(action[:, 0].clip(-1, 1) * MOST_OFFSET_DB)
        return offsets

    def encode(self, scheduler: Scheduler, report: Report) -> Array:
        """A decision without offsets leaves them at 0."""
        offsets_db = getattr(scheduler.decide(report), "offsets_db", None)
        action = np.zeros(report.cells) if offsets_db is None else offsets_db / MOST_OFFSET_DB
        return action[:, None].astype(np.float32)


class AssociationMode(DiscreteMode):
    """MultiDiscrete (K,) for the whole network: each user stays (0), or goes to another cell (1, 2 or 3).

    Those are the strongest other cells, by filtered power. A handover starts once, at the start of the step,
    and takes its usual course. A user who is not connected at that moment ignores its choice.
    """

    outputs = "row"
    choices = CANDIDATES
    choice_name = "a choice (0 stays, and the others are the strongest other cells)"

    def encode(self, scheduler: Scheduler, report: Report) -> Array:
        """For a decision that relies on event A3, the cell for which it holds now, if there is one."""
        decision = scheduler.decide(report)
        steering = decision if isinstance(decision, Steering) else Steering()
        if steering.choices is not None:
            return steering.choices
        assert self.scenario.handover is not None
        margin_db = (steering.trigger or trigger_of(self.scenario.handover, self.scenario.cell.frame_s))[0]
        status = status_of(report)
        lead_db = status["lead_db"].copy()
        if steering.offsets_db is not None:
            lead_db += of_candidates(steering.offsets_db, status)
        lead_db[..., 0] += margin_db
        return np.where(status["connected"], lead_db.argmax(axis=-1), 0)


def status_of(report: Report) -> Records:
    """(envs, K) of STATUS."""
    status = task_state_of(report)
    if status.dtype != STATUS or report.cells % report.sites:
        raise ValueError("this needs the report of a whole network, under action='association' or 'offsets'")
    return status


def of_candidates(of_cells: Array, status: Records) -> Array:
    """Values of the cells as (envs, K, CANDIDATES)."""
    values: Array = of_cells.reshape(len(status), -1)[np.arange(len(status))[:, None, None], status["cell"]]
    return values
