"""Dedicated, minimum and maximum shares, lending by slice, and the control delay."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import brentq
from toys import make, play, sampler, started, steady

from rrm_env import Allocation, ExternalCell, Split, load_scenario
from rrm_env.cell.mac.schedulers import SCHEDULERS
from rrm_env.tasks.slicing.ratios import keep_within

GRAINS = {
    "fluid": {},
    "slots": {"grain": "slot", "slots": 100},
    "subchannels": {"grain": "subchannel", "subchannels": 20, "subchannel_hz": 5, "power_w": 20},
}
each_grain = pytest.mark.parametrize("cell", GRAINS.values(), ids=GRAINS)
LIGHT = {"traffic": {"kind": "periodic", "period_s": 1.0, "packet_bits": 10}}


def three_slices(a=(), b=(), c=(), **overrides):
    """The band carries 100 bits a frame. Each slice has one user, by default with a full buffer."""
    groups = [{"name": name, **dict(keys)} for name, keys in zip("abc", (a, b, c), strict=True)]
    return steady(100, groups=groups, **{"action": "slices", "decision_frames": 3, "frames": 12, **overrides})


def bits_a_frame(scenario, decision):
    info = started(scenario).step(decision)[4]
    return info["served_bits"] / info["frames"]


@each_grain
@pytest.mark.parametrize(
    ("a", "b", "parts", "expected"),
    [
        ({"min_share": 0.4}, {}, [0.1, 0.6, 0.3], [40, 40, 20]),
        ({"dedicated_share": 0.4}, {}, [0.0, 0.5, 0.5], [40, 30, 30]),
        ({"max_share": 0.4}, {}, [0.7, 0.2, 0.1], [40, 40, 20]),
        ({"max_share": 0.4}, {}, [1.0, 0.0, 0.0], [40, 0, 0]),
        ({"min_share": 0.5}, {"max_share": 0.2}, [0.0, 0.9, 0.1], [50, 20, 30]),
        ({"min_share": 0.4}, {}, [0.1, 0.2, 0.1], [40, 20, 10]),
        ({"min_share": 0.6}, {}, [0.1, 0.3, 0.3], [60, 20, 20]),
        ({"min_share": 0.3}, {"min_share": 0.2}, [0.0, 0.0, 0.0], [30, 20, 0]),
        ({"min_share": 0.1, "max_share": 0.5}, {}, [0.2, 0.3, 0.1], [20, 30, 10]),
    ],
)
def test_a_split_is_kept_within_the_minimum_and_the_maximum(cell, a, b, parts, expected):
    assert bits_a_frame(three_slices(a, b, cell=cell), Split(parts)) == pytest.approx(expected)


def test_the_limited_parts_are_those_that_a_root_finder_gives():
    rng = np.random.default_rng(0)
    for _ in range(500):
        least = rng.dirichlet(np.ones(6))[:5] * (rng.random(5) < 0.6)
        most = least + rng.random(5) * (1 - least) * rng.choice([0.2, 1])
        asked = rng.dirichlet(np.full(5, 0.5)) * rng.choice([0.6, 1])
        wanted = max(asked.sum(), min(asked.clip(least, most).sum(), 1))
        total = np.clip(wanted, least.sum() + 1e-12, most.sum() - 1e-12)
        log_factor = brentq(
            lambda x, *own: np.clip(np.exp(x) * own[0], *own[1:3]).sum() - own[3],
            -200,
            200,
            (asked, least, most, total),
        )
        keep_within(least, most, parts := asked[None].copy())
        assert parts[0] == pytest.approx(np.clip(np.exp(log_factor) * asked, least, most), abs=1e-8)


@each_grain
@pytest.mark.parametrize("scheduler", SCHEDULERS)
@pytest.mark.parametrize(
    ("a", "b", "lend", "expected"),
    [
        ({}, {}, True, 90),  # a uses 10 of its 50
        ({"lend": False}, {}, True, 50),
        ({"lend": True}, {}, False, 70),  # the 20 that no slice owns stay unused
        ({"min_share": 0.5}, {}, True, 90),
        ({"dedicated_share": 0.3, "min_share": 0.5}, {}, True, 70),
        ({"dedicated_share": 0.05}, {}, True, 90),
        ({}, {"max_share": 0.6}, True, 60),
        ({}, {"lend": False}, True, 90),  # a slice that does not lend may still borrow
    ],
)
def test_a_busy_slice_borrows_what_the_ratios_allow(cell, scheduler, a, b, lend, expected):
    scenario = three_slices(
        LIGHT | a, b, {"users": 0}, cell=cell, slicing={"lend": lend, "scheduler": scheduler}
    )
    assert bits_a_frame(scenario, Split([0.5, 0.3, 0.0])) == pytest.approx([10, expected])


def test_what_one_slice_may_not_borrow_goes_to_the_next():
    scenario = three_slices(LIGHT, {"max_share": 0.2}, slicing={"lend": True})
    # b and c take turns at being first. In two frames of three, b is, and takes 10 more bits.
    assert bits_a_frame(scenario, Split([0.8, 0.1, 0.1])) == pytest.approx([10, 50 / 3, 220 / 3])


@pytest.mark.parametrize("mode", ["slices", "split"])
def test_no_action_breaks_a_ratio_in_any_frame(mode):
    groups = {"embb": {"max_share": 0.5}, "urllc": {"dedicated_share": 0.1, "min_share": 0.25}}
    groups["mmtc"] = {"traffic": {"rate_bps": 1e7, "rate_max_bps": 1e7}}
    groups["urllc"]["traffic"] = {"rate_bps": 1e5}  # so that it often has all its subchannels to spare
    busy = {"stay": {"away_s": 0.01}, "slicing": {"lend": True, "control_delay_frames": 2}}
    env, seen = make("Slicing", action=mode, groups=groups, decision_frames=1, frames=300, **busy), []
    act = sampler(env)
    env.reset(seed=0)
    for _ in range(300):
        env.step(act(env))
        seen.append(25 * np.array([env.report.slices.share, env.report.slices.use]))
    share, use = np.round(seen).transpose(1, 0, 2)
    assert share[:, 1].min() == 7  # 6.25 subchannels, rounded up
    assert use[:, 0].max() == 12  # 12.5, rounded down
    assert (use[:, 0] + use[:, 2]).max() == 25 - 3


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"embb": {"min_share": 20}}, "embb.min_share: .* for 20%, give 0.2"),
        ({"embb": {"dedicated_share": 0.4, "min_share": 0.2}}, "dedicated_share <= min_share <= max_share"),
        ({"embb": {"min_share": 0.6}, "urllc": {"dedicated_share": 0.6}}, "sum to 1.2"),
        ({"embb": {"min_share": 0.5}, "urllc": {"min_share": 0.5}}, "steps of 1/25.* round up to 1.04"),
        ({"embb": {"min_share": 0.5, "max_share": 0.5}}, "no share from 0.5 to 0.5.*steps of 1/25"),
        ({"mmtc": {"max_share": 0.01}}, "steps of 1/25"),
    ],
)
def test_ratios_that_cannot_be_met_are_refused(groups, message):
    with pytest.raises(ValueError, match=message):
        load_scenario("Slicing", groups=groups)


def test_ratios_that_would_change_nothing_are_pointed_out():
    with pytest.raises(ValueError, match="min_share is for a slice"):
        load_scenario("Deadline", groups={"voice": {"min_share": 0.2}})
    with pytest.warns(UserWarning, match="set slicing.lend=true"):
        load_scenario("Slicing", groups={"urllc": {"dedicated_share": 0.1, "min_share": 0.2}})


@pytest.mark.parametrize("delay", [0, 1, 3, 4, 7, 20])
@pytest.mark.parametrize("penalty", [None, lambda info, report: np.zeros(1)])
def test_a_split_takes_effect_after_the_control_delay(delay, penalty):
    splits = np.random.default_rng(1).dirichlet(np.ones(3), 4)
    by_frame = np.vstack([np.full((delay, 3), 1 / 3), splits.repeat(3, axis=0)])[:12]
    env = started(three_slices(slicing={"control_delay_frames": delay}, penalty=penalty))
    for _ in range(2):  # the second episode inherits no split
        served = [env.step(Split(parts))[4]["served_bits"] for parts in splits]
        np.testing.assert_allclose(served, 100 * by_frame.reshape(4, 3, 3).sum(axis=1))
        env.reset()


def test_a_split_stays_on_its_way_during_an_allocation_and_in_a_copy():
    env = started(three_slices(slicing={"control_delay_frames": 2}))
    env.step(Split([1, 0, 0], frames=1))
    assert env.step(Allocation([[0], [0], [1]]))[4]["served_bits"].tolist() == [0, 0, 100]
    assert copy.deepcopy(env).step(Split([0, 1, 0]))[4]["served_bits"].tolist() == [200, 100, 0]


def test_delay_and_ratios_are_the_same_in_a_batch():
    keys = {"frames": 100, "slicing": {"control_delay_frames": 30}, "groups": {"mmtc": {"min_share": 0.3}}}
    actions = np.random.default_rng(0).uniform(-1, 1, (5, 3, 3))
    cells = gym.make_vec("rrm_env/Slicing-v0", 3, threads=2, **keys)
    together = play(cells, lambda env: actions[env.report.frame // 20])["served_bits"]
    alone = play(make("Slicing", **keys), lambda env: actions[env.report.frame // 20, 2], seed=2)
    np.testing.assert_array_equal(together[:, 2], alone["served_bits"])


def test_an_external_cell_counts_the_share_that_is_in_effect():
    cell = ExternalCell(three_slices(a={"max_share": 0.5}, slicing={"control_delay_frames": 1}))
    seen = {"snr_db": [0, 0, 0], "queue_bits": [np.inf] * 3}
    cell.measure(**seen)
    shares = [cell.measure(**seen, sent=Split([0.8, 0.2, 0])).slices.share for _ in range(2)]
    np.testing.assert_allclose(shares, [[1 / 3] * 3, [0.5, 0.5, 0]])
