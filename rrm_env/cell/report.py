"""What the base station knows before a frame."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rrm_env.arrays import Array, Bools, Floats, Records, Singles
from rrm_env.cell import state
from rrm_env.cell.link import fill_all_rates
from rrm_env.cell.state import Rules
from rrm_env.scenario.scenario import Scenario


class View(NamedTuple):
    """A report as compiled code reads it, always with a leading cell axis."""

    cells: Records  # (cells,) of CELL
    users: Records  # (cells, K) of USER
    snr: Singles  # (cells, K, width), as reported; width is 1 where the channel is flat
    mean_snr: Singles  # (cells, K)
    flows: Records  # (cells, K) of FLOW; no users where every buffer is full and no block fails


class Report:
    """A snapshot for K users and N subchannels, in physical units. It holds nothing of the future.

    From a vector environment every field has a leading cell axis. An empty place reads 0, except in
    `total_utility` and `credit_w`, which belong to the place.
    """

    def __init__(self, rules: Rules, view: View, batched: bool) -> None:
        self._rules, self._view, self._batched = rules, view, batched

    @cached_property
    def snr(self) -> Floats:
        """(K, N) linear SNR per watt, as reported."""
        snr = self._view.snr
        return self._shaped(np.repeat(snr, self._setup("subchannels") // snr.shape[2], axis=2))

    @cached_property
    def rate(self) -> Floats:
        """(K, N) bit/s with the whole subchannel at equal power, by the report and link adaptation."""
        rate = np.zeros((*self._view.users.shape, self._setup("subchannels")))
        fill_all_rates(self._rules.setup, self._view.users, self._view.snr, rate)
        return rate if self._batched else rate[0]

    @property
    def mean_snr(self) -> Floats:
        """(K,) linear SNR per watt without fast fading, as reported."""
        return self._shaped(self._view.mean_snr)

    @property
    def queue(self) -> Floats:
        """(K,) bits that could be sent now, due retries included; inf for a full buffer."""
        return self._user("queue")

    @property
    def delay(self) -> Floats:
        """(K,) seconds that the oldest packet has waited; 0 in the frame that it arrives for."""
        return self._flow("waited") * float(self._setup("frame_s"))

    @property
    def throughput(self) -> Floats:
        """(K,) bit/s: the mean since the user came where its utility is of that, else the moving average."""
        return self._present("throughput")

    @property
    def active(self) -> Bools:
        """(K,) whether a user is in this place."""
        active: Bools = self._view.users["active"].copy()
        return active if self._batched else active[0]

    @property
    def level(self) -> Floats:
        """(K,) the x that each utility was last taken of."""
        return self._present("level")

    @property
    def total_utility(self) -> Floats:
        """(K,) utility summed over the episode so far."""
        return self._user("total_utility")

    @property
    def age_frames(self) -> Floats:
        """(K,) frames since the user came."""
        return self._present("age")

    @property
    def head_bits(self) -> Floats:
        """(K,) bits still to deliver of the packets that have waited longest."""
        return self._flow("head_bits")

    @property
    def resend_bits(self) -> Floats:
        """(K,) the part of `queue` that is retries."""
        return self._flow("resend_bits")

    @property
    def offset_db(self) -> Floats:
        """(K,) what link adaptation adds to the reported SNR."""
        return np.where(self.active, 10 * np.log10(self._user("offset")), 0.0)

    @property
    def credit_w(self) -> Any:
        """The most that this frame may spend: a number, or (K,) under a budget per user."""
        if self._setup("budget") == state.AVERAGE_PER_USER:
            return self._user("credit")
        return self._shaped(self._view.cells["credit"])

    @property
    def frame(self) -> int:
        """Frames since the episode began; the same in every cell."""
        return int(self._view.cells["frame"][0])

    @property
    def report_age_s(self) -> float:
        """How long ago the channel was measured."""
        frames = self.frame % self._setup("report_period") + self._setup("report_delay")
        return float(frames * self._setup("frame_s"))

    def __repr__(self) -> str:
        cells, users = self._view.users.shape
        batch = f"cells={cells}, " if self._batched else ""
        return f"Report({batch}frame={self.frame}, users={users}, subchannels={self._setup('subchannels')})"

    def _setup(self, name: str) -> Any:
        return self._rules.setup[name][0]

    def _user(self, name: str) -> Floats:
        return self._shaped(self._view.users[name])

    def _present(self, name: str) -> Floats:
        return self._shaped(self._view.users[name] * self._view.users["active"])

    def _flow(self, name: str) -> Floats:
        flows = self._view.flows
        return self._shaped(flows[name] if flows.size else np.zeros(self._view.users.shape))

    def _shaped(self, values: Array) -> Floats:
        copy = values.astype(np.float64)
        return copy if self._batched else copy[0]


def unpack(report: Report) -> tuple[Rules, View, bool]:
    """A report's compiled form, and whether it came from a vector environment."""
    if not isinstance(report, Report):
        raise ValueError(f"expected a Report, such as env.unwrapped.report, not {type(report).__name__}")
    return report._rules, report._view, report._batched


def as_seen_in(scenario: Scenario, report: Report) -> tuple[Rules, View]:
    """A report's compiled form for a policy of `scenario`, whose `weight_range` may be its own."""
    rules, view, _ = unpack(report)
    if rules.setup["weight_range"][0] != scenario.weight_range:
        rules = rules._replace(setup=rules.setup.copy())
        rules.setup["weight_range"] = scenario.weight_range
    return rules, view


def with_cell_axis(report: Report) -> Report:
    """The same report, with a leading cell axis even if it is of one cell."""
    rules, view, batched = unpack(report)
    return report if batched else Report(rules, view, batched=True)
