"""The baselines that decide when a user changes its cell."""

import math
from typing import Any, ClassVar

import numpy as np

from rrm_env.baselines import Policy, key, register
from rrm_env.cell.handover.state import trigger_of
from rrm_env.cell.phy.link import spectral_efficiency
from rrm_env.cell.report import Report, kernel_inputs
from rrm_env.numerics.arrays import Floats, Ints, Record, Records, record_type
from rrm_env.numerics.jit import inline, kernel
from rrm_env.numerics.sorting import argsort_descending
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.mobility.actions import MOST_OFFSET_DB, Steering, status_of
from rrm_env.tasks.mobility.status import CANDIDATES, cell_price

_LOAD_REPORT_S = 1.0
_DB = 10 / math.log(10)  # in a factor of e


def _steers_users(scenario: Scenario) -> str | None:
    is_mobility = scenario.action in ("association", "offsets")
    return None if is_mobility else "the mobility task, as in action='association'"


class _Steers(Policy):
    """In its own action mode, it decides as often as an agent does."""

    needs = (_steers_users,)
    every_frame = False
    action_mode: ClassVar[str]

    def _frames(self, period_s: float) -> int | None:
        if self.scenario.action == self.action_mode:
            return None
        return max(round(period_s / self.scenario.cell.frame_s), 1)

    def acts_exactly(self, scenario: Scenario) -> bool:
        return scenario.action == self.action_mode


@register("a3")
class EventA3(_Steers):
    """A user hands over when another cell has been stronger by a margin for the time-to-trigger.

        go to n if F[n] > F[serving] + margin_db throughout time_to_trigger_s

    F is the received power in dB after the layer-3 filter, and the margin is the offset plus the hysteresis.
    These parameters take the place of those in the scenario's table `handover`.

    Source: event A3 of 3GPP TS 38.331.
    """

    action_mode = "offsets"
    tunable: ClassVar[tuple[str, ...]] = ("margin_db", "time_to_trigger_s", "filter_k")

    class Parameters(Policy.Parameters):
        margin_db: float = key("The offset of event A3 plus its hysteresis.", 2.0, ge=-15, le=30)
        time_to_trigger_s: float = key("The time for which the event must hold.", 0.16, ge=0, le=5.12)
        filter_k: float = key("The coefficient of the layer-3 filter.", 1.0, ge=0, le=19)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        table, own = scenario.handover, self.parameters
        assert table is not None
        changes = own.model_dump(include={"time_to_trigger_s", "filter_k"})
        changes |= {"offset_db": own.margin_db, "hysteresis_db": 0.0}
        self._trigger = trigger_of(table.model_copy(update=changes), scenario.cell.frame_s)

    def decide(self, report: Report) -> Steering:
        return Steering(self._offsets_db(report), self._trigger, frames=self._frames(_LOAD_REPORT_S))

    def _offsets_db(self, report: Report) -> Floats | None:
        return None

    def acts_exactly(self, scenario: Scenario) -> bool:
        if not super().acts_exactly(scenario) or scenario.handover is None:
            return False
        return self._trigger == trigger_of(scenario.handover, scenario.cell.frame_s)


@register("mlb")
class LoadBalancing(EventA3):
    """Mobility load balancing: event A3, with offsets that push users from full cells to empty ones.

        O[cell] = -gain_db x ln((1 + load) / (1 + mean load)), in whole dB up to limit_db, once a second

    So the offset between two cells follows the difference of their loads. A cell's load is its number of
    users with data, averaged over a second, because its share of used subchannels is 1 under full buffers.

    Source: Nasri and Altman, "Handover adaptation for dynamic load balancing in 3GPP Long Term Evolution
    systems", 2007.
    """

    tunable = (*EventA3.tunable, "gain_db", "limit_db")

    class Parameters(EventA3.Parameters):
        gain_db: float = key("The offset for a factor of e in the load.", 3.0, ge=0, le=100)
        limit_db: float = key("The largest offset, up or down.", MOST_OFFSET_DB, ge=0, le=MOST_OFFSET_DB)

    def _offsets_db(self, report: Report) -> Floats:
        load, own = (
            1 + kernel_inputs(report)[1].cells["load"].reshape(len(status_of(report)), -1),
            self.parameters,
        )
        offsets_db = -own.gain_db * np.log(load / load.mean(axis=1, keepdims=True))
        rounded: Floats = np.rint(offsets_db.clip(-own.limit_db, own.limit_db)).ravel()
        return rounded


@register("load-aware")
class LoadAware(_Steers):
    """Each user goes to the cell in which its utility, less the cell's price, is highest.

        value[c] = w x ln(rate[c] / (n[c] + 1)) - price[c] - w x risk[c],  price[c] = W[c] x ln(1 + 1 / n[c])
        go to the best cell if it gains more than w x (cost + speed_cost x speed)

    w is the user's marginal utility x its throughput, n[c] counts the cell's other users, and W[c] is the sum
    of their w. For log utilities, the price is exactly what they lose. The rate is that of a predicted SINR,
    and the risk of a failure grows as that SINR nears Qout. The user with the largest gain moves first, and
    the prices change before the next one decides, so that a crowd does not move all at once.

    Source: ours. The prices are those of Ye et al., "User association for load balancing in heterogeneous
    cellular networks", IEEE Transactions on Wireless Communications, 2013.
    """

    action_mode = "association"

    class Parameters(Policy.Parameters):
        cost: float = key("The gain that a handover must bring, in units of w.", 0.1, ge=0, le=100)
        speed_cost: float = key("The same for each m/s of the user's speed.", 0.01, ge=0, le=100)
        price: float = key(
            "The factor on what a cell's load costs. At 0, load is ignored.", 1.0, ge=0, le=100
        )
        trend: float = key(
            "The part of a cell's last change that a fast user expects again.", 0.3, ge=-2, le=2
        )
        smoothing: float = key(
            "The part of that change that a slow user takes for an error.", 0.3, ge=-2, le=2
        )
        fast_mps: float = key("The speed at which a user counts as half fast.", 5.0, ge=0.01, le=1000)
        fresh: float = key("The weight of the monitored SINR in that of the serving cell.", 1.0, ge=0, le=3)
        rival: float = key(
            "The part of that correction that the other cells get in reverse.", 0.3, ge=-2, le=2
        )
        risk: float = key("The cost of a cell whose SINR is far below Qout.", 3.0, ge=0, le=1000)
        guard_db: float = key("The SINR above Qout at which half of that cost applies.", 1.0, ge=-10, le=30)
        spread_db: float = key("The dB over which that cost falls by a factor of e.", 0.5, ge=0.01, le=30)
        speed_spread_db: float = key("What that spread gains for each m/s.", 0.1, ge=0, le=30)

    tunable = tuple(Parameters.model_fields)

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        assert scenario.handover is not None
        values = dict(self.parameters, q_out_db=scenario.handover.q_out_db)
        self._rule = np.array([tuple(values.values())], record_type(**dict.fromkeys(values, float)))
        self._lasts = self._frames(scenario.handover.measurement_s)

    def decide(self, report: Report) -> Steering:
        status = status_of(report)
        choices = np.zeros(status.shape, np.int64)
        _associate(kernel_inputs(report)[0].setup, self._rule, status, choices)
        return Steering(choices=choices, frames=self._lasts)


@kernel
def _associate(setups: Records, rules: Records, status: Records, choices: Ints) -> None:
    setup, rule, count = setups[0], rules[0], status.shape[1]
    own_values, gains = np.empty((count, CANDIDATES)), np.empty(count)
    for env in range(len(status)):
        users, weights = np.zeros(setup.sites), np.zeros(setup.sites)
        for own in status[env]:
            users[own.cell[0]] += own.has_data
            weights[own.cell[0]] += own.has_data * own.weight
        for k in range(count):
            own = status[env, k]
            _fill_own_values(setup, rule, own, own_values[k])
            gains[k] = _best(rule, own, own_values[k], users, weights)[1] if own.connected else 0.0
        for k in argsort_descending(gains):
            if gains[k] == 0.0:
                break
            own = status[env, k]
            choices[env, k] = choice = _best(rule, own, own_values[k], users, weights)[0]
            old, new = own.cell[0], own.cell[choice]
            if own.has_data:
                users[old] -= 1.0
                users[new] += 1.0
                weights[old] -= own.weight
                weights[new] += own.weight


@inline
def _fill_own_values(setup: Record, rule: Record, own: Record, values: Floats) -> None:
    """The part of each candidate's value that no other user changes, in units of the user's weight."""
    fast, total = own.speed_mps / (own.speed_mps + rule.fast_mps), own.background
    for i in range(CANDIDATES):  # first the predicted SNRs
        expected_db = (fast * rule.trend - (1.0 - fast) * rule.smoothing) * own.change_db[i]
        values[i] = math.exp((own.snr_db[i] + min(max(expected_db, -30.0), 30.0)) / _DB)
        total += values[i] * own.activity[i]
    spread_db, correction_db = rule.spread_db + rule.speed_spread_db * own.speed_mps, 0.0
    for i in range(CANDIDATES):
        sinr_db = _DB * math.log(values[i] / max(total - values[i] * own.activity[i], 1.0))
        if i == 0:
            correction_db = min(max(own.link_db - sinr_db, -30.0), 30.0)
        sinr_db += (rule.fresh if i == 0 else -rule.rival) * correction_db
        above = (sinr_db - rule.q_out_db - rule.guard_db) / spread_db
        values[i] = math.log(spectral_efficiency(setup, math.exp(sinr_db / _DB), 1.0) + 1e-3)
        values[i] -= rule.risk / (1.0 + math.exp(min(above, 50.0)))
        values[i] -= (i > 0) * (rule.cost + rule.speed_cost * own.speed_mps)


@inline
def _best(rule: Record, own: Record, own_values: Floats, users: Floats, weights: Floats) -> tuple[int, float]:
    """A user's best candidate at the present loads, and what that gains over staying."""
    best, staying, most = 0, 0.0, 0.0
    for i in range(CANDIDATES):
        counted = own.has_data and i == 0
        others, weight = users[own.cell[i]] - counted, weights[own.cell[i]] - counted * own.weight
        of_load = own.weight * math.log(others + 1.0) + cell_price(others, weight)
        value = own.weight * own_values[i] - rule.price * of_load
        if i == 0:
            staying = value
        elif value - staying > most:
            best, most = i, value - staying
    return best, most
