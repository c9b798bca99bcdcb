"""The four action modes. Each has a space, a decoder into shares and powers, and the way back."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from rrm_env.arrays import Array, Floats, Records, Singles
from rrm_env.cell import curves, grants, state
from rrm_env.cell.allocation import Allocation
from rrm_env.cell.feasibility import equal_power, fit_power
from rrm_env.cell.report import Report, as_seen_in
from rrm_env.cell.vectors import clear
from rrm_env.cell.waterfill import water_fill
from rrm_env.jit import inline, kernel, leaf
from rrm_env.scenario.scenario import Scenario

PEAK = 4.0  # under an average budget, the `allocation` action reaches this many frames' power at once

# decode(*rules, cells, users, snr, action, share, power) fills share and power from a finite action.
Decoder = Callable[..., None]


class Mode(NamedTuple):
    space: spaces.Space[Any]
    decode: Decoder


def action_mode(scenario: Scenario) -> Mode:
    """The space and decoder of the scenario's action mode."""
    users, subchannels, name = scenario.users, scenario.cell.subchannels, scenario.action
    fills = water_fills(scenario)
    if name == "assignment":
        decoder = _assignment_filled if fills else _assignment
        return Mode(spaces.MultiDiscrete(np.full(subchannels, users)), decoder)
    size, decode = {
        "allocation": (users * subchannels * (1 if scenario.cell.power == "equal" else 2), _allocation),
        "shares": (users, _shares),
        "weights": (users, _weights_filled if fills else _weights),
    }[name]
    return Mode(spaces.Box(-1.0, 1.0, (size,), np.float32), decode)


def water_fills(scenario: Scenario) -> bool:
    """Whether the cell water-fills when the agent leaves power to it. Otherwise power is equal."""
    return scenario.cell.power != "equal" and scenario.link.kind == "shannon"


def decode_report(scenario: Scenario, decode: Decoder, report: Report, action: Array) -> Allocation:
    """What the cell makes of a finite action for each cell of a report."""
    rules, view = as_seen_in(scenario, report)
    subchannels, powered = rules.setup["subchannels"][0], rules.setup["budget"][0] != state.EQUAL
    share, power = (np.zeros((*view.users.shape, width)) for width in (subchannels, subchannels * powered))
    decode(*rules, view.cells, view.users, view.snr, np.array(action, float, order="C"), share, power)
    return Allocation(share, power if powered else None)


def fill_by_weight(scenario: Scenario, report: Report, log_weights: Floats) -> Allocation:
    """What the `weights` action does in a cell that water-fills, for log priorities of any range."""
    return decode_report(scenario, _filled, report, log_weights)


def from_allocation(scenario: Scenario, share: Floats, power: Floats | None) -> Array:
    """The action nearest to an allocation of (cells, K, N), in any mode but `weights`."""
    cell = scenario.cell
    if scenario.action == "assignment":
        return np.asarray(share.argmax(axis=1))
    if scenario.action == "shares":
        parts = share.sum(axis=2)
        return _boxed(parts / np.maximum(parts.max(axis=1, keepdims=True), 1e-300))
    halves = [share]
    if cell.power != "equal":
        most_w = cell.power_w * (1.0 if cell.power == "frame" else PEAK)
        halves.append(share * (cell.equal_power_w if power is None else power) / most_w)
    return _boxed(np.concatenate(halves, axis=1).reshape(len(share), -1))


def from_log_weights(scenario: Scenario, log_weights: Floats, backlogged: Array) -> Singles:
    """The `weights` action for log priorities of (cells, K).

    They are centred in the range, or hung from its top where they do not fit. A user with nothing to
    send gets -1.
    """
    counted = backlogged & np.isfinite(log_weights)
    top = np.where(counted, log_weights, -np.inf).max(axis=1, keepdims=True, initial=-1e300)
    bottom = np.where(counted, log_weights, np.inf).min(axis=1, keepdims=True, initial=1e300)
    centre = np.maximum((top + bottom) / 2, top - scenario.weight_range)
    action = np.where(backlogged, (log_weights - centre) / scenario.weight_range, -1.0)
    return np.clip(action, -1, 1).astype(np.float32)


def _boxed(parts: Floats) -> Singles:
    return np.clip(2 * parts - 1, -1, 1).astype(np.float32)


@inline
def _part(action: float) -> float:
    """From [-1, 1] to [0, 1]."""
    return (min(max(action, -1.0), 1.0) + 1.0) / 2.0


@leaf
def _shares(
    setups: Records,
    profiles: Records,
    tables: Floats,
    cells: Records,
    users: Records,
    snr: Singles,
    action: Floats,
    share: Floats,
    power: Floats,
) -> None:
    for b in range(len(cells)):
        parts, total = action[b], 0.0
        for k in range(len(parts)):
            parts[k] = _part(parts[k]) if users[b, k].active else 0.0
            total += parts[k]
        for k in range(len(parts) if total > 0.0 else 0):
            parts[k] /= total
        grants.grant_parts(setups[0], parts, share[b])
        equal_power(setups[0], cells[b], users[b], share[b], power[b])


@kernel
def _weights(
    setups: Records,
    profiles: Records,
    tables: Floats,
    cells: Records,
    users: Records,
    snr: Singles,
    action: Floats,
    share: Floats,
    power: Floats,
) -> None:
    _to_log_weights(setups[0].weight_range, action)
    for b in range(len(cells)):
        grants.relative_weights(users[b], action[b], action[b])
        grants.grant_by_weight(setups[0], users[b], snr[b], action[b], True, share[b])
        equal_power(setups[0], cells[b], users[b], share[b], power[b])


@kernel
def _weights_filled(
    setups: Records,
    profiles: Records,
    tables: Floats,
    cells: Records,
    users: Records,
    snr: Singles,
    action: Floats,
    share: Floats,
    power: Floats,
) -> None:
    _to_log_weights(setups[0].weight_range, action)
    _filled(setups, profiles, tables, cells, users, snr, action, share, power)


@kernel
def _filled(
    setups: Records,
    profiles: Records,
    tables: Floats,
    cells: Records,
    users: Records,
    snr: Singles,
    log_weights: Floats,
    share: Floats,
    power: Floats,
) -> None:
    for b in range(len(cells)):
        grants.relative_weights(users[b], log_weights[b], log_weights[b])
        grants.grant_with_power(setups[0], cells[b], users[b], snr[b], log_weights[b], share[b], power[b])


@leaf
def _to_log_weights(weight_range: float, action: Floats) -> None:
    for b in range(action.shape[0]):
        for k in range(action.shape[1]):
            action[b, k] = min(max(action[b, k], -1.0), 1.0) * weight_range


@leaf
def _assignment(
    setups: Records,
    profiles: Records,
    tables: Floats,
    cells: Records,
    users: Records,
    snr: Singles,
    action: Floats,
    share: Floats,
    power: Floats,
) -> None:
    for b in range(len(cells)):
        clear(share[b])
        for n in range(action.shape[1]):
            k = int(action[b, n])
            share[b, k, n] = users[b, k].queue > 0.0
        equal_power(setups[0], cells[b], users[b], share[b], power[b])


@kernel
def _assignment_filled(
    setups: Records,
    profiles: Records,
    tables: Floats,
    cells: Records,
    users: Records,
    snr: Singles,
    action: Floats,
    share: Floats,
    power: Floats,
) -> None:
    """Water-fills with the marginal utilities as weights; a utility of this frame's rate counts as 1."""
    setup, weights, watts = setups[0], np.zeros(len(profiles)), np.zeros(action.shape[1])
    for b in range(len(cells)):
        for k in range(len(profiles)):
            averaged = profiles[k].of != state.OF_RATE
            weights[k] = curves.log_slope(profiles[k].curve, tables, users[b, k].level) if averaged else 0.0
        grants.relative_weights(users[b], weights, weights)
        owner = action[b].astype(np.int64)
        water_fill(grants.usable_snr(setup, users[b], snr[b]), weights, owner, setup.power_w, watts)
        grants.grant_owners(setup, cells[b], users[b], owner, watts, share[b], power[b])


@kernel
def _allocation(
    setups: Records,
    profiles: Records,
    tables: Floats,
    cells: Records,
    users: Records,
    snr: Singles,
    action: Floats,
    share: Floats,
    power: Floats,
) -> None:
    """The action is the shares, then the energies share x power as parts of the most allowed."""
    setup, (count, subchannels) = setups[0], share.shape[1:]
    most_w = setup.power_w * (1.0 if setup.budget == state.PER_FRAME else PEAK)
    parts = np.empty(count)
    for b in range(len(cells)):
        for n in range(subchannels):
            total = 0.0
            for k in range(count):
                parts[k] = _part(action[b, k * subchannels + n]) if users[b, k].active else 0.0
                total += parts[k]
            for k in range(count if total > 1.0 else 0):
                parts[k] /= total
            if setup.units > 0:
                grants.round_to_units(parts, setup.units)
            for k in range(count):
                share[b, k, n] = part = parts[k] / max(setup.units, 1)
                if power.shape[2] > 0:
                    energy = _part(action[b, (count + k) * subchannels + n]) * most_w
                    power[b, k, n] = energy / part if part > 0.0 else 0.0
        if power.shape[2] > 0:
            fit_power(setup, cells[b], users[b], share[b], power[b])


@leaf
def first_invalid(action: Floats, choices: int) -> int:
    """The flat index of the first value that is not finite, or no user's index if `choices` > 0; else -1."""
    for b in range(action.shape[0]):
        for i in range(action.shape[1]):
            x = action[b, i]
            if not abs(x) < math.inf or (choices > 0 and not (0 <= x < choices and x == math.floor(x))):
                return int(b * action.shape[1] + i)
    return -1
