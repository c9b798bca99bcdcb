"""The scheduler state: what the base station knows before a frame."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from rrm_env.cell.allocation import within
from rrm_env.cell.phy.link import fill_rates
from rrm_env.cell.state import AVERAGE_PER_USER, Config, Interference, SchedulerState
from rrm_env.cell.utility.marginal import log_marginals_per_bps
from rrm_env.cell.what_if import edited
from rrm_env.numerics.arrays import Array, Bools, Floats, Ints, Records, Singles
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.slicing.split import SliceReport, slice_report


class SiteState(NamedTuple):
    """What a report of several sites adds: the fields of the reported `Interference`, and the true gains."""

    sent_w: Floats
    received: Singles
    gains: Singles
    true_snr: Singles  # (cells, K, N). No site knows this field or the next; only `wmmse` reads them.
    true_cross: Singles  # (cells, S - 1, K, N). In a sectorised network, `true_snr` has every gain instead.
    others: Ints  # this field and the next are those of `Coupling`
    back: Ints
    measured_db: Floats  # (cells, K), the filtered SNR per watt of event A3; (cells, 0) without handovers

    @property
    def reported(self) -> Interference:
        """The part that the sites know."""
        return Interference(self.sent_w, self.received, self.gains)


class Report:
    """The scheduler state before a frame: channel reports (CSI), buffer status and average throughputs.

    It is a snapshot for K users and N subchannels, in physical units, and holds nothing of the future. Get
    one from `env.unwrapped.report`, or from `ExternalCell.measure`. If `batched` is true, every array has a
    leading axis of length `cells`. The arrays are copies: writing to one does not change the environment,
    and compiled policies do not see it. For a what-if question, `replace` gives an edited report. `snr`,
    `rate` and `slices` are made once for each report, so a value that you write there does read back.

    Where users come and go, K counts UE slots. An empty one reads 0, except in `log_marginal_utility`, and in
    `total_utility`, `total_bits` and `credit_w`, which belong to the UE slot and not to its user.

    With several sites, each site is one cell, so even a single environment's report is `batched`. The sites
    of a network follow each other on that axis. `snr`, `rate` and `mean_snr` then count the `interference`
    as noise, so `mean_snr` follows the other sites' powers and fading.

    In the layout 'tr38901', each sector is one cell, and K counts the users of the whole network. A user is
    `active` only in its serving cell. While a handover or an outage interrupts it, its `queue` reads 0.
    """

    def __init__(
        self,
        config: Config,
        state: SchedulerState,
        batched: bool,
        task_state: Records | None = None,
        sites: SiteState | None = None,
        on_decision: Callable[[Any], Any] | None = None,
    ) -> None:
        self._sites = sites
        self._on_decision = (
            on_decision  # takes what a policy decides, with a cell axis, and gives what it returns
        )
        self._config, self._state, self._batched, self._task_state = config, state, batched, task_state

    @property
    def batched(self) -> bool:
        """Whether the arrays have a leading cell axis, as they do from a vector environment."""
        return self._batched

    @property
    def cells(self) -> int:
        """The number of cells that the report covers; 1 if it is not `batched`."""
        return len(self._state.cells)

    @property
    def sites(self) -> int:
        """The number of cells that share the band: the sites, or in the layout 'tr38901' their sectors."""
        return int(self._setup("sites"))

    @cached_property
    def snr(self) -> Floats:
        """(K, N) linear SNR per watt of transmit power, as the users last reported it."""
        snr = self._state.snr
        return self._shaped(np.repeat(snr, self._setup("subchannels") // snr.shape[2], axis=2))

    @cached_property
    def rate(self) -> Floats:
        """(K, N) bit/s with the whole subchannel at equal power, at the MCS that link adaptation chooses."""
        rate = np.zeros((*self._state.users.shape, self._setup("subchannels")))
        fill_rates(self._config.setup, self._state.users, self._state.snr, rate)
        return rate if self._batched else rate[0]

    @property
    def mean_snr(self) -> Floats:
        """(K,) linear SNR per watt without fast fading, as reported."""
        return self._shaped(self._state.mean_snr)

    @property
    def interference(self) -> Floats:
        """(K, N) the power from other sites over the noise, as measured earlier; 0 with one site."""
        if self._sites is None:
            return np.zeros_like(self.snr)
        return self._shaped(self._sites.received * self._state.users["active"][:, :, None])

    @property
    def measured_snr_db(self) -> Floats:
        """(K,) with handovers, the filtered SNR in dB at equal power that event A3 compares between cells.

        It is the received power (RSRP) over the noise, and covers all users, whichever cell serves them.
        """
        if self._sites is None or not self._sites.measured_db.size:
            raise AttributeError("only a scenario with the table `handover` has measured_snr_db")
        return self._shaped(self._sites.measured_db + 10 * np.log10(self._setup("equal_w")))

    @property
    def free(self) -> Bools:
        """(N,) whether a subchannel may be granted, and is not taken, as by a HARQ retransmission."""
        free: Bools = self._state.free.copy()
        return free if self._batched else free[0]

    @property
    def queue(self) -> Floats:
        """(K,) bits that could be sent now, due retransmissions included; inf for a full buffer."""
        return self._user("queue")

    @property
    def delay(self) -> Floats:
        """(K,) head-of-line delay in seconds. It is 0 in the frame that the oldest packet arrives for."""
        return self._flow("hol_delay") * float(self._setup("frame_s"))

    @property
    def throughput(self) -> Floats:
        """(K,) bit/s: the session's mean where the utility is of that, else the moving average."""
        return self._if_active("throughput")

    @property
    def active(self) -> Bools:
        """(K,) whether a user is in this UE slot."""
        active: Bools = self._state.users["active"].copy()
        return active if self._batched else active[0]

    @property
    def level(self) -> Floats:
        """(K,) the x that each utility was last taken of: a rate over `unit_bps`, or the on-time share."""
        return self._if_active("level")

    @property
    def log_marginal_utility(self) -> Floats:
        """(K,) ln of the utility that one more bit/s of average throughput adds; -inf for an empty UE slot.

        For a utility of the on-time share, that is one more bit/s delivered on time. Targets are ignored, and
        a sigmoid below its inflection point has the slope at that point.
        """
        marginals = np.empty(self._state.users.shape)
        log_marginals_per_bps(*self._config, self._state.users, self._state.flows, marginals)
        return marginals if self._batched else marginals[0]

    @property
    def total_utility(self) -> Floats:
        """(K,) utility summed over the episode so far."""
        return self._user("total_utility")

    @property
    def total_bits(self) -> Floats:
        """(K,) bits delivered in the episode so far."""
        return self._user("total_bits")

    @property
    def age_frames(self) -> Floats:
        """(K,) frames since the user's session began."""
        return self._if_active("age")

    @property
    def head_bits(self) -> Floats:
        """(K,) bits still to deliver of the packets that have waited longest."""
        return self._flow("head_bits")

    @property
    def resend_bits(self) -> Floats:
        """(K,) the bits of `queue` that are HARQ retransmissions."""
        return self._flow("resend_bits")

    @property
    def in_flight_bits(self) -> Floats:
        """(K,) bits that were sent, and are not yet delivered or dropped. They include `resend_bits`."""
        return self._flow("sent") - self._flow("done") + self._flow("unacknowledged")

    @property
    def offset_db(self) -> Floats:
        """(K,) dB that outer-loop link adaptation adds to the reported SNR before it chooses an MCS."""
        return np.where(self.active, 10 * np.log10(self._user("offset")), 0.0)

    @property
    def credit_w(self) -> Any:
        """The most watts that this frame may spend: one number, or (K,) under a budget per user."""
        if self._setup("power_rule") == AVERAGE_PER_USER:
            return self._user("credit")
        return self._shaped(self._state.cells["credit"])

    @property
    def sleep(self) -> Any:
        """The depth of the base station's sleep: 0 if it is awake, 1 in light sleep, and 2 in deep sleep."""
        depth = self._state.cells["sleep"].copy()
        return depth if self._batched else depth[0]

    @property
    def wake_s(self) -> Any:
        """The seconds until the base station can send, if it starts or continues to wake now; 0 if awake."""
        cells = self._state.cells
        frames = np.where(cells["waking"], cells["waking"], self._setup("wake_frames")[cells["sleep"]])
        return self._shaped(frames * self._setup("frame_s"))

    @property
    def frame(self) -> int:
        """Frames since the episode began; the same in every cell."""
        return int(self._state.cells["frame"][0])

    @property
    def report_age_s(self) -> float:
        """The age of the CSI report: seconds since the reported channel was measured."""
        frames = self.frame % self._setup("csi_period") + self._setup("csi_delay")
        return float(frames * self._setup("frame_s"))

    @cached_property
    def slices(self) -> SliceReport:
        """Each slice's indicators over the last step, in the action modes "slices" and "split"."""
        return slice_report(self._task_state, self._batched)

    def replace(self, **changes: Any) -> "Report":
        """A copy with other values, to ask a policy what it would do. The environment does not change.

        The keywords are `snr`, `mean_snr`, `queue`, `delay`, `head_bits`, `resend_bits`, `throughput`,
        `level`, `offset_db`, `active` and `free`. Each takes the shape and the unit of that attribute, or one
        number for all. What depends on them follows, such as `rate`, or the `delay` of a queue that is now
        empty. A delay ends at the last frame before the user's deadline.
        """
        state = edited(self._config, self._state, changes, self._batched)
        return self._of(state, self._batched, self._task_state, self._sites)

    def with_cell_axis(self) -> "Report":
        """The same report, with a leading cell axis even if it covers one cell."""
        if self._batched:
            return self
        return Report(self._config, self._state, True, self._task_state, self._sites, self._on_decision)

    def of_cell(self, index: int) -> "Report":
        """The report of one cell of a batch, or of one site, without a cell axis."""
        cell = range(self.cells)[index]
        return self._part(slice(cell, cell + 1), False)

    def of_network(self, index: int) -> "Report":
        """What one environment of a batch would report alone: all its sites, or else its one cell."""
        first = range(0, self.cells, self.sites)[index]
        return self._part(slice(first, first + self.sites), self.sites > 1)

    def _part(self, cells: slice, batched: bool) -> "Report":
        state = SchedulerState._make(array[cells] for array in self._state)
        task_state = self._task_state
        if task_state is not None:  # It has a row for each cell, or for each network.
            each = self.cells // len(task_state)
            task_state = task_state[cells.start // each : -(-cells.stop // each)]
        sites = self._sites and SiteState._make(array[cells] for array in self._sites)
        return self._of(state, batched, task_state, sites)

    def _of(
        self, state: SchedulerState, batched: bool, task_state: Records | None, sites: SiteState | None
    ) -> "Report":
        on_decision = None if state.free.all() else partial(within, state.free[:, None])
        return Report(self._config, state, batched, task_state, sites, on_decision)

    def __repr__(self) -> str:
        cells, users = self._state.users.shape
        batch = f"cells={cells}, " if self._batched else ""
        return f"Report({batch}frame={self.frame}, users={users}, subchannels={self._setup('subchannels')})"

    def _setup(self, name: str) -> Any:
        return self._config.setup[name][0]

    def _user(self, name: str) -> Floats:
        return self._shaped(self._state.users[name])

    def _if_active(self, name: str) -> Floats:
        return self._shaped(self._state.users[name] * self._state.users["active"])

    def _flow(self, name: str) -> Floats:
        return self._shaped(self._state.flows[name])

    def _shaped(self, values: Array) -> Floats:
        copy = values.astype(np.float64)
        return copy if self._batched else copy[0]


def stack_reports(reports: Sequence[Report]) -> Report | None:
    """The reports of single environments as one batch, or None if their scenarios or frames differ."""
    first = reports[0]
    for report in reports[1:]:
        same_rules = all(map(np.array_equal, report._config, first._config))
        if not (
            same_rules and report.frame == first.frame and report._state.snr.shape == first._state.snr.shape
        ):
            return None
    arrays = zip(*(report._state for report in reports), strict=True)
    return Report(
        first._config,
        SchedulerState(*(np.concatenate(parts, dtype=parts[0].dtype) for parts in arrays)),
        batched=True,
        task_state=None if first._task_state is None else np.concatenate(list(map(task_state_of, reports))),
        sites=first._sites and SiteState(*map(np.concatenate, zip(*map(site_state, reports), strict=True))),
    )


def task_state_of(report: Report) -> Records:
    """The records that the task's controller keeps, with a leading axis. It is not a public interface."""
    if report._task_state is None:
        raise ValueError("this report is from a task that keeps no state of its own")
    return report._task_state


def site_state(report: Report) -> SiteState:
    """What kernels read of a report of whole networks. It is not a public interface."""
    if report._sites is None or report.cells % report.sites:
        raise ValueError("this needs the report of all the sites of a network, such as env.unwrapped.report")
    return report._sites


def kernel_inputs(report: Report) -> tuple[Config, SchedulerState]:
    """A report as this package's kernels read it, always with a cell axis. It is not a public interface."""
    if not isinstance(report, Report):
        raise ValueError(f"expected a Report, such as env.unwrapped.report, not {type(report).__name__}")
    return report._config, report._state


def kernel_inputs_for(scenario: Scenario, report: Report) -> tuple[Config, SchedulerState]:
    """`kernel_inputs` for a policy of `scenario`, whose `weight_range` may differ from the cell's."""
    config, state = kernel_inputs(report)
    if config.setup["weight_range"][0] != scenario.weight_range:
        config = config._replace(setup=config.setup.copy())
        config.setup["weight_range"] = scenario.weight_range
    return config, state
