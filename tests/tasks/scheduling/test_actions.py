"""The action modes on toy cells, their budgets, and bad actions."""

import copy
import itertools

import numpy as np
import pytest
from toys import MODES, assert_same, blank, make, play, sampler, started, steady, toy

from rrm_env import baselines
from rrm_env.tasks.scheduling.task import SCHEDULING

SNR = [[3, 1], [1, 15]]  # bit/s: [[2, 1], [1, 4]]
SLOTS, WHOLE = {"grain": "slot", "slots": 4}, {"grain": "subchannel"}
BUDGETS = ("equal", "frame", "average", "average-per-user")


def served(env, action):
    return env.step(np.array(action))[4]["served_bits"]


@pytest.mark.parametrize(
    ("mode", "cell", "action", "bits"),
    [
        ("assignment", {}, [0, 1], [2, 4]),
        ("assignment", WHOLE, [1, 1], [0, 5]),
        ("shares", {}, [-0.4, 0.4], [0.3 * 3, 0.7 * 5]),
        ("shares", {}, [1, 1], [1.5, 2.5]),
        ("shares", {}, [-7, 7], [0, 5]),
        ("shares", {}, [-1, -1], [0, 0]),
        ("shares", SLOTS, [-0.4, 0.4], [0.5 * 2, 0.5 + 4]),  # 2.4 and 5.6 of 8 slots
        ("shares", WHOLE, [-0.4, 0.4], [2, 4]),
        ("shares", WHOLE, [-0.6, 0.6], [0, 5]),
        ("weights", {}, [0, 0], [2, 4]),
        ("weights", {}, [np.log(3.9) / 5, 0], [2, 4]),
        ("weights", SLOTS, [np.log(4.1) / 5, 0], [3, 0]),
        ("weights", WHOLE, [0, np.log(2.1) / 5], [0, 5]),
        ("allocation", {}, [-0.5, 1, 0, 1], [0.25 * 2 + 0.5, 0.5 + 0.5 * 4]),
        ("allocation", SLOTS, [-0.4, -1, 0.4, -0.1], [0.25 * 2, 0.75 + 0.5 * 4]),
        ("allocation", WHOLE, [0.2, -0.9, -0.2, 0.9], [2, 4]),
        # Energies of 0.5 and 1 W, of the 2 W allowed; then of 2 and 2 W, which are scaled to fit.
        ("allocation", {"power": "frame"}, [0, -1, -1, 1, -0.5, -1, -1, 0], [0.5 * 2, 4]),
        ("allocation", {"power": "frame"}, [1, -1, -1, 1, 1, -1, -1, 1], [2, 4]),
        # The water level over floors of 1/3 and 1/15 is 1.2.
        ("assignment", {"power": "frame"}, [0, 1], np.log2([1.2 * 3, 1.2 * 15])),
        ("weights", {"power": "frame"}, [0, 0], np.log2([1.2 * 3, 1.2 * 15])),
    ],
)
def test_an_action_on_a_toy_cell(mode, cell, action, bits):
    assert served(toy(SNR, action=mode, cell=cell), action) == pytest.approx(bits)


def test_weights_maximise_the_weighted_rate_over_every_assignment():
    rng = np.random.default_rng(0)
    snr = rng.exponential(10, (20, 3, 4)).astype(np.float32)
    env = toy(snr, cell=WHOLE)
    for rate in np.log2(1 + snr.astype(float)):
        action = rng.uniform(-0.2, 0.2, 3)
        worth = np.exp(5 * action)[:, None] * rate
        best = max(worth[owners, range(4)].sum() for owners in itertools.product(range(3), repeat=4))
        assert np.exp(5 * action) @ served(env, action) == pytest.approx(best)


@pytest.mark.parametrize(("cell", "rest"), [({}, 70), (SLOTS, 50), (WHOLE, 0)])
def test_weights_reallocate_what_a_queue_cannot_fill(cell, rest):
    small = {"traffic": {"kind": "periodic", "period_s": 1, "packet_bits": 30}}
    assert served(started(steady(100, cell=cell, groups=[small, {}])), [1, -1]) == pytest.approx([30, rest])


def test_masks_offer_the_users_with_something_to_send():
    silent = {"traffic": {"kind": "poisson", "rate_bps": 0}}
    env = started(blank(action="assignment", cell={"subchannels": 2}, groups=[silent, {}, silent]))
    assert env.action_masks().tolist() == [False, True, False] * 2
    assert started(blank(action="assignment", groups=[silent, silent])).action_masks().all()
    with pytest.raises(ValueError, match="assignment"):
        started(blank()).action_masks()


@pytest.mark.parametrize("cell", [{}, SLOTS, WHOLE], ids=["fluid", "slot", "subchannel"])
@pytest.mark.parametrize("power", BUDGETS)
@pytest.mark.parametrize("mode", MODES)
def test_no_action_gets_more_time_or_power_than_the_cell_has(mode, power, cell):
    rng = np.random.default_rng(0)

    def greedy(env):
        action = env.action_space.sample()
        return (
            action
            if mode in ("assignment", "user")
            else rng.choice([action, action * 1e30, np.ones_like(action)])
        )

    # Every lit subchannel carries exactly 4.5 bit/s, so the bits measure the time.
    cell = {**cell, "subchannels": 3, "power_w": 2, "power": power}
    link, channel = {"kind": "table", "table": "wimax"}, {"fading": "none", "snr_db": 100}
    for overrides in ({"link": link, "channel": channel}, {}):
        env = started(blank(users=5, frames=30, action=mode, cell=cell, **overrides))
        env.action_space.seed(0)
        record = play(env, greedy)
        spent_w = record["power_w"]
        if power.startswith("average"):
            spent_w = spent_w.cumsum() / np.arange(1, 31)
        assert 0 < spent_w.max() <= 2 * (1 + 1e-12)
        assert record["metrics"]["resource_use"] <= 1 + 1e-12
        assert not overrides or record["served_bits"].sum(axis=1).max() <= 3 * 4.5 * (1 + 1e-12)


@pytest.mark.parametrize(
    ("mode", "action", "message"),
    [
        ("weights", [0, np.nan, 0], r"action\[1\] is NaN"),
        ("shares", [0, 0, np.inf], r"action\[2\] is inf"),
        ("shares", np.float32([0, -np.inf, 0]), r"action\[1\] is -inf"),
        ("allocation", [0] * 5 + [np.nan], r"action\[5\] is NaN"),
        ("weights", [0, 0], r"shape \(2,\).*\(3,\)"),
        ("weights", [[0, 0, 0]], r"shape \(1, 3\)"),
        ("shares", 0.5, r"shape \(\)"),
        ("shares", None, "real numbers"),
        ("shares", ["0", "0", "0"], "real numbers"),
        ("shares", np.zeros(3, complex), "real numbers"),
        ("shares", [0, [0, 0], 0], "real numbers"),
        ("assignment", [0, 3], "a user from 0 to 2"),
        ("assignment", [-1, 0], "a user from 0 to 2"),
        ("assignment", [0.5, 0], "a user from 0 to 2"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(mode, action, message):
    env = make("StaleCSI", users=3, frames=12, action=mode, cell={"subchannels": 2})
    play(env, sampler(env), frames=2)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert_same(*(play(one, sampler(one), seed=None, frames=10) for one in (env, twin)))


@pytest.mark.parametrize("mode", MODES)
def test_any_array_layout_is_taken_and_left_alone(mode):
    env = make("Elastic", frames=3, action=mode)
    env.action_space.seed(0)
    action = np.array(env.action_space.sample())
    frozen = action.copy()
    frozen.flags.writeable = False
    strided = np.repeat(action, 2)[::2].reshape(action.shape)
    forms = [frozen, action.tolist(), action.astype(float), action.astype(">f8"), strided]
    expected = play(env, lambda env: action.copy())
    for form in forms:
        assert_same(play(env, lambda env, form=form: form), expected)
        assert_same(form, action)


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("Deadline", "weights"),
        ("Deadline", "allocation"),
        ("Fairness", "assignment"),
        ("TimeSharing", "shares"),
    ],
)
def test_a_baselines_action_is_exact_where_the_mode_can_express_it(name, mode):
    cell = {"power": "equal", "subchannels": 8}
    env = make(name, frames=30, action=mode, cell=cell, weight_range=50)
    policy = baselines.make("pf", env)
    acted, allocated = play(env, policy.act), play(env, lambda env: policy.allocate(env.report))
    assert policy.act(env) in env.action_space
    np.testing.assert_allclose(acted["served_bits"], allocated["served_bits"], rtol=1e-6)


def test_these_tests_cover_every_mode_of_the_task():
    assert sorted(SCHEDULING.modes) == sorted(MODES)
