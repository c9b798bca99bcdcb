"""The standard ways to coordinate interference between sites."""

import math
from typing import Any, ClassVar

import numpy as np

from rrm_env.baselines import key, needs, register
from rrm_env.baselines.policy import Need, Policy
from rrm_env.baselines.solvers.interference import wmmse_round
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.base_station import empty_grants
from rrm_env.cell.mac.grants import grant_at_powers, relative_weights
from rrm_env.cell.report import Report, SiteState, kernel_inputs, site_state
from rrm_env.cell.state import Config, Grants, Interference, SchedulerState
from rrm_env.numerics.arrays import Floats, Ints, Records, Singles
from rrm_env.numerics.jit import kernel, leaf
from rrm_env.scenario.network import ADJACENT, SECTORS
from rrm_env.scenario.scenario import Scenario
from rrm_env.tasks.power.pricing import best_responses, empty_responses

# Each site's third of the band. No plan with three parts fits a wrapped grid of 7 or 19 sites, so some
# adjacent sites must share a part. These plans have the fewest such pairs. In a sectorised
# network, each sector of a site has one part, and no adjacent cells share one.
REUSE_PLANS = {7: "0001122", 19: "0011212120200102012"}
_MUTED = 1e-3  # of equal power. Steps toward silence never reach it, so less than this counts as none.


class _SitePowers(Policy):
    """Sets each site's power on each subchannel, and then schedules by marginal utility x rate."""

    needs: ClassVar[tuple[Need, ...]] = (needs.sites, needs.cell_budget)

    def schedule(self, report: Report, watts: Floats, sinr_per_w: Singles) -> Allocation:
        """The allocation at `watts`, (cells, N), for users whose SINRs are taken to be those given."""
        config, state = kernel_inputs(report)
        grants = empty_grants(config, report.cells)
        _grant(config, state._replace(snr=sinr_per_w), report.log_marginal_utility, watts, grants)
        return Allocation(*grants)


class _Reuse(_SitePowers):
    """A fixed pattern of powers, in which each site favours its own third of the band."""

    def _low_over_high(self) -> float:
        return 0.0

    def __init__(self, scenario: Scenario, parameters: Any = None) -> None:
        super().__init__(scenario, parameters)
        subchannels = scenario.cell.subchannels
        plan = [*range(SECTORS)] * scenario.sites if scenario.sectorised else [*REUSE_PLANS[scenario.sites]]
        own = np.array(plan, int)[:, None] == np.arange(subchannels) % 3
        levels = np.where(own, 1.0, self._low_over_high())
        self._watts = scenario.cell.power_w * levels / levels.sum(axis=1, keepdims=True)

    def decide(self, report: Report) -> Allocation:
        site_state(report)  # which refuses a part of a network
        if report.sites != self.scenario.cells:
            raise ValueError(
                f"this policy was made for {self.scenario.cells} sites, but the report has {report.sites}"
            )
        watts = np.tile(self._watts, (report.cells // report.sites, 1))
        return self.schedule(report, watts, kernel_inputs(report)[1].snr)

    def acts_exactly(self, scenario: Scenario) -> bool:
        within_range = self._watts.max() <= 4 * scenario.cell.equal_power_w
        return scenario.action == "allocation" or (scenario.action == "power" and within_range)


@register("reuse-3")
class ReuseThree(_Reuse):
    """Hard frequency reuse: each site spends its whole budget on its own third of the band.

        power[n] = 3 x equal power on every third subchannel, and 0 on the others

    Users are then scheduled by marginal utility x rate, which for a log utility is proportional fairness.

    Source: the textbook rule.
    """

    needs = (*_Reuse.needs, needs.three_subchannels)


@register("sfr")
class SoftFrequencyReuse(_Reuse):
    """Soft frequency reuse: each site sends at high power on its own third of the band, and low elsewhere.

        power[n] = high on every third subchannel, and ratio x high on the others, which spends the budget

    No user is tied to a part of the band. Scheduling by marginal utility x rate finds the users at the cell's
    edge their high-power subchannels, and in each frame earns at least as much as a fixed division would.

    Source: the textbook rule of inter-cell interference coordination (ICIC) in LTE.
    """

    needs = ReuseThree.needs
    tunable = ("ratio",)

    class Parameters(Policy.Parameters):
        ratio: float = key("The low power over the high one. At 1, power is equal.", 0.3, ge=1e-4, le=1)

    def _low_over_high(self) -> float:
        return float(self.parameters.ratio)


@register("pricing")
class Pricing(_SitePowers):
    """Distributed interference pricing: each site pays for the weighted rate that it costs its neighbours.

        best = argmax over p, within the budget, of the sum over n of V[n](p[n]) - price x loss[n](p[n])
        sqrt(power) = sqrt(last power) + step x (sqrt(best) - sqrt(last power))

    V[n](p) is the largest marginal utility x rate among the site's users at the power p. loss[n](p) is how
    far the V[n] of the adjacent sites fall if this site sends p and is not silent. They tell it that for ten
    levels of power. All sites move at once, so each goes only a part of the way. It needs no gain that a user
    has not reported, and by default one exchange of messages in a frame, as an agent has.

    Source: Huang, Berry and Honig, "Distributed interference compensation for wireless networks", IEEE
    Journal on Selected Areas in Communications, 2006. Their price is the marginal cost of interference. We
    use the whole curve of the loss, along which a neighbour may also change its user.
    """

    needs = (*_SitePowers.needs, needs.full_buffers)
    tunable = ("price", "step")

    class Parameters(Policy.Parameters):
        price: float = key("The factor on the neighbours' loss. At 0, a site is selfish.", 1.0, ge=0, le=100)
        step: float = key("The part of the way to the best powers that a site goes.", 0.6, ge=0.01, le=1)
        rounds: int = key("The exchanges of messages in a frame. An agent has only one.", 1, ge=1, le=1000)

    def decide(self, report: Report) -> Allocation:
        (config, state), sites = kernel_inputs(report), site_state(report)
        known, others = sites.reported, sites.others
        found = empty_responses(*known.sent_w.shape)
        settings, watts = self.parameters, known.sent_w
        for done in range(settings.rounds):
            if done:
                state, known = _expected_at(watts, state, known, others)
            best_responses(config, float(settings.price), state, others, sites.back, known, found)
            watts = (np.sqrt(watts) + settings.step * (np.sqrt(found.watts) - np.sqrt(watts))) ** 2
            watts[watts < _MUTED * self.scenario.cell.equal_power_w] = 0.0
        return self.schedule(report, watts, state.snr)

    def acts_exactly(self, scenario: Scenario) -> bool:
        by_last_report = self.parameters.rounds == 1  # as the mode `power` chooses the users
        return scenario.action == "allocation" or (scenario.action == "power" and by_last_report)


def _expected_at(
    watts: Floats, state: SchedulerState, known: Interference, others: Ints
) -> tuple[SchedulerState, Interference]:
    """What the sites expect their users to report, once the adjacent sites have announced these powers."""
    changes = (watts - known.sent_w)[np.arange(len(watts))[:, None] + others[:, :ADJACENT]]
    received = (known.received + np.einsum("bdkn,bdn->bkn", known.gains, changes)).clip(0).astype(np.float32)
    snr = state.snr * ((1 + known.received) / (1 + received))
    return state._replace(snr=snr), Interference(watts, received, known.gains)


@register("wmmse")
class Wmmse(_SitePowers):
    """Centralised WMMSE power control with proportional-fair weights. It knows all gains (global CSI).

        maximise the sum over sites and subchannels of U'[k] x log(1 + SINR[k, n] / gap), for its user k

    It alternates two steps, of which neither lowers that sum. Each site gives each subchannel to its best
    user at the present powers, and rounds of WMMSE improve the powers for those users, within each site's
    budget. The weights U' are the marginal utilities, which are 1 / average throughput for a log utility.

    Source: Shi, Razaviyayn, Luo and He, "An iteratively weighted MMSE approach to distributed sum-utility
    maximization for a MIMO interfering broadcast channel", IEEE Transactions on Signal Processing, 2011.
    """

    needs = (*_SitePowers.needs, needs.full_buffers)
    knows_all_gains = True

    class Parameters(Policy.Parameters):
        schedules: int = key("How often the users are chosen anew.", 10, ge=1, le=10_000)
        rounds: int = key("The rounds of WMMSE after each choice.", 40, ge=1, le=10_000)
        warm_start: float = key(
            "The weight of the last reported powers in the first guess. Equal power has the rest.",
            0.8,
            ge=0,
            le=0.999,
        )

    def decide(self, report: Report) -> Allocation:
        (config, state), known, sites = kernel_inputs(report), site_state(report), report.sites
        gains, others, links = _all_gains(self.scenario, known)
        log_weights, settings, cell = report.log_marginal_utility, self.parameters, self.scenario.cell
        watts = cell.equal_power_w + settings.warm_start * (known.sent_w - cell.equal_power_w)
        sinr_per_w, effort = np.empty_like(known.true_snr), (settings.schedules, settings.rounds)
        for first in range(0, report.cells, sites):
            own = slice(first, first + sites)
            network = state.users[own], gains[first // sites], others, links, log_weights[own]
            _maximise_weighted_rate(config.setup, *network, *effort, watts[own], sinr_per_w[own])
        return self.schedule(report, watts, sinr_per_w)

    def acts_exactly(self, scenario: Scenario) -> bool:
        return scenario.action == "allocation"


def _all_gains(scenario: Scenario, known: SiteState) -> tuple[Singles, Ints, Ints]:
    """The `gains` of each network, `sites_of` and `links`, as `_maximise_weighted_rate` takes them."""
    cells, own = scenario.cells, np.arange(scenario.cells)[:, None]
    if scenario.sectorised:  # All cells have the same users. A second copy of the gains is for interference.
        direct = known.true_snr.reshape(-1, cells, *known.true_snr.shape[1:])
        gains = np.concatenate([direct, direct * np.float32(scenario.network.coupling)], axis=1)
        sites_of = (own + own.T) % cells
        return gains, sites_of, sites_of + cells * (own.T > 0)
    gains = np.concatenate([known.true_snr[:, None], known.true_cross], axis=1)
    sites_of = own + np.pad(known.others[:cells], ((0, 0), (1, 0)))
    return gains.reshape(-1, cells**2, *gains.shape[2:]), sites_of, own * cells + own.T


@kernel
def _grant(config: Config, state: SchedulerState, log_weights: Floats, watts: Floats, grants: Grants) -> None:
    weights = np.empty(log_weights.shape[1])
    for b in range(len(watts)):
        users, share, power = state.users[b], grants.share[b], grants.power[b]
        relative_weights(users, log_weights[b], weights)
        grant_at_powers(
            config.setup[0],
            state.cells[b],
            users,
            state.snr[b],
            state.free[b],
            weights,
            watts[b],
            share,
            power,
        )


@kernel
def _maximise_weighted_rate(
    setups: Records,
    users: Records,
    gains: Singles,
    sites_of: Ints,
    links: Ints,
    log_weights: Floats,
    schedules: int,
    rounds: int,
    watts: Floats,
    sinr_per_w: Singles,
) -> None:
    """Improve one network's `watts`, (S, N), and fill in the `sinr_per_w` that they give, (S, K, N).

    `gains[links[i, d]]`, (K, N), is from site `sites_of[i, d]` to the users of site i. Site i is at d = 0.
    """
    setup, (sites, count, subchannels) = setups[0], sinr_per_w.shape
    weights, budget_w = np.empty((sites, count)), np.full(sites, setup.power_w)
    relative_weights(users.reshape(-1), log_weights.reshape(-1), weights.reshape(-1))
    snr, served_weights = np.empty((sites, sites, subchannels)), np.empty((sites, subchannels))
    for _ in range(schedules):
        _fill_sinrs(users, gains, sites_of, links, watts, sinr_per_w)
        for i in range(sites):
            for n in range(subchannels):
                best, most = 0, -1.0
                for k in range(count):
                    usable = sinr_per_w[i, k, n] * users[i, k].offset / setup.gap
                    value = weights[i, k] * math.log1p(usable * watts[i, n])
                    if value > most:
                        best, most = k, value
                served_weights[i, n] = weights[i, best]
                for d in range(sites):
                    snr[i, sites_of[i, d], n] = gains[links[i, d], best, n]
                snr[i, i, n] *= users[i, best].offset / setup.gap
        for _ in range(rounds):
            wmmse_round(snr, budget_w, served_weights, watts)
    _fill_sinrs(users, gains, sites_of, links, watts, sinr_per_w)


@leaf
def _fill_sinrs(
    users: Records, gains: Singles, sites_of: Ints, links: Ints, watts: Floats, sinr_per_w: Singles
) -> None:
    for i in range(len(links)):
        for k in range(gains.shape[1]):
            row = sinr_per_w[i, k]
            for n in range(len(row)):
                row[n] = users[i, k].active
            if not users[i, k].active:
                continue
            for d in range(1, len(links)):
                for n in range(len(row)):
                    row[n] += gains[links[i, d], k, n] * np.float32(watts[sites_of[i, d], n])
            for n in range(len(row)):
                row[n] = gains[links[i, 0], k, n] / row[n]
