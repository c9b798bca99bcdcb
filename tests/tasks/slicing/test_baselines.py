"""The rules that divide the band, against their formulas."""

import numpy as np
import pytest
from toys import started, steady

from rrm_env import baselines, load_scenario, study
from rrm_env.study.tuning import as_toml, tune


def cell(*bits_a_frame, **overrides):
    """The band carries 100 bits a frame. Each slice has one user, and a load of None is a full buffer."""
    groups = [
        {"name": name, "traffic": {"kind": "periodic", "period_s": 1.0, "packet_bits": bits} if bits else {}}
        for name, bits in zip("abc", bits_a_frame, strict=False)
    ]
    groups = [{**group, "users": 1} for group in groups]
    return started(steady(100, groups=groups, action="slices", decision_frames=10, frames=3000, **overrides))


def parts_after(first, name, env, **parameters):
    """The rule's split after one step under the split `first`."""
    policy = baselines.make(name, env, **parameters)
    policy.allocate(env.report)
    env.step(2 * np.array(first) - 1)
    return policy.allocate(env.report).parts


def test_the_fixed_rules():
    np.testing.assert_allclose(parts_after([1, 0, 0], "equal-split", cell(10, 20, None)), 1 / 3)
    bias = {"a": np.log(5), "c": np.log(2)}
    np.testing.assert_allclose(
        parts_after([1, 0, 0], "static-split", cell(10, 20, None), bias=bias), [5 / 8, 1 / 8, 2 / 8]
    )


def test_demand_split_follows_the_offered_load_and_its_reserve():
    np.testing.assert_allclose(parts_after([0.5, 0.5], "demand-split", cell(10, 30)), [0.25, 0.75])
    np.testing.assert_allclose(
        parts_after([0.5, 0.5], "demand-split", cell(10, 30), reserve={"a": 0.1}, power=2), [4 / 13, 9 / 13]
    )


def test_backlog_split_follows_use_and_backlog():
    """Slice b had 10 of its 30 bits a frame, so 200 wait beside the next 30. Slice a has only its next 10."""
    claims = np.array([0.1 + 2 * 10 / 1000, 0.1 + 2 * 230 / 1000])
    np.testing.assert_allclose(
        parts_after([0.9, 0.1], "backlog-split", cell(10, 30), gain=2), claims / claims.sum()
    )


def with_deadlines(*slices):
    """Each slice is its bits a frame and its deadline in frames."""
    traffic = [
        {"kind": "periodic", "period_s": 1.0, "packet_bits": bits, "deadline_s": s} for bits, s in slices
    ]
    groups = [{"name": name, "users": 1, "traffic": one} for name, one in zip("abc", traffic, strict=False)]
    return started(steady(100, groups=groups, action="slices", decision_frames=10, frames=100))


PLAIN = {"reserve": 0.05, "margin": 2, "gain": 3, "floor": 0.01, "keep": 1, "catch_up": 0.5, "urgency": 0.2}


@pytest.mark.parametrize("flexibility", [0.001, 0.5])
def test_margin_split_reserves_for_the_strictest_slice_and_shares_what_is_spare(flexibility):
    """Slice a had 11 of its 30 bits a frame, so 220 wait. The longest wait so far was 6 frames."""
    env = with_deadlines((30, 50), (10, 5))
    parts = parts_after([0.11, 0.89], "margin-split", env, flexibility=flexibility, **PLAIN)
    need = np.array([0.01 + 0.11 + 0.5 * 220 / 1000 + 0.2 * 6 / 50, 0.05 + 2 * 0.1 + 3 * 10 / 1000])
    give = need * [1, flexibility]
    np.testing.assert_allclose(parts, need + (1 - need.sum()) * give / give.sum(), rtol=1e-5)


def test_under_overload_margin_split_keeps_the_reserve_and_cuts_the_others():
    env = with_deadlines((400, 50), (10, 5), (400, 50))
    parts = parts_after([0.4, 0.2, 0.4], "margin-split", env, flexibility=0.001, **PLAIN)
    np.testing.assert_allclose(parts, [0.36, 0.28, 0.36], atol=1e-3)


def test_margin_split_needs_no_deadlines_and_no_users_in_a_slice():
    np.testing.assert_allclose(parts_after([0.5, 0.5], "margin-split", cell(None, None)), 0.5)
    scenario = load_scenario("Slicing", frames=60, groups={"urllc": {"users": 0}})
    env = started(scenario)
    assert baselines.make("margin-split", env).allocate(env.report).parts[1] == 0


def test_margin_split_clearly_beats_backlog_split():
    rewards = study.bench("Slicing", "margin-split", episodes=30, reference="backlog-split", quiet=True)
    assert rewards[0].difference_low > 0


def test_pf_split_favours_the_slice_that_had_less():
    claims = 1 / (np.array([0.8, 0.2]) + 0.1)
    np.testing.assert_allclose(parts_after([0.8, 0.2], "pf-split", cell(None, None)), claims / claims.sum())


def frames_won(env, **parameters):
    policy, won = baselines.make("nvs", env, **parameters), []
    for _ in range(3000):
        split = policy.allocate(env.report)
        won.append(split.parts)
        env.step(split)
    assert np.isin(won, (0, 1)).all()
    return np.mean(won, axis=0)


@pytest.mark.parametrize("reserved", [(0.5, 0.3, 0.2), (0.1, 0.1, 0.8), (0.37, 0.58, 0.05)])
@pytest.mark.parametrize("smoothing", [0.01, 0.001])
def test_saturated_slices_under_nvs_converge_to_their_reserved_shares(reserved, smoothing):
    """The winner's average is at most its reserved share, so none passes that by more than `smoothing`.

    The share of T frames differs from the mean of the average by at most 2 / T.
    """
    bias = dict(zip("abc", np.log(reserved), strict=True))
    won = frames_won(cell(None, None, None), bias=bias, smoothing=smoothing)
    assert won.sum() == pytest.approx(1)
    assert (won - reserved).max() <= smoothing + 2 / 3000


def test_nvs_gives_no_frame_to_a_slice_without_data():
    silent = {"c": {"traffic": {"kind": "poisson", "rate_bps": 0}}}
    idle = load_scenario(cell(None, None, None).scenario, groups=silent)
    np.testing.assert_allclose(frames_won(started(idle), bias={"a": np.log(3)}), [0.75, 0.25, 0], atol=0.005)


def test_an_unknown_slice_is_named():
    with pytest.raises(ValueError, match=r"bias: .*urlc.*urllc"):
        baselines.make("static-split", "Slicing", bias={"urlc": 1})
    with pytest.raises(ValueError, match=r"reserve: .*emb.*embb"):
        baselines.make(
            "demand-split", load_scenario("Slicing", baselines={"demand-split": {"reserve": {"emb": 1}}})
        )


def test_a_benchmark_marks_what_decides_more_often_than_an_agent():
    results = study.bench("Slicing", ["static-split", "nvs", "pf"], episodes=2, frames=60)
    assert {row.policy: row.metrics["decision_frames"] for row in results.rows} == {
        "static-split": 20,
        "nvs": 1,
        "pf": 1,
    }
    assert "Slicing: nvs, pf decided more often than an agent may" in str(results)
    assert "urllc SLA miss %" in str(results)


def test_tuning_never_makes_a_reference_of_what_decides_in_every_frame():
    scenario = load_scenario("Slicing", frames=200, stay={"away_s": 0.05, "stay_s": 0.1})
    slow, fast = tune(scenario, ["mlwdf", "static-split"], episodes=1, trials=1)
    assert (slow.name, fast.name) == ("static-split", "mlwdf")
    assert fast.reward > slow.reward
    assert "reference" not in as_toml([fast], "a command")
