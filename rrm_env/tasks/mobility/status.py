"""What the network knows of each user and its candidate cells. The agents and the baselines all read this."""

import math

import numpy as np

from rrm_env.cell.handover.state import CONNECTED, EXECUTING, NEVER, Handovers
from rrm_env.cell.state import OF_ON_TIME, Config, Coupling, SchedulerState
from rrm_env.cell.utility.marginal import log_marginal_per_bps
from rrm_env.numerics.arrays import Floats, Ints, Record, Records, record_type
from rrm_env.numerics.jit import inline, leaf

CANDIDATES = 4  # the serving cell, and then the strongest others
_LEAST_X = 1e-3  # below which a user's weight no longer falls with its throughput
_MOST_LOG_WEIGHT = 50.0

STATUS = record_type(
    active=np.bool_,
    connected=np.bool_,  # whether it can be handed over now
    has_data=np.bool_,  # whether it counts in its cell's load
    t310=np.bool_,  # whether that timer runs
    link_db=float,  # the serving cell's wideband SINR over the last 100 ms
    stay_s=float,  # the time since it joined that cell
    speed_mps=float,
    weight=float,  # marginal utility x average throughput, which is 1 for a log utility
    background=float,  # the noise, and the interference from the cells that are no candidates, over the noise
    # For each candidate:
    cell=(np.int64, CANDIDATES),  # counted within the network
    lead_db=(float, CANDIDATES),  # its filtered power over that of the serving cell
    snr_db=(float, CANDIDATES),  # at equal power, by the newest measurement alone
    change_db=(float, CANDIDATES),  # that over the measurement before it
    activity=(float, CANDIDATES),  # what it last sent over equal power, times the network's coupling
    sinr_db=(float, CANDIDATES),  # by the newest measurement, under what the cells last sent
    others=(float, CANDIDATES),  # the other users with data that it serves
    others_weight=(float, CANDIDATES),  # the sum of their weights
)


@leaf
def describe_users(
    config: Config,
    speeds_mps: Floats,
    state: SchedulerState,
    coupling: Coupling,
    handovers: Handovers,
    scratch: Floats,
    status: Records,
) -> None:
    """Fill `status`, (envs, K). `scratch` is (envs, 3, cells of a network)."""
    setup, frame = config.setup[0], state.cells[0].frame
    for env in range(len(status)):
        first, serving = env * setup.sites, coupling.sectors.serving[env]
        users, weights, sent_w = scratch[env, 0], scratch[env, 1], scratch[env, 2]
        for cell in range(setup.sites):
            users[cell] = weights[cell] = sent_w[cell] = 0.0
            for n in range(setup.subchannels):
                watts = coupling.sent_w[first + cell, n] if frame else setup.equal_w
                sent_w[cell] += watts / setup.subchannels
        for k in range(len(serving)):
            own, ue, user = status[env, k], handovers.ues[env, k], state.users[first + serving[k], k]
            own.active, own.connected = user.active, user.active and ue.phase == CONNECTED
            own.has_data = user.queue > 0.0 or (user.active and not user.idle and ue.phase == EXECUTING)
            own.t310, own.link_db = ue.t310 != NEVER, _in_db(ue.sinr)
            own.stay_s, own.speed_mps = (frame - ue.joined) * setup.frame_s, speeds_mps[k]
            own.weight = weight_of(config, user, state.flows[first + serving[k], k], k)
            users[serving[k]] += own.has_data
            weights[serving[k]] += own.has_data * own.weight
        for k in range(len(serving)):
            own = status[env, k]
            _rank(handovers.measured.filtered_db[first : first + setup.sites], k, serving[k], own.cell)
            _describe_candidates(setup, handovers, first, k, sent_w, own)
            for i in range(CANDIDATES):
                counted = own.has_data and i == 0
                own.others[i] = users[own.cell[i]] - counted
                own.others_weight[i] = max(weights[own.cell[i]] - counted * own.weight, 0.0)


@inline
def weight_of(config: Config, user: Record, flow: Record, k: int) -> float:
    """The utility that user k gains for each factor of e in its throughput; 0 in an empty UE slot."""
    if not user.active:
        return 0.0
    profile = config.profiles[k]
    least_bps = 1.0 if profile.of == OF_ON_TIME else _LEAST_X * profile.unit_bps
    log_marginal = log_marginal_per_bps(config.setup[0], profile, config.tables, user, flow)
    log_weight = log_marginal + math.log(max(user.throughput, least_bps))
    return math.exp(min(max(log_weight, -_MOST_LOG_WEIGHT), _MOST_LOG_WEIGHT))


@inline
def cell_price(others: float, others_weight: float) -> float:
    """The utility that a cell's users lose if one more takes an equal share of its time."""
    return others_weight * math.log1p(1.0 / others) if others > 0.5 else 0.0


@leaf
def _rank(filtered_db: Floats, k: int, serving: int, cells: Ints) -> None:
    """Fill `cells` with the serving cell and the strongest others. Ties go to the lower index."""
    cells[0], found = serving, 1
    for cell in range(len(filtered_db)):
        place = found
        while cell != serving and place > 1 and filtered_db[cell, k] > filtered_db[cells[place - 1], k]:
            if place < CANDIDATES:
                cells[place] = cells[place - 1]
            place -= 1
        if cell != serving and place < CANDIDATES:
            cells[place], found = cell, min(found + 1, CANDIDATES)


@inline
def _describe_candidates(
    setup: Record, handovers: Handovers, first: int, k: int, sent_w: Floats, own: Record
) -> None:
    measured, total, serving = handovers.measured, 0.0, first + own.cell[0]
    for cell in range(setup.sites):
        total += measured.latest[first + cell, k] * sent_w[cell]
    rest = total
    for i in range(CANDIDATES):
        b = first + own.cell[i]
        power = measured.latest[b, k]
        interference = setup.coupling * max(total - power * sent_w[own.cell[i]], 0.0)
        own.lead_db[i] = measured.filtered_db[b, k] - measured.filtered_db[serving, k]
        own.snr_db[i], own.activity[i] = (
            _in_db(power * setup.equal_w),
            setup.coupling * sent_w[own.cell[i]] / setup.equal_w,
        )
        rest -= power * sent_w[own.cell[i]]
        own.change_db[i] = _in_db(power / measured.previous[b, k])
        own.sinr_db[i] = _in_db(power * setup.equal_w / (1.0 + interference))
    own.background = 1.0 + setup.coupling * max(rest, 0.0)


@inline
def _in_db(ratio: float) -> float:
    return 10.0 * math.log10(ratio + 1e-30)
