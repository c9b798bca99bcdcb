"""A step of the modes that divide the band: its grants, its sums and its refusals."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from toys import LEDGER, assert_same, expert, make, play, sampler, started, steady

from rrm_env import Split, load_scenario
from rrm_env.cell.mac.schedulers import SCHEDULERS
from rrm_env.study import rollout

each_mode = pytest.mark.parametrize("mode", ["slices", "split"])
each_scheduler = pytest.mark.parametrize("scheduler", SCHEDULERS)
EMBB, URLLC, MMTC = (users for _, users in load_scenario("Slicing").spans)
BUSY = {"stay": {"away_s": 0.05, "stay_s": 0.1}}


def two_slices(**overrides):
    """The band carries 100 bits a frame. Slice a is offered 10 bits a frame, and b has a full buffer."""
    groups = [
        {"name": "a", "users": 1, "traffic": {"kind": "periodic", "period_s": 1.0, "packet_bits": 10}},
        {"name": "b", "users": 2},
    ]
    return steady(100, groups=groups, **{"action": "slices", "decision_frames": 4, "frames": 8, **overrides})


@each_scheduler
@pytest.mark.parametrize("counts", [(12, 10, 3), (1, 0, 24), (5, 5, 5)])
def test_no_slice_leaves_its_subchannels(scheduler, counts):
    groups = {name: {"scheduler": scheduler} for name in ("embb", "urllc", "mmtc")}
    env, used = make("Slicing", frames=100, decision_frames=1, groups=groups, **BUSY), np.zeros((3, 25), bool)
    env.reset(seed=0)
    for _ in range(100):
        env.step(Split(np.divide(counts, 25)))
        share = env._batch.simulator.last_allocation().share
        assert np.isin(share, (0, 1)).all()
        assert share.sum(axis=0).max() <= 1
        used |= [share[users].any(axis=0) for users in (EMBB, URLLC, MMTC)]
    owner = np.repeat([0, 1, 2, -1], [*counts, 25 - sum(counts)])
    assert not (used & (owner != np.arange(3)[:, None])).any()
    assert used.any(axis=1).tolist() == [count > 0 for count in counts]


@pytest.mark.parametrize("lend", [False, True])
def test_overloading_one_slice_changes_the_others_only_under_lending(lend):
    def others(rate_bps):
        groups = {"urllc": {"traffic": {"rate_bps": rate_bps}}}
        env = make("Slicing", frames=600, slicing={"lend": lend}, groups=groups, **BUSY)
        record = play(env, lambda env: Split([0.4, 0.4, 0.2]))
        rows = record["observation"].reshape(30, 3, -1)[:, [0, 2]]
        return np.concatenate([rows, *(np.delete(record[key], URLLC, 1) for key in LEDGER[:5])], axis=None)

    assert np.array_equal(others(1e5), others(1e8)) != lend


@each_scheduler
@pytest.mark.parametrize(
    "radio",
    [{}, {"cell": {"grain": "fluid"}}, {"cell": {"grain": "slot", "slots": 3}}, {"link": {"errors": True}}],
)
def test_one_slice_with_the_whole_band_is_the_unsliced_cell(scheduler, radio):
    video = {"kind": "video", "rate_bps": 4e6, "period_s": 0.01, "deadline_s": 0.03}
    groups = [{"users": 7, "traffic": video, "utility": {"of": "moving", "unit_bps": 1e6}}]
    scenario = load_scenario("Deadline", groups=groups, frames=300, **radio).model_copy(
        update={"baselines": {}}
    )
    plain = started(scenario)
    by_frame = play(plain, expert(scheduler, plain))
    sliced = play(
        started(load_scenario(scenario, action="slices", slicing={"scheduler": scheduler})), lambda env: [1.0]
    )
    assert by_frame["dropped_bits"].any()
    for key in ("served_bits", "arrived_bits", "dropped_bits"):
        np.testing.assert_allclose(sliced[key], by_frame[key].reshape(15, 20, 7).sum(axis=1), atol=1e-6)
    np.testing.assert_allclose(sliced["reward"], by_frame["reward"].reshape(15, 20).mean(axis=1))
    for name, value in by_frame["metrics"].items():
        assert sliced["metrics"][name] == pytest.approx(value), name


@each_mode
@pytest.mark.parametrize("lend", [False, True])
def test_bits_are_conserved(mode, lend):
    env = make("Slicing", action=mode, frames=610, slicing={"lend": lend}, link={"errors": True}, **BUSY)
    record = play(env, sampler(env))
    arrived, served, dropped = (
        record[f"{key}_bits"].cumsum(axis=0) for key in ("arrived", "served", "dropped")
    )
    assert min(served.sum(), dropped.sum()) > 0
    np.testing.assert_allclose(arrived, served + dropped + record["backlog_bits"], atol=1e-6)


@pytest.mark.parametrize(("lend", "to_b"), [(False, 50), (True, 90)])
def test_a_slices_report_has_the_values_worked_out_by_hand(lend, to_b):
    env = started(two_slices(slicing={"lend": lend}))
    _, reward, _, _, info = env.step([0.0, 0.0])
    slices = env.report.slices
    assert (reward, info["frames"]) == (pytest.approx(10 + to_b), 4)
    np.testing.assert_allclose(slices.offered_bps, [10, 0])
    np.testing.assert_allclose(slices.throughput_bps, [10, to_b])
    np.testing.assert_allclose(slices.share, [0.5, 0.5])
    np.testing.assert_allclose(slices.use, [0.1, to_b / 100])
    np.testing.assert_allclose(slices.demand, [0.1, 2])
    np.testing.assert_allclose(slices.backlog_bits, [10, np.inf])
    np.testing.assert_allclose(slices.users, [1, 2])


def test_violations_count_the_frames_of_users_below_their_target():
    env = started(
        two_slices(utility={"kind": "alpha", "alpha": 0, "target": 8}, slicing={"scheduler": "round-robin"})
    )
    starved = env.step(Split([0.05, 0.95], frames=2))[4]
    served = env.step(Split([0.9, 0.1], frames=6))[4]
    assert (starved["sla_violations"].tolist(), served["sla_violations"].tolist()) == ([1, 0], [0, 1])
    assert (served["metrics"]["sla_violations_a"], served["metrics"]["sla_violations_b"]) == (0.25, 0.75)
    assert served["metrics"]["decision_frames"] == 4


def test_the_last_decision_ends_with_the_episode():
    env = started(two_slices(frames=10))
    results = [env.step([0.0, 0.0]) for _ in range(env.scenario.steps)]
    assert [(one[3], one[4]["frames"]) for one in results] == [(False, 4), (False, 4), (True, 2)]


def test_a_long_decision_equals_its_frames_one_by_one():
    """300 frames cross the blocks in which channels and arrivals are drawn."""
    long, short = (make("Slicing", frames=600, decision_frames=frames, **BUSY) for frames in (300, 1))
    whole, parts = (play(env, lambda env: [0.3, 0.0, -0.6]) for env in (long, short))
    np.testing.assert_allclose(whole["served_bits"], parts["served_bits"].reshape(2, 300, -1).sum(axis=1))
    np.testing.assert_allclose(whole["reward"], parts["reward"].reshape(2, 300).mean(axis=1))


def test_a_penalty_sees_every_frame_and_leaves_the_cell_as_it_is():
    plain, fined = (
        play(make("Slicing", frames=60, **BUSY, **more), lambda env: [0.3, 0.0, -0.6])
        for more in ({}, {"penalty": lambda info, report: info["served_bits"].sum(axis=-1)})
    )
    assert_same(plain["observation"], fined["observation"])
    np.testing.assert_allclose(plain["reward"] - fined["reward"], plain["served_bits"].sum(axis=1) / 20)


@each_mode
@pytest.mark.parametrize("threads", [1, 2])
def test_a_cell_of_a_batch_equals_a_single_cell(mode, threads):
    cells = gym.make_vec("rrm_env/Slicing-v0", 3, action=mode, frames=100, threads=threads, **BUSY)
    cells.action_space.seed(0)
    action = cells.action_space.sample()
    together = play(cells, lambda env: action, seed=5)
    alone = play(make("Slicing", action=mode, frames=100, **BUSY), lambda env: action[2], seed=7)
    for key in ("observation", "reward", *LEDGER):
        assert_same(together[key][:, 2], alone[key])


@each_mode
@pytest.mark.parametrize("name", ["Slicing", "Deadline"])
@pytest.mark.filterwarnings("error")
def test_both_checkers_pass(mode, name):
    check_env(make(name, action=mode, frames=200), skip_render_check=True)
    check_for_sb3(make(name, action=mode, frames=200))


@pytest.mark.parametrize(
    ("mode", "bad", "message"),
    [
        ("slices", [0.0, 0.0], r"shape"),
        ("slices", [0.0, np.nan, 0.0], "NaN"),
        ("split", 35, "34"),
        ("split", -1, "34"),
        ("split", 1.5, "action is 1.5; it must be a split"),
        ("slices", Split([0.5, 0.5]), r"shape \(2,\), but \(slices,\) is \(3,\)"),
        ("split", Split([12, 10, 3]), "sums to 25, more than the whole band"),
        ("slices", Split([0.5, -0.1, 0.1]), "gives the slice urllc -0.1"),
        ("slices", Split([0.5, 0.1, np.nan]), "gives the slice mmtc nan"),
    ],
)
def test_a_bad_split_is_refused_and_changes_nothing(mode, bad, message):
    env, good = make("Slicing", action=mode, **BUSY), Split([0.5, 0.4, 0.1])
    env.reset(seed=0)
    env.step(good)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=message):
        env.step(bad)
    assert_same(env.step(good), twin.step(good))


def test_a_split_and_a_report_on_slices_need_a_mode_with_slices():
    with pytest.raises(AttributeError, match="only an environment with action='slices'"):
        _ = started(load_scenario("Deadline")).report.slices
    with pytest.raises(ValueError, match="a Split needs action='slices' or 'split'"):
        started(load_scenario("Deadline")).step(Split([0.25] * 4))
    with pytest.raises(ValueError, match="a Split needs action='slices' or 'split'"):
        rollout("Deadline", lambda report: Split([0.5, 0.5]))


@pytest.mark.parametrize(
    ("splits", "message"),
    [([[1, 2]], "split 0 has 2 numbers, but there are 3"), ([[1, 1, 1], [0, 0, 0]], "split 1 gives nothing")],
)
def test_bad_listed_splits_are_named(splits, message):
    with pytest.raises(ValueError, match=message):
        load_scenario("Slicing", action="split", slicing={"splits": splits})


def test_without_a_list_the_splits_are_all_those_in_equal_steps():
    env = make("Slicing", action="split", cell={"subchannels": 5}, slicing={"splits": None})
    wanted = {(a, b, 5 - a - b) for a in range(1, 4) for b in range(1, 5 - a)}
    env.reset(seed=0)
    given = set()
    for choice in range(env.action_space.n):
        env.step(choice)
        given.add(tuple(np.rint(env.report.slices.share * 5).tolist()))
    assert (given, env.action_space.n) == (wanted, 6)


def test_the_reference_follows_a_change_to_or_from_slices():
    assert load_scenario("Deadline", action="split").reference == "equal-split"
    assert load_scenario("Deadline", action="split", reference="nvs").reference == "nvs"
    assert load_scenario("Slicing", action="weights").reference == "gradient"
    assert load_scenario("Slicing", action="split").reference == load_scenario("Slicing").reference


def test_logged_channels_reach_the_slices(tmp_path):
    """At 30 dB every user has the highest CQI, whose spectral efficiency is 5.5547."""
    (tmp_path / "log.csv").write_text("time_s,snr_db\n0,30\n1,30\n2,30\n")
    env = make("Slicing", trace=str(tmp_path / "log.csv"), stay={"away_s": 0.001, "stay_s": 10})
    env.reset(seed=0)
    env.step([0.0, 0.0, 0.0])
    np.testing.assert_allclose(env.report.slices.efficiency, 5.5547, rtol=1e-4)


def test_an_own_feature_has_a_value_for_each_slice():
    def crowd(report):
        return report.slices.users

    env = started(two_slices(features=["share", crowd]))
    np.testing.assert_allclose(env.step(Split([0.25, 0.64]))[0], [0.5, 1, 0.8, 2])


def test_a_slice_with_no_users_gets_nothing_of_an_unlisted_split():
    env = make("Deadline", action="split", groups={"video": {"users": 0}}, decision_frames=1)
    env.reset(seed=0)
    for choice in range(env.action_space.n):
        env.step(choice)
        assert (env.report.slices.share > 0).tolist() == [True, False, True, True]


def test_a_setting_of_slices_is_refused_without_them():
    with pytest.raises(ValueError, match="also give action='slices'"):
        load_scenario("Deadline", slicing={"lend": True})


def test_max_episode_steps_counts_decisions_in_a_batch():
    cells = gym.make_vec("rrm_env/Slicing-v0", 2, max_episode_steps=3)
    cells.reset(seed=0)
    assert [cells.step(np.zeros((2, 3)))[3].all() for _ in range(3)] == [False, False, True]


SITES = {"sites": 7, "frames": 60, "network": {"site_distance_m": 500}, **BUSY}


def test_each_site_keeps_to_its_own_split_and_is_disturbed_only_where_the_others_send():
    """Site 0 gives its whole band to eMBB. The others use only their first 5 subchannels."""
    env, parts = make("Slicing", decision_frames=1, **SITES), np.tile([0.12, 0.04, 0.04], (7, 1))
    parts[0] = 1, 0, 0
    env.reset(seed=0)
    sent = np.zeros((7, 25), bool)
    for _ in range(60):
        *_, info = env.step(Split(parts))
        sent |= info["subchannel_power_w"] > 0
        assert not info["served_bits"][0, EMBB.stop :].any()
        assert not env._batch.simulator.coupling.received[0, :, 5:].any()
    assert sent[0, 5:].any()
    assert sent[1:, :5].any(axis=0).all()
    assert not sent[1:, 5:].any()
    np.testing.assert_allclose(env.report.slices.share, parts)


def test_one_slice_on_each_site_is_the_unsliced_network():
    scenario = load_scenario("MultiCell", frames=60, users=3, cell={"power": "equal"}, action="weights")
    plain = started(scenario.model_copy(update={"baselines": {}}))
    by_frame = play(plain, expert("pf", plain))
    sliced = play(started(load_scenario(scenario, action="slices")), lambda env: np.ones(7))
    np.testing.assert_allclose(
        sliced["served_bits"], by_frame["served_bits"].reshape(3, 20, 7, 3).sum(axis=1)
    )
    np.testing.assert_allclose(sliced["reward"], by_frame["reward"].reshape(3, 20).mean(axis=1))


def test_the_violations_of_a_network_pool_the_users_of_all_sites():
    env = make("Slicing", decision_frames=1, **SITES)
    env.reset(seed=0)
    missed = present = 0
    for _ in range(60):
        present += env.report.active[:, URLLC].sum()
        *_, info = env.step(Split(np.tile([0.9, 0.04, 0.04], (7, 1))))
        missed += (info["utility"][:, URLLC] < 0).sum()
    assert info["sla_violations"].shape == (7, 3)
    assert 0 < missed < present
    assert info["metrics"]["sla_violations_urllc"] == pytest.approx(missed / present)
    with pytest.raises(ValueError, match=r"shape \(3,\), but \(sites, slices\) is \(7, 3\)"):
        started(env.scenario).step(Split([0.5, 0.25, 0.25]))
