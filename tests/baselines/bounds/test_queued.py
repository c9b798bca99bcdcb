"""The bound for queues against exhaustive search, a linear programme, and values worked out by hand."""

import copy
import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from toys import make, toy

from rrm_env import Allocation, CellEnv, baselines, load_scenario
from rrm_env.baselines.bounds import queued
from rrm_env.baselines.bounds.episodes import _replay
from rrm_env.baselines.bounds.supply import decodable_bits
from rrm_env.study import bench, run_episodes
from rrm_env.world.world import World

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FRAMES = 6
ON_TIME = {"kind": "logistic", "of": "on-time", "scale": 0.8, "steepness": 10, "window_frames": 3}
MOVING = {"kind": "log1p", "of": "moving", "window_frames": 2}
POISSON = {"kind": "poisson", "rate_bps": 2, "packet_bits": 1}
TABLE = {"kind": "table", "table": {"thresholds_db": [-3, 5, 12], "efficiencies": [0.5, 2, 4]}}
ERRORS = TABLE | {"errors": True, "harq_delay_frames": 1, "harq_retries": 1}
STAY = {"away_s": 1, "stay_s": 3}
TINY = {
    "deadline": ({"traffic": POISSON | {"deadline_s": 2}, "utility": ON_TIME}, {}),
    "overflow": ({"traffic": POISSON | {"deadline_s": 3, "buffer_bits": 2}, "utility": ON_TIME}, {}),
    "frozen": (
        {"traffic": POISSON | {"rate_bps": 0.7}, "utility": MOVING | {"freeze_idle": True, "initial": 1}},
        {},
    ),
    "step": ({"traffic": POISSON | {"deadline_s": 2}, "utility": {"kind": "step", "scale": 2}}, {}),
    "calls": ({"traffic": POISSON | {"deadline_s": 2}, "utility": ON_TIME | {"target": 1}, "stay": STAY}, {}),
    "files": (
        {
            "traffic": {"kind": "files", "file_bits": 5, "packet_bits": 1},
            "utility": {"kind": "log1p", "of": "mean", "target": 20},
            "stay": STAY,
        },
        {},
    ),
    "errors": ({"traffic": POISSON | {"deadline_s": 3}, "utility": ON_TIME}, ERRORS),
}


def best_total(env, choices, frames):
    """Tries every sequence of allocations."""
    if not frames:
        return 0.0
    branches = [(copy.deepcopy(env), choice) for choice in choices]
    return max(one.step(choice)[1] + best_total(one, choices, frames - 1) for one, choice in branches)


@pytest.mark.parametrize("case", TINY)
@pytest.mark.parametrize("seed", range(2))
def test_no_sequence_of_decisions_exceeds_it(case, seed):
    group, link = TINY[case]
    frames = 4 if link else FRAMES
    snr = np.random.default_rng(seed).exponential(6, (frames, 2, 1))
    other = {"name": "other", "users": 1, "utility": MOVING | {"weight": 0.3}}
    env = toy(snr, frames=frames, cell={"grain": "subchannel"}, link=link)
    env = CellEnv(env.scenario, groups=[{"users": 1, **group}, other])
    env.reset(seed=seed)
    offsets = [np.full(2, db) for db in (-10.0, 20.0)] if link else [None]
    choices = [Allocation(np.eye(2)[:, [k]], offset_db=offset) for k in range(2) for offset in offsets]
    assert best_total(env, choices, frames) / frames <= baselines.bound(env, [seed])[0]


def scripted(bits):
    def model(scenario, rng):
        padded = itertools.chain(bits, itertools.repeat(0))
        return lambda frames: list(itertools.islice(padded, frames))

    return model


def test_with_linear_utilities_it_is_the_optimum_of_a_linear_programme():
    rng, frames, deadline = np.random.default_rng(0), 12, 3
    rates, bits, weights = rng.uniform(1, 4, (frames, 2)), rng.poisson(2, (2, frames)), (1.0, 2.5)
    groups = [
        {
            "name": f"g{k}",
            "users": 1,
            "traffic": {"model": scripted(bits[k].tolist()), "deadline_s": deadline},
            "utility": {"kind": "alpha", "alpha": 0, "weight": weights[k]},
        }
        for k in range(2)
    ]
    env = CellEnv(toy(2 ** rates[:, :, None] - 1, frames=frames).scenario, groups=groups)
    sends = [(k, a, t) for k in range(2) for a in range(frames) for t in range(a, min(a + deadline, frames))]
    airtime = [[(t == frame) / rates[t, k] for k, _, t in sends] for frame in range(frames)]
    of_burst = [[float((k, a) == burst) for k, a, _ in sends] for burst in np.ndindex(2, frames)]
    best = -linprog(
        [-weights[k] for k, _, _ in sends], airtime + of_burst, [*[1] * frames, *bits.ravel()]
    ).fun
    assert best <= baselines.bound(env, [0])[0] * frames <= 1.003 * best


def test_a_user_without_a_channel_earns_only_until_its_first_deadline():
    traffic = {"kind": "periodic", "period_s": 1, "packet_bits": 1, "deadline_s": 3}
    utility = {"kind": "step", "of": "on-time", "scale": 0.99, "window_frames": 5}
    env = toy([[0.0]], frames=10, traffic=traffic, utility=utility)
    assert baselines.bound(env, [0])[0] == pytest.approx(2 / 10, abs=1e-3)


def test_no_grant_gets_more_bits_decoded_at_its_first_try_than_the_bound_allows():
    rng, decoded = np.random.default_rng(0), 0
    for seed in range(150):
        snr = 10 ** rng.uniform(-1, 2.5, (1, 1, 4))
        env = toy(snr, frames=1, link={"kind": "table", "errors": True, "harq_retries": 0})
        env.reset(seed=seed)
        draw = env._batch.simulator.world.now.events["error_draw"].astype(float)
        most = decodable_bits(env.scenario, snr.astype(np.float32), draw)[0, 0]
        share = rng.random((1, 4)) * (rng.random(4) < 0.7)
        served = env.step(Allocation(share, offset_db=rng.uniform(-2, 4, 1)))[4]["served_bits"][0]
        assert served <= (share * most).sum()
        decoded += served > 0
    assert decoded > 40


@pytest.mark.parametrize("name", ["Deadline", "StaleCSI", "Churn", "Bursty"])
def test_no_policy_exceeds_it_and_it_is_below_the_trivial_bound(name):
    scenario = load_scenario(name, frames=150)
    (bound,) = baselines.bound(scenario, [3])
    for policy in baselines.names(scenario):
        assert run_episodes(scenario, baselines.make(policy, scenario), [3]).reward[0] <= bound, policy
    dual = queued.QueuedDual(scenario, *_replay(World(scenario), 3, scenario.frames))
    alone = dual.evaluate(np.full((2, scenario.frames, scenario.users), -200.0))[0] / scenario.frames
    assert bound < alone - 0.05 * abs(bound)  # at no price, each user has the whole band


def test_a_benchmark_computes_it_only_on_request_and_says_so_under_the_table():
    small = {"frames": 20, "episodes": 2, "quiet": True}
    plain, asked = (bench("Deadline", "pf", costly_bound=costly, **small) for costly in (False, True))
    assert plain["pf"].bound is None
    assert "--costly-bound" in str(plain).splitlines()[-1]
    assert (
        asked["pf"].episode_bounds.tolist() == baselines.bound(make("Deadline", frames=20), [0, 1]).tolist()
    )
    assert asked.settings.command.endswith("--costly-bound")
    assert "--costly-bound" not in str(asked)
