"""The observation of `action="power"`: one row for each subchannel of a site.

A row is local. It comes from the reports of the site's own users, and from what the adjacent sites tell it
about the user whom they would serve on that subchannel. All of it was measured before the frame.

A *value* is a weighted rate: a user's marginal utility x its rate. Values are shown as v / (v + m), where m
is the mean over the site's subchannels of the best value at equal power. So 0.5 is an ordinary subchannel.
"""

import math
from collections import namedtuple
from typing import Any, NamedTuple

import numpy as np

from rrm_env.cell.phy.link import spectral_efficiency
from rrm_env.cell.state import Config, Interference, SchedulerState
from rrm_env.cell.utility.marginal import log_marginals_per_bps
from rrm_env.numerics.arrays import Floats, Ints, Record, Records, Singles, record_type
from rrm_env.numerics.jit import inline, kernel, leaf
from rrm_env.scenario.network import ADJACENT

OWN_FEATURES = {
    "power": "the site's last power on this subchannel, as the action that would repeat it",
    "site_power": "the part of its budget that the site last used",
    "value": "the value of the best user at equal power",
    "value_low": "the value of the best user at an eighth of equal power",
    "value_high": "the value of the best user at four times equal power",
    "value_alone": "the value of the best user at equal power, if no other site were sending",
    "sinr": "the SINR of the best user at equal power, in dB / 60",
}
# For each adjacent site. The names end in _1 for the one with the largest harm_to + harm_from, and so on.
NEIGHBOUR_FEATURES = {
    "harm_to": "the value that the neighbour's user loses if this site sends at equal power",
    "harm_to_low": "the same at an eighth of equal power",
    "harm_from": "the value that this site's user loses if the neighbour sends at equal power",
    "power": "the neighbour's last power on this subchannel, as an action",
    "value": "the value of the neighbour's best user at equal power",
}
# From the messages of interference pricing, in `pricing.py`. They are slower, and so are no defaults.
PRICING_FEATURES = {
    "price": "the value that all six adjacent sites lose if this site sends at equal power",
    "best_response": "the power with the most value less price, within the budget, as an action",
    "response_gain": "the value less price that this power gains over the last one",
}
# Each feature's position, by name, for the kernels
_OWN_AT: Any = namedtuple("_OWN_AT", OWN_FEATURES)(*range(len(OWN_FEATURES)))
_NEIGHBOUR_AT: Any = namedtuple("_NEIGHBOUR_AT", NEIGHBOUR_FEATURES)(*range(len(NEIGHBOUR_FEATURES)))
_OWN, _EACH = len(OWN_FEATURES), len(NEIGHBOUR_FEATURES)
_LOW, _HIGH = 1 / 8, 4.0  # of equal power
_MOST_LOG_WEIGHT = 300.0  # so that no weight is 0 or infinite

# What a site works out for one subchannel, and tells the adjacent sites
PLAN = record_type(
    value=float,  # of the best user at equal power
    loss=(float, ADJACENT),  # what its next user loses if an adjacent site sends at equal power
    loss_low=(float, ADJACENT),
)


class _Site(NamedTuple):
    """What one site knows of its own users."""

    setup: Record
    users: Records  # (K,)
    snr: Singles  # (K, N), the reported SINR per watt
    weights: Floats  # (K,) the marginal utilities; 0 for a user with no data


def subchannel_feature_names(neighbours: int = ADJACENT) -> tuple[str, ...]:
    """The features that show so many adjacent sites. With all six, they are in the kernel's order."""
    return (
        *OWN_FEATURES,
        *(f"{name}_{rank + 1}" for rank in range(neighbours) for name in NEIGHBOUR_FEATURES),
    )


ALL = len(subchannel_feature_names())


@kernel
def observe_subchannels(
    config: Config,
    columns: Ints,
    state: SchedulerState,
    others: Ints,
    back: Ints,
    reported: Interference,
    rows: Singles,
) -> None:
    """Fill `rows`, (cells, N, columns). A column is a feature's index, ALL + k for user k's value, or -1."""
    setup, (cells, users) = config.setup[0], state.users.shape
    weights, plans = np.empty((cells, users)), np.empty((cells, setup.subchannels), PLAN)
    fill_weights(config, state, weights)
    for b in range(cells):
        site = _Site(setup, state.users[b], state.snr[b], weights[b])
        for n in range(setup.subchannels):
            _plan(site, others, reported, b, n, plans[b, n])
    row, links = np.empty(ALL), np.empty(ADJACENT)
    for b in range(cells):
        site, usual = _Site(setup, state.users[b], state.snr[b], weights[b]), 1e-300
        for n in range(setup.subchannels):
            usual += plans[b, n].value / setup.subchannels
        for n in range(setup.subchannels):
            _own_features(site, reported, b, n, usual, row)
            _neighbour_features(setup, plans, others, back, reported, b, n, usual, links, row[_OWN:])
            for index, column in enumerate(columns):
                if column >= ALL:
                    k = column - ALL
                    rows[b, n, index] = _shown(_value(site, k, site.snr[k, n] * setup.equal_w), usual)
                elif column >= 0:
                    rows[b, n, index] = min(max(row[column], -1.0), 1.0)


@inline
def fill_weights(config: Config, state: SchedulerState, weights: Floats) -> None:
    """Fill `weights`, (cells, K), with the marginal utilities. A user with no data has 0."""
    log_marginals_per_bps(config.setup, config.profiles, config.tables, state.users, state.flows, weights)
    for b in range(weights.shape[0]):
        for k in range(weights.shape[1]):
            log_weight = min(max(weights[b, k], -_MOST_LOG_WEIGHT), _MOST_LOG_WEIGHT)
            weights[b, k] = math.exp(log_weight) if state.users[b, k].queue > 0.0 else 0.0


@leaf
def _plan(site: _Site, others: Ints, reported: Interference, b: int, n: int, plan: Record) -> None:
    """The next user is the best at the last power, or at an eighth of equal power if that is more."""
    setup, snr = site.setup, site.snr
    watts = max(reported.sent_w[b, n], _LOW * setup.equal_w)
    plan.value = _best(site, n, setup.equal_w)[1]
    k = _best(site, n, watts)[0]
    noise = 1.0 + reported.received[b, k, n]  # with the interference
    signal = snr[k, n] * noise * watts
    for d in range(ADJACENT):
        gain = reported.gains[b, d, k, n]
        rest = max(noise - gain * reported.sent_w[b + others[b, d], n], 1.0)
        undisturbed = _value(site, k, signal / rest)
        plan.loss[d] = undisturbed - _value(site, k, signal / (rest + gain * setup.equal_w))
        plan.loss_low[d] = undisturbed - _value(site, k, signal / (rest + gain * _LOW * setup.equal_w))


@leaf
def _own_features(site: _Site, reported: Interference, b: int, n: int, usual: float, row: Floats) -> None:
    """Fill the start of `row` with OWN_FEATURES."""
    setup, snr = site.setup, site.snr
    best, value = _best(site, n, setup.equal_w)
    alone = 0.0
    for k in range(len(site.users)):
        signal = snr[k, n] * (1.0 + reported.received[b, k, n]) * setup.equal_w
        alone = max(alone, _value(site, k, signal))
    row[_OWN_AT.power] = _as_action(setup, reported.sent_w[b, n])
    row[_OWN_AT.site_power] = reported.sent_w[b].sum() / setup.power_w
    row[_OWN_AT.value] = _shown(value, usual)
    row[_OWN_AT.value_low] = _shown(_best(site, n, _LOW * setup.equal_w)[1], usual)
    row[_OWN_AT.value_high] = _shown(_best(site, n, _HIGH * setup.equal_w)[1], usual)
    row[_OWN_AT.value_alone] = _shown(alone, usual)
    row[_OWN_AT.sinr] = math.log10(snr[best, n] * setup.equal_w + 1e-30) / 6.0 if value > 0.0 else -1.0


@leaf
def _neighbour_features(
    setup: Record,
    plans: Records,
    others: Ints,
    back: Ints,
    reported: Interference,
    b: int,
    n: int,
    usual: float,
    links: Floats,
    row: Floats,
) -> None:
    """Fill `row` with NEIGHBOUR_FEATURES for each adjacent site in turn. `links` is scratch."""
    for d in range(ADJACENT):
        # A neighbour tells no loss to a site that has no place among its own neighbours.
        told = plans[b + others[b, d], n].loss[max(back[b, d], 0)] * (back[b, d] >= 0)
        links[d] = told + plans[b, n].loss[d]
    for rank in range(ADJACENT):
        d = int(links.argmax())
        other, links[d], out = b + others[b, d], -math.inf, row[rank * _EACH :]
        place, is_told = max(back[b, d], 0), back[b, d] >= 0
        out[_NEIGHBOUR_AT.harm_to] = _shown(plans[other, n].loss[place] * is_told, usual)
        out[_NEIGHBOUR_AT.harm_to_low] = _shown(plans[other, n].loss_low[place] * is_told, usual)
        out[_NEIGHBOUR_AT.harm_from] = _shown(plans[b, n].loss[d], usual)
        out[_NEIGHBOUR_AT.power] = _as_action(setup, reported.sent_w[other, n])
        out[_NEIGHBOUR_AT.value] = _shown(plans[other, n].value, usual)


@inline
def _best(site: _Site, n: int, watts: float) -> tuple[int, float]:
    """The user with the largest value on subchannel n at these watts, and that value."""
    best, most = 0, 0.0
    for k in range(len(site.users)):
        value = _value(site, k, site.snr[k, n] * watts)
        if value > most:
            best, most = k, value
    return best, most


@inline
def _value(site: _Site, k: int, sinr: float) -> float:
    weight = site.weights[k]
    return weight * spectral_efficiency(site.setup, sinr, site.users[k].offset) if weight > 0.0 else 0.0


@inline
def _shown(value: float, usual: float) -> float:
    return value / (value + usual) if value > 0.0 else 0.0


@inline
def _as_action(setup: Record, watts: float) -> float:
    return math.sqrt(watts / setup.equal_w) - 1.0
