"""An ExternalCell that is fed with a simulated cell's public outputs, or with measurements made by hand."""

import copy
import pickle
import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest

from rrm_env import (
    SCENARIOS,
    Allocation,
    CellEnv,
    ExternalCell,
    Split,
    agents,
    baselines,
    load_scenario,
    study,
)
from rrm_env.tasks.scheduling.features import FEATURES

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "examples/missing_inputs.py"))
measurements, ALL, USUAL, REQUIRED = (SCRIPT[name] for name in ("measurements", "ALL", "USUAL", "REQUIRED"))
# On LTE, the outcomes must wait for their ACKs. The tests of the pipelined link feed it so.
ONE_CELL = [name for name in SCENARIOS if load_scenario(name).sites == 1 and name != "LTE"]
SMALL = {"Fairness": {"users": 5, "cell": {"subchannels": 8}}, "SemiElastic": {"cell": {"subchannels": 20}}}


def one_user(deadline_s=0.005, **overrides):
    traffic = {"kind": "poisson", "packet_bits": 1000, "deadline_s": deadline_s}
    utility = {"kind": "log1p", "of": "on-time", "window_frames": 1e9}
    group = {"name": "one", "users": 1, "traffic": traffic, "utility": utility}
    return ExternalCell("Deadline", groups=[group], baselines={}, **overrides)


def follow(name, policy, given, frames, **overrides):
    """Yields the simulator's report and the external one, while the external policy drives the simulator."""
    env, cell = CellEnv(name, **overrides), ExternalCell(name, **overrides)
    outside, inside = baselines.make(policy, cell), baselines.make(policy, env)
    observation, info = env.reset(seed=1)
    for _ in range(frames):
        report = cell.measure(**measurements(env, info, given))
        allocation = outside.allocate(report)
        yield env.report, report, observation, cell.observation, inside.allocate(env.report), allocation
        observation, _, _, _, info = env.step(allocation)


@pytest.mark.parametrize("policy", ["pf", "slack", "learned"])
@pytest.mark.parametrize("name", ["Deadline", "StaleCSI", "Churn"])
def test_given_everything_it_has_the_simulators_features_and_grants(name, policy):
    same, lost = [], 0.0
    link = {"harq_retries": 32, "harq_processes": 64}  # No measurement says which packets HARQ gave up.
    for theirs, ours, seen, rebuilt, expected, allocation in follow(
        name, policy, ALL, 600, features=list(FEATURES), users=40, link=link
    ):
        np.testing.assert_allclose(rebuilt, seen, atol=1e-4)
        np.testing.assert_allclose(ours.throughput, theirs.throughput, rtol=1e-9)
        same.append(np.array_equal(allocation.share, expected.share))
        lost = max(lost, np.abs(seen.reshape(40, -1)[:, list(FEATURES).index("loss")]).max())
    assert all(same)
    assert lost > 0.1


@pytest.mark.parametrize("name", ["Deadline", "Churn", "Bursty"])
def test_without_block_errors_queues_and_its_own_grants_tell_it_all_but_the_mean_snr(name):
    for theirs, ours, *_ in follow(name, "pf", REQUIRED, 500):
        for field in ("active", "delay", "head_bits", "throughput", "level", "age_frames"):
            np.testing.assert_allclose(
                getattr(ours, field), getattr(theirs, field), rtol=1e-6, atol=1e-3, err_msg=field
            )


@pytest.mark.parametrize("name", ["Deadline", "StaleCSI", "Churn"])
@pytest.mark.parametrize("policy", ["slack", "learned"])
def test_the_estimates_keep_most_of_the_lead_over_random(name, policy):
    def earned(policy, given):
        return np.mean([SCRIPT["reward"](name, policy, seed, given, 600) for seed in range(4)])

    own, floor = earned(policy, None), earned("random", None)
    assert earned(policy, USUAL) - floor > 0.9 * (own - floor)


def test_it_follows_harq_and_the_outer_loop_from_the_delivered_bits():
    rows = [
        (
            (ours.resend_bits > 0) == (theirs.resend_bits > 0),
            ours.offset_db - theirs.offset_db,
            theirs.offset_db + 2,
        )
        for theirs, ours, *_ in follow("StaleCSI", "pf", USUAL, 1000)
    ]
    agrees, error, drift = np.array(rows).transpose(1, 0, 2)
    assert agrees.mean() > 0.95
    assert np.abs(error).mean() < 0.3 * np.abs(drift).mean()


@pytest.mark.parametrize("name", ONE_CELL)
def test_every_baseline_decides_as_in_the_simulator_and_keeps_to_the_free_subchannels(name):
    overrides = SMALL.get(name, {})
    if name in ("Slicing", "Energy"):
        overrides = {"action": "weights", "reference": "pf"}
    for policy in baselines.names(load_scenario(name, **overrides)):
        for _, _, _, _, expected, allocation in follow(name, policy, ALL, 6, **overrides):
            np.testing.assert_allclose(allocation.share, expected.share, atol=1e-4, err_msg=policy)
        cell = ExternalCell(name, **overrides)
        env, subchannels = CellEnv(name, **overrides), cell.scenario.cell.subchannels
        env.reset(seed=0)
        for free in (np.arange(subchannels) % 3 == 2, np.zeros(subchannels, bool)):
            given = {
                "snr_db": measurements(env, {}, ALL)["snr_db"].clip(min=-5),
                "queue_bits": np.full(cell.scenario.users, 1e7),
            }
            allocation = baselines.make(policy, cell).allocate(cell.measure(**given, free=free))
            assert not allocation.share[:, ~free].any(), policy
            assert allocation.share[:, free].any() == free.any() or name in ("HardQoS", "Mixed"), policy
            env.step(allocation)


@pytest.mark.parametrize("policy", ["pf", "learned", "round-robin", "pss", "edf", "equal-share"])
def test_the_free_subchannels_are_used_as_a_narrower_cell_would_use_them(policy):
    cell, rng = ExternalCell("Deadline"), np.random.default_rng(0)
    free, snr_db, queue = rng.random(25) < 0.4, rng.uniform(0, 20, (16, 25)), np.full(16, 3000.0)
    share = (
        baselines.make(policy, cell).allocate(cell.measure(snr_db=snr_db, queue_bits=queue, free=free)).share
    )
    np.testing.assert_array_equal(share.sum(axis=0), free)
    if policy == "pf":
        narrow = ExternalCell("Deadline", cell={"subchannels": int(free.sum())})
        expected = baselines.make("pf", narrow).allocate(
            narrow.measure(snr_db=snr_db[:, free], queue_bits=queue)
        )
        np.testing.assert_array_equal(share[:, free], expected.share)


def test_a_scheduler_that_ignores_free_is_held_to_it():
    class Greedy(baselines.Policy):
        def decide(self, report):
            return Allocation.from_owners([[0] * 25], None, 16)

    cell, free = ExternalCell("Deadline"), np.arange(25) < 10
    report = cell.measure(cqi=np.full(16, 9), queue_bits=np.ones(16), free=free)
    for one in (report, report.replace(queue=5), report.with_cell_axis().of_cell(0)):
        np.testing.assert_array_equal(baselines.make(Greedy, cell).allocate(one).share[0], free)


@pytest.mark.parametrize("policy", ["backlog-split", "learned"])
def test_slices_get_the_simulators_indicators_and_splits(policy):
    env, cell = CellEnv("Slicing"), ExternalCell("Slicing")
    outside, inside = baselines.make(policy, cell), baselines.make(policy, env)
    by_frame, (_, info) = CellEnv("Slicing"), env.reset(seed=0)
    by_frame.reset(seed=0)
    for frame in range(200):
        report = cell.measure(**measurements(by_frame, info, ALL))
        if frame % 20 == 0:
            for name, values in vars(env.report.slices).items():
                np.testing.assert_allclose(
                    getattr(report.slices, name), values, rtol=1e-4, atol=1e-6, err_msg=name
                )
            split = outside.allocate(report)
            np.testing.assert_allclose(split.parts, inside.allocate(env.report).parts, atol=1e-4)
            env.step(split)
        info = by_frame.step(Split(split.parts, frames=1))[4]


def test_a_held_action_gives_each_frames_grants():
    def act(observation):
        return np.sin(40 * observation.reshape(16, -1)[:, 1]).astype(np.float32)

    env, cell = CellEnv("Deadline", decision_frames=5), ExternalCell("Deadline", decision_frames=5)
    by_frame, policy = CellEnv("Deadline"), study.Agent(act).policy(cell)
    (observation, info), _ = env.reset(seed=0), by_frame.reset(seed=0)
    for _ in range(8):
        observation, _, _, _, held = env.step(act(observation))
        served = 0
        for _ in range(5):
            info = by_frame.step(policy.allocate(cell.measure(**measurements(by_frame, info, ALL))))[4]
            served += info["served_bits"]
        np.testing.assert_allclose(served, held["served_bits"])


def test_an_average_power_budget_is_kept_from_the_allocations():
    for theirs, ours, *_ in follow("PowerControl", "jtpc", REQUIRED, 40):
        np.testing.assert_allclose(ours.credit_w, theirs.credit_w, rtol=1e-9)


def test_delays_and_losses_follow_from_the_queue_sizes_alone():
    cell = one_user()
    # 2000 bits arrive at frame 0 and 1000 at frame 2. Frame 3 sends 1000, and the other 1000 expire at 5.
    reports = [cell.measure(cqi=[7], queue_bits=[bits]) for bits in (2000, 2000, 3000, 3000, 2000, 1000, 0)]
    assert [one.delay[0] * 1e3 for one in reports] == pytest.approx([0, 1, 2, 3, 4, 3, 0])
    assert [one.head_bits[0] for one in reports] == [2000, 2000, 2000, 2000, 1000, 1000, 0]
    assert reports[-1].total_bits[0] == 2000
    assert reports[-1].level[0] == pytest.approx(1 - 1000 / (3000 + 1000))


def test_a_stack_that_keeps_late_packets_loses_each_of_them_once():
    cell = one_user()
    for frame in range(12):
        report = cell.measure(cqi=[7], queue_bits=[1000], delay_s=[frame * 1e-3], delivered_bits=[0])
    assert report.delay[0] == pytest.approx(0.004)
    assert np.isfinite(cell.observation).all()
    report = cell.measure(cqi=[7], queue_bits=[0], delay_s=[0], delivered_bits=[1000])
    assert (report.level[0], report.total_bits[0]) == pytest.approx((0.5, 1000))


@pytest.mark.parametrize("name", ["Deadline", "LTE"])
def test_packets_that_are_always_late_are_all_lost(name):
    cell = ExternalCell(name, users=4)
    for frame in range(1000):  # the third user has a deadline of 15 ms, and waits for 40 ms
        queue, delay, sent = np.outer(
            [4000 * min(frame + 1, 40), min(frame, 39) * 1e-3, 4000 * (frame > 39)], [0, 0, 1, 0]
        )
        report = cell.measure(cqi=[12] * 4, queue_bits=queue, delay_s=delay, delivered_bits=sent)
    assert report.level[2] < 0.01


@pytest.mark.parametrize("name", ["Elastic", "LTE"])
@pytest.mark.parametrize("policy", ["pf", "random", "learned"])
def test_a_user_who_is_not_ready_gets_nothing_and_keeps_its_buffer(name, policy):
    cell = ExternalCell(name)
    ready = np.arange(cell.scenario.users) > 2
    for _ in range(5):
        report = cell.measure(cqi=4 + ready, queue_bits=8000 + ready, ready=ready, delivered_bits=0 * ready)
    share = baselines.make(policy, cell).allocate(report).share
    assert share[ready].any()
    assert not share[~ready].any()
    assert report.replace(offset_db=0).delay[0] == report.delay[0] == pytest.approx(0.004 * (name == "LTE"))


def test_a_queue_may_be_older_than_the_ring_is_long():
    cell = one_user(deadline_s=None, frames=10)
    for frame in range(400):
        report = cell.measure(cqi=[7], queue_bits=[10 * (frame + 1)])
    assert (report.delay[0], report.head_bits[0]) == pytest.approx((0.399, 10))
    assert cell.measure(cqi=[7], queue_bits=[0]).total_bits[0] == pytest.approx(4000)


def test_a_new_user_starts_afresh():
    cell, policy = ExternalCell("Deadline"), baselines.make("learned", "Deadline")
    given = {"cqi": np.full(16, 9), "queue_bits": np.full(16, 5e4), "delivered_bits": np.full(16, 100)}
    first = cell.measure(**given)
    for _ in range(20):
        cell.measure(**given)
    away = cell.measure(**given, active=np.arange(16) % 2)
    assert not policy.allocate(away).share[::2].any()
    assert not cell.observation.reshape(16, -1)[::2].any()
    back = cell.measure(**given, active=np.ones(16))
    for field in ("throughput", "level", "age_frames", "delay"):
        np.testing.assert_array_equal(getattr(back, field)[::2], getattr(first, field)[::2])
    assert (back.age_frames[1::2] == 22).all()
    cell.reset()
    np.testing.assert_array_equal(cell.measure(**given).throughput, first.throughput)


def test_a_pooling_agent_ignores_empty_ue_slots():
    snr_db = np.linspace(0, 20, 16)
    full, few = ExternalCell("TimeSharing"), ExternalCell("TimeSharing", users=6)
    full.measure(snr_db=snr_db, queue_bits=np.full(16, np.inf), active=np.arange(16) < 6)
    few.measure(snr_db=snr_db[:6], queue_bits=np.full(6, np.inf))
    actions = [baselines.make("learned", cell).act(cell)[:6] for cell in (full, few)]
    np.testing.assert_allclose(*actions, atol=1e-5)


def test_each_form_of_the_channel():
    def rate(**channel):
        return ExternalCell("Deadline").measure(queue_bits=np.zeros(16), active=np.ones(16), **channel).rate

    cqi = np.arange(16)
    bits = [
        0,
        0.1523,
        0.2344,
        0.377,
        0.6016,
        0.877,
        1.1758,
        1.4766,
        1.9141,
        2.4063,
        2.7305,
        3.3223,
        3.9023,
        4.5234,
        5.1152,
        5.5547,
    ]
    np.testing.assert_allclose(rate(cqi=cqi), np.outer(bits, np.full(25, 360e3 * 0.8)))
    np.testing.assert_array_equal(rate(cqi=cqi.tolist()), rate(cqi=np.outer(cqi, np.ones(25))))
    np.testing.assert_array_equal(rate(snr_db=[-np.inf, 6.0] * 8), rate(cqi=[0, 7] * 8))


def test_a_long_queue_of_a_full_buffer_user_is_a_full_buffer_and_a_short_one_is_not():
    report = ExternalCell("Deadline").measure(cqi=np.full(16, 9), queue_bits=[1e6] * 15 + [500])
    assert report.queue[-4:].tolist() == [1e6, np.inf, np.inf, 500]


def test_features_stay_within_their_training_range_in_a_long_run():
    cell = ExternalCell("Deadline", frames=10, features=["age"])
    for _ in range(50):
        cell.measure(cqi=np.full(16, 9), queue_bits=np.ones(16), delivered_bits=np.zeros(16))
    np.testing.assert_allclose(cell.observation, np.log(11) / 10, rtol=1e-5)


GOOD = {"cqi": np.full(16, 9), "queue_bits": np.full(16, 5000.0)}


def with_one(value, base=0.0):
    return np.where(np.arange(16) == 3, value, base)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"cqi": np.ones((25, 16))}, r"cqi has shape \(25, 16\), but it must be .*\(16, 25\) or .*\(16,\)"),
        ({"cqi": with_one(16)}, r"cqi\[3\] is 16; it must be a whole number from 0 to 15"),
        ({"cqi": with_one(-1)}, r"cqi\[3\] is -1"),
        ({"cqi": with_one(7.5)}, r"cqi\[3\] is 7.5"),
        ({"cqi": None}, "either snr_db or cqi"),
        ({"snr_db": np.zeros(16)}, "either snr_db or cqi"),
        ({"cqi": None, "snr_db": with_one(np.nan)}, r"snr_db\[3\] is NaN"),
        ({"cqi": None, "snr_db": with_one(np.inf)}, r"snr_db\[3\] is inf"),
        ({"queue_bits": None}, "queue_bits is None"),
        ({"queue_bits": 5}, r"queue_bits has shape \(\)"),
        ({"queue_bits": ["a"] * 16}, "queue_bits must be an array of real numbers"),
        ({"queue_bits": with_one(np.inf)}, r"queue_bits\[3\] is inf, but .* not a full buffer"),
        ({"resend_bits": with_one(6000)}, r"resend_bits\[3\] is more than queue_bits"),
        ({"active": with_one(2)}, r"active\[3\] is 2; it must be True or False"),
        ({"free": np.ones(16)}, r"free has shape \(16,\)"),
        ({"sent": Allocation(np.ones((16, 25)))}, "sent: infeasible Allocation"),
        ({"sent": np.ones(16)}, "sent: it must be an Allocation"),
        ({"sent": Split([1])}, "sent: a Split needs"),
        *[({name: with_one(np.nan)}, rf"{name}\[3\] is NaN") for name in ALL[1:]],
        *[({name: np.zeros(15)}, rf"{name} has shape \(15,\)") for name in ALL[1:]],
        *[({name: with_one(-1)}, rf"{name}\[3\] is -1") for name in ALL[1:] if not name.endswith("_db")],
    ],
)
def test_a_bad_argument_is_named_and_changes_nothing(bad, message):
    cell, policy = ExternalCell("Deadline", features=list(FEATURES)), baselines.make("pf", "Deadline")
    for _ in range(3):
        policy.allocate(cell.measure(**GOOD))
    twin, report = copy.deepcopy(cell), cell.report
    with pytest.raises(ValueError, match=message):
        cell.measure(**GOOD | bad)
    assert cell.report is report
    for one in (cell, twin):
        one.measure(**GOOD)
    np.testing.assert_array_equal(cell.observation, twin.observation)


def test_any_valid_measurements_give_finite_observations():
    rng = np.random.default_rng(0)
    for name in ("Deadline", "StaleCSI", "Churn"):
        cell = ExternalCell(name, features=list(FEATURES))
        policy, users = baselines.make("learned", cell), cell.scenario.users
        for _ in range(1500):
            given = {
                one: rng.choice([0, 1e-4, 1, 4000, 1e7], users) * rng.random(users).round() for one in ALL
            }
            given |= {one: rng.uniform(-40, 60, users) for one in ALL if one.endswith("_db")}
            given |= {
                "active": rng.random(users) < 0.95,
                "resend_bits": given["queue_bits"] * rng.random(users),
            }
            given = {one: values for one, values in given.items() if one in REQUIRED or rng.random() < 0.5}
            report = cell.measure(**given)
            policy.allocate(report)
            assert np.isfinite(cell.observation).all()
            assert (
                min(
                    report.delay.min(),
                    report.head_bits.min(),
                    report.in_flight_bits.min(),
                    report.level.min(),
                )
                >= 0
            )


def test_only_decisions_on_the_newest_report_count_as_sent():
    cell, policy = ExternalCell("Deadline"), baselines.make("pf", "Deadline")
    given = {"cqi": np.full(16, 15), "queue_bits": [0] * 15 + [np.inf]}
    old = cell.measure(**given)
    policy.allocate(old.replace(queue=0))
    with pytest.warns(UserWarning, match="give measure.. delivered_bits or sent"):
        assert cell.measure(**given).total_bits[-1] == 0
    policy.allocate(old)
    with pytest.warns(UserWarning, match="counts as 0"):
        report = cell.measure(**given)
    policy.allocate(report)
    with warnings.catch_warnings(action="error"):
        assert pickle.loads(pickle.dumps(cell)).measure(**given).total_bits[-1] == pytest.approx(
            25 * 288 * 5.5547
        )
        one = Allocation(np.outer(np.arange(16) == 15, np.arange(25) == 0))
        assert cell.measure(**given, sent=one).total_bits[-1] == pytest.approx(288 * 5.5547)


def test_several_sites_and_a_report_before_any_measurement_are_refused():
    with pytest.raises(ValueError, match="one cell, but MultiCell has sites=7"):
        ExternalCell("MultiCell")
    with pytest.raises(AttributeError, match="call measure"):
        _ = ExternalCell("Deadline").observation


def test_a_model_of_single_users_runs_on_it():
    from stable_baselines3 import PPO

    model, env, cell = (
        PPO("MlpPolicy", agents.make_training_env("Deadline", 1), seed=0),
        CellEnv("Deadline"),
        ExternalCell("Deadline"),
    )
    outside, inside, (_, info) = (
        agents.model_policy(model, cell),
        agents.model_policy(model, env),
        env.reset(seed=0),
    )
    for _ in range(30):
        allocation = outside.allocate(cell.measure(**measurements(env, info, ALL)))
        np.testing.assert_array_equal(allocation.share, inside.allocate(env.report).share)
        info = env.step(allocation)[4]
