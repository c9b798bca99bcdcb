"""What an Allocation may ask for, and the power budgets."""

import copy

import numpy as np
import pytest
from toys import assert_same, blank, everything, nothing, play, sampler, started, toy

from rrm_env import Allocation

SPLIT = [[1, 0], [0, 1]]
FAULTS = [
    ({}, [[1, 0]], None, r"share has shape \(1, 2\)"),
    ({}, SPLIT, [1, 1], r"power has shape \(2,\)"),
    ({}, [[1, 0], [0, np.nan]], None, r"share\[1, 1\] is nan"),
    ({}, [[1, 0], [np.inf, 0]], None, r"share\[1, 0\] is inf"),
    ({}, [[1, -0.1], [0, 1]], None, r"share\[0, 1\] is -0.1"),
    ({}, [[1, 0.6], [0, 0.5]], None, "subchannel 1 sum to 1.1"),
    ({"grain": "slot", "slots": 4}, [[0.25, 0], [0.3, 0]], None, "whole slots"),
    ({"grain": "subchannel"}, [[0.5, 0], [0.5, 0]], None, "whole subchannels"),
    ({}, SPLIT, [[0.9, 0], [0, 0.1]], "equal"),
    ({"power": "frame"}, SPLIT, [[np.nan, 0], [0, 0]], r"power\[0, 0\] is nan"),
    ({"power": "frame"}, SPLIT, [[0, -1], [0, 0]], r"power\[0, 1\] is -1"),
    ({"power": "frame"}, SPLIT, [[0.6, 0], [0, 0.5]], "spends 1.1 W.*allows 1 W"),
    ({"power": "average"}, SPLIT, [[90, 0], [0, 9]], "spends 99 W"),
    ({"power": "average-per-user"}, SPLIT, [[0, 0], [0, 9]], "user 1 spends 9 W"),
]


@pytest.mark.parametrize(("cell", "share", "power", "message"), FAULTS)
def test_an_infeasible_allocation_is_named_and_changes_nothing(cell, share, power, message):
    traffic = {"kind": "poisson", "rate_bps": 1, "packet_bits": 1}
    env = started(blank(users=2, frames=8, cell={"subchannels": 2, **cell}, traffic=traffic))
    env.step(Allocation(SPLIT))
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=message):
        env.step(Allocation(share, power))
    assert_same(*(play(one, sampler(one), seed=None, frames=7) for one in (env, twin)))


@pytest.mark.parametrize("share", ["all", [[1], [1, 2]], [[1j]], None])
def test_an_allocation_holds_real_numbers(share):
    with pytest.raises(ValueError, match="real numbers"):
        Allocation(share)


def test_rounding_is_forgiven_but_earns_nothing():
    env = toy([[1]], cell={"power": "frame"})
    info = env.step(Allocation([[1 + 4e-7]], [[1 + 4e-7]]))[4]
    assert (info["served_bits"].item(), info["power_w"]) == pytest.approx((1, 1), rel=1e-12)


def test_the_callers_arrays_are_left_alone():
    share, power = np.array([[1 + 4e-7]]), np.array([[1 + 4e-7]])
    toy([[1]], cell={"power": "frame"}).step(Allocation(share, power))
    assert share.item() == power.item() == 1 + 4e-7


@pytest.mark.parametrize(("power", "credit_w"), [("frame", 1), ("average", 3)])
def test_only_an_average_budget_saves_up(power, credit_w):
    env = toy([[1]], cell={"power": power})
    play(env, nothing, frames=2)
    assert env.report.credit_w == credit_w
    with pytest.raises(ValueError, match="budget"):
        env.step(Allocation([[1]], [[credit_w + 0.01]]))
    assert env.step(Allocation([[1]], [[credit_w]]))[1] == pytest.approx(np.log2(1 + credit_w))
    assert env.report.credit_w == pytest.approx(1)


def test_a_user_cannot_spend_anothers_credit():
    env = toy([[2], [2]], cell={"power": "average-per-user"})
    _, reward, _, _, info = env.step(everything(env))  # equal power would be 1 W; the user has 0.5
    assert (reward, info["power_w"]) == pytest.approx((1, 0.5))
    assert env.report.credit_w == pytest.approx([0.5, 1])
