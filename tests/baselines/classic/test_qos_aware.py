"""Each QoS scheduler on a small cell, against decisions worked out from its formula."""

import itertools

import numpy as np
import pytest
from own import PACKETS
from stable_baselines3.common.vec_env import DummyVecEnv
from toys import LINEAR, assert_same, blank, expert, make, nothing, play, toy

from rrm_env import Allocation, CellEnv, baselines, load_scenario
from rrm_env.baselines.bases.guarantees import offered_bps
from rrm_env.study import run_episodes


def user(arrivals=None, deadline=None, gbr=1.0, throughput=1.0, window=1e6):
    """A group of one. Without arrivals it has a full buffer. Its average hardly moves from `throughput`."""

    def model(scenario, rng):
        padded = itertools.chain(arrivals, itertools.repeat(0))
        return lambda frames: list(itertools.islice(padded, frames))

    traffic = {"model": model, "deadline_s": deadline, "rate_bps": gbr} if arrivals else {"kind": "full"}
    utility = LINEAR | {"of": "moving", "initial": throughput, "window_frames": window}
    return {"users": 1, "traffic": traffic, "utility": utility}


def cell(rates, *users, waited=0, frames=30):
    """Frames of 1 s, in which user k's subchannel n carries rates[k][n] bits. The first few go unused."""
    groups = [one | {"name": f"g{k}"} for k, one in enumerate(users)]
    env = CellEnv(toy(2.0 ** np.array(rates) - 1).scenario, groups=groups, frames=frames)
    env.reset(seed=0)
    for _ in range(waited):
        env.step(nothing(env))
    return env


def owners(name, env, **parameters):
    return baselines.make(name, env, **parameters).allocate(env.report).share.argmax(axis=0).tolist()


def served(name, env, frames, **parameters):
    return play(env, expert(name, env, **parameters), seed=None, frames=frames)["served_bits"]


@pytest.mark.parametrize(
    ("waited", "parameters", "expected"),
    [
        (0, {}, [0, 1, 1]),  # 70 / 7 x 2 = 20 on each, against 10 x (1, 3, 5)
        (5, {}, [0, 0, 1]),  # half the budget is used, which doubles it to 40
        (0, {"priority": {"g1": 95}}, [0, 0, 1]),  # 20 against 5 x (1, 3, 5)
        (5, {"alpha": 2}, [0, 1, 1]),  # 80 against 10 x (1, 9, 25)
    ],
)
def test_qos(waited, parameters, expected):
    env = cell([[2, 2, 2], [1, 3, 5]], user([99], 10, throughput=7), user(), waited=waited)
    assert owners("qos", env, **parameters) == expected


@pytest.mark.parametrize(("granularity_s", "expected"), [(10, [0, 1]), (2, [0, 0])])
def test_cqa(granularity_s, expected):
    """In one group, 3 s x 4 / 2 x (2, 2) / 2 = (6, 6) meets 2 s x 1 x (2, 4) = (4, 8). Else 3 s is first."""
    users = user([99], 10, gbr=4, throughput=2), user([0, 99], 10), user(throughput=1e-3)
    env = cell([[2, 2], [2, 4], [9, 9]], *users, waited=2)
    assert owners("cqa", env, granularity_s=granularity_s) == expected


def test_cqa_leaves_the_rest_to_users_without_a_guarantee():
    env = cell([[2, 2], [1, 4], [3, 3]], user([2], 10), user(), user(throughput=2))
    assert served("cqa", env, 1)[0] == pytest.approx([2, 4, 0])


@pytest.mark.parametrize(("chosen", "expected"), [(0.25, [1, 1]), (0.5, [0, 1]), (0.75, [0, 3]), (1, [0, 3])])
def test_pss(chosen, expected):
    """The order is 1 and 0, who are below their targets, by 1 / R; then 3 and 2, by r / R.

    Their metrics are 8 / 2 x (4, 1) / 2 = (8, 2); 2 x (1, 2) = (2, 4); (3, 3); and (1, 7).
    """
    users = user([99], 10, gbr=8, throughput=2), user([99], 10, gbr=2), user([99], 10, gbr=0.5), user()
    assert owners("pss", cell([[4, 1], [1, 2], [3, 3], [1, 7]], *users), chosen=chosen) == expected


def test_pss_divides_by_the_average_over_served_frames():
    """After 4 bits and two idle frames, user 0 has R = 0.625 but S = 2.5. So 4 / 2.5 is below 2 / 1."""
    env = cell([[4], [2]], user([99], 10, gbr=0, window=2), user())
    policy = baselines.make("pss", env, chosen=1)
    for share in ([[1], [0]], [[0], [0]], [[0], [0]]):
        policy.allocate(env.report)
        env.step(Allocation(share))
    assert env.report.throughput[0] == pytest.approx(0.625)
    assert policy.allocate(env.report).share[:, 0].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("deadline", "arrivals", "expected"),
    [
        (4, [8], [4, 2, 2, 0, 0]),
        (6, [16], [8, 4, 2, 1, 1]),
        (4, [8, 4], [4, 4, 3, 1, 0]),
        (2, [8], [8, 0, 0, 0, 0]),
    ],
)
def test_fls_sends_half_of_what_remains_in_each_period_and_all_within_the_budget(
    deadline, arrivals, expected
):
    bits = served("fls", cell([[10], [10]], user(arrivals, deadline), user()), 5, period_s=1)
    assert bits[:, 0] == pytest.approx(expected, abs=1e-5)
    assert bits.sum(axis=1) == pytest.approx(10)


def test_fls_spreads_a_quota_over_its_period_and_goes_beyond_it_only_if_nobody_else_waits():
    bits = served("fls", cell([[3], [3]], user([8], 12), user()), 6, period_s=3)
    assert bits[:, 0] == pytest.approx([3, 1, 0, 2, 0, 0], abs=1e-5)
    assert served("fls", cell([[10]], user([8], 4)), 1, period_s=1)[0, 0] == pytest.approx(8)


def test_dpp_serves_a_user_once_its_virtual_queue_has_grown():
    """User 0's Q + G goes 10, 13, 16, 19, 22 against a full buffer's 20. Served 1 bit, it then has 9 + 14."""
    bits = served("dpp", cell([[1], [1]], user([10], 20, gbr=3), user()), 6, most_queue=20)
    assert bits[:, 0] == pytest.approx([0, 0, 0, 0, 1, 1])


def test_dpp_leaves_a_subchannel_unused_unless_it_is_worth_the_penalty():
    env = cell([[1, 2, 4]], user([30], 20, gbr=0))  # Q is 10 frames of the band, so metrics are 10, 20 and 40
    for penalty, expected in [(0, [1, 1, 1]), (15, [0, 1, 1]), (25, [0, 0, 1]), (45, [0, 0, 0])]:
        assert baselines.make("dpp", env, penalty=penalty).allocate(env.report).share[0].tolist() == expected


@pytest.mark.parametrize("name", ["pss", "fls", "dpp"])
def test_memory_starts_anew_with_each_episode_and_survives_asking_twice(name):
    env = make("Churn", frames=120)
    policy = expert(name, env)
    first = play(env, policy)
    assert_same(play(env, lambda env: (policy(env), policy(env))[1]), first)

    vector = DummyVecEnv([lambda frames=frames: make("Churn", frames=frames) for frames in (3, 5)])
    vector.reset()
    with pytest.raises(ValueError, match="remembers earlier frames"):
        baselines.make(name, vector).act(vector)


@pytest.mark.parametrize(
    "traffic",
    [
        {"kind": "on-off", "rate_max_bps": 3e6, "on_s": 0.5},
        "poisson",
        "periodic",
        "voice",
        "video",
        {"files": [PACKETS]},
    ],
)
def test_the_offered_rate_is_the_mean_of_the_arrivals(traffic):
    scenario = blank(users=300, frames=1500, traffic=traffic, cell={"frame_s": 0.02, "subchannels": 1})
    mean_bps = play(CellEnv(scenario), nothing)["arrived_bits"].mean() / 0.02
    assert offered_bps(scenario)[0] == pytest.approx(mean_bps, rel=0.05)


def test_a_deadline_gives_a_full_buffer_no_priority():
    plain, timed = (
        load_scenario("Deadline", groups={"best-effort": {"traffic": traffic}})
        for traffic in ({}, {"deadline_s": 0.05})
    )
    rewards = [run_episodes(one, baselines.make("qos", one), [0]).reward[0] for one in (plain, timed)]
    assert rewards[0] == rewards[1]


def test_a_misspelt_group_in_a_scenarios_bias_gets_a_warning():
    with pytest.warns(UserWarning, match="unknown group 'typo'"):
        baselines.make("pf", load_scenario("Fairness", baselines={"pf": {"bias": {"typo": 3}}}))
