"""What a user measures: each cell's power for event A3, and its own link's SINR for the timer T310."""

import math

from rrm_env.cell.handover.state import (
    NEVER,
    Handovers,
    Measurements,
)
from rrm_env.cell.state import Coupling
from rrm_env.numerics.arrays import Floats, Ints, Record, Records
from rrm_env.numerics.jit import leaf

_NO_SIGNAL = 1e-30


@leaf
def measure_first_frame(setup: Record, coupling: Coupling, state: Handovers) -> None:
    """Start the filter from the first frame alone. The arrays must be cleared."""
    measured = state.measured
    accumulate(coupling, measured)
    for b in range(len(measured.summed)):
        for k in range(measured.summed.shape[1]):
            measured.latest[b, k] = (
                measured.summed[b, k] * state.errors[b, 0, k] / setup.subchannels + _NO_SIGNAL
            )
            measured.filtered_db[b, k] = 10.0 * math.log10(measured.latest[b, k])
            measured.previous[b, k], measured.summed[b, k] = measured.latest[b, k], 0.0


@leaf
def accumulate(coupling: Coupling, measured: Measurements) -> None:
    """Add the coming frame's gains to the present measurement."""
    gains = coupling.sectors.gains
    for b in range(len(gains)):
        if gains.shape[2] == 1:  # which lets the compiler vectorise over the users
            for k in range(gains.shape[1]):
                measured.summed[b, k] += gains[b].flat[k]
        else:
            for k in range(gains.shape[1]):
                for n in range(gains.shape[2]):
                    measured.summed[b, k] += gains[b, k, n]


@leaf
def complete_measurement(
    setup: Record, timing: Record, cells: Records, serving: Ints, state: Handovers, frame: int
) -> None:
    """Filter the new measurements, and test the entering condition of event A3 for every cell."""
    measured, users = state.measured, serving.shape[1]
    for b in range(len(cells)):
        weight = state.triggers[b // setup.sites].filter_weight
        errors = state.errors[b, frame % state.errors.shape[1]]
        for k in range(users):
            power = measured.summed[b, k] * errors[k] / (timing.measurement * setup.subchannels) + _NO_SIGNAL
            measured.previous[b, k] = measured.latest[b, k]
            measured.filtered_db[b, k] += weight * (10.0 * math.log10(power) - measured.filtered_db[b, k])
            measured.latest[b, k], measured.summed[b, k] = power, 0.0
    for env in range(len(serving)):
        first = env * setup.sites
        for k in range(users):
            ue, own = state.ues[env, k], first + serving[env, k]
            to_beat = measured.filtered_db[own, k] + cells[own].offset_db + state.triggers[env].margin_db
            ue.entered = NEVER
            for b in range(first, first + setup.sites):
                holds = b != own and measured.filtered_db[b, k] + cells[b].offset_db > to_beat
                measured.entered[b, k] = min(measured.entered[b, k], frame) if holds else NEVER
                ue.entered = min(ue.entered, measured.entered[b, k])


@leaf
def reported_cell(setup: Record, state: Handovers, env: int, k: int, frame: int) -> int:
    """The strongest of the cells for which event A3 has held long enough."""
    measured, first, best, most = state.measured, env * setup.sites, 0, -math.inf
    for cell in range(setup.sites):
        is_due = frame - state.triggers[env].frames >= measured.entered[first + cell, k]
        if is_due and measured.filtered_db[first + cell, k] > most:
            best, most = cell, measured.filtered_db[first + cell, k]
    return best


@leaf
def strongest_cell(setup: Record, state: Handovers, env: int, k: int) -> int:
    """A user's strongest cell by its last measurement."""
    latest, first, best = state.measured.latest, env * setup.sites, 0
    for cell in range(1, setup.sites):
        if latest[first + cell, k] > latest[first + best, k]:
            best = cell
    return best


@leaf
def wideband_sinr(setup: Record, coupling: Coupling, env: int, k: int) -> float:
    """The serving cell's reference signal at equal power, over the noise and the last interference."""
    own, gains = env * setup.sites + coupling.sectors.serving[env, k], coupling.sectors.gains
    signal = interference = 0.0
    for n in range(setup.subchannels):
        signal += gains[own, k, n] * setup.equal_w
        for b in range(env * setup.sites, (env + 1) * setup.sites):
            interference += gains[b, k, n] * coupling.sent_w[b, n] * (b != own)
    return float(signal / (setup.subchannels + setup.coupling * interference))


@leaf
def monitor_link(timing: Record, ue: Record, samples: Floats, sinr: float, frame: int) -> None:
    """Radio link monitoring: take one sample, and start or stop the timer T310."""
    newest, count = frame // timing.sample, len(samples)
    samples[newest % count] = sinr
    total = recent = 0.0
    for i in range(count):
        total += samples[i]
    for i in range(timing.in_samples):
        recent += samples[(newest + count - i) % count]
    ue.sinr = recent / timing.in_samples
    if ue.sinr > timing.q_in:
        ue.t310 = NEVER
    elif ue.t310 == NEVER and total / count < timing.q_out:
        ue.t310 = frame + timing.t310
