"""What the agent sees of the cell, in cases that are worked out by hand."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from toys import LINEAR, started, steady

from rrm_env import CellEnv, ExternalCell, baselines
from rrm_env.cell.report import task_state_of
from rrm_env.tasks.energy.observer import FEATURES

SEND, HOLD, LIGHT, DEEP = range(4)


def burst(bits, **traffic):
    """A user who gets these bits for frame 0, in packets of 1,000, and no more."""

    def model(scenario, rng):
        left = iter([bits])
        return lambda frames: np.array([next(left, 0.0) for _ in range(frames)])

    return {"traffic": {"model": model, "packet_bits": 1000, **traffic}}


def cell(*groups, **overrides):
    """The band carries 1,000 bits a frame, and a step is 5 frames."""
    return started(
        steady(
            1e6,
            action="sleep",
            cell={"frame_s": 1e-3},
            groups=list(groups),
            energy={"price": 0.01},
            **overrides,
        )
    )


def seen(env, observation):
    return dict(zip(env.feature_names, observation.tolist(), strict=True))


@pytest.mark.parametrize(("second_s", "slack"), [(0.09, 30 - 4), (0.04, 40 - 4 - 20)])
def test_the_slack_is_that_of_sending_the_earliest_deadline_first(second_s, slack):
    env = cell(burst(20_000, deadline_s=second_s), burst(4000, deadline_s=0.03), burst(7000))
    (status,) = task_state_of(env.report)
    assert (status["slack"], status["work"], status["packets"]) == pytest.approx((slack, 31, 31))
    features = seen(env, env.step(LIGHT)[0])
    assert features["slack"] == pytest.approx(math.tanh((slack - 5) / 50), abs=1e-6)
    assert features["backlog"] == pytest.approx(31 / 36, abs=1e-6)
    assert [features[name] for name in ("light_sleep", "deep_sleep", "waking", "sending")] == [1, 0, 0, 0]
    assert features["wake_time"] == pytest.approx(6 / 50, abs=1e-6)
    assert features["sync_time"] == pytest.approx(math.tanh(15 / 100), abs=1e-6)


@pytest.mark.parametrize(("wait", "lost"), [(26, 0), (27, 1000)])
def test_a_packet_is_lost_exactly_if_the_cell_waits_for_longer_than_the_slack(wait, lost):
    env = cell(burst(4000, deadline_s=0.03), decision_frames=1)
    assert task_state_of(env.report)["slack"] == pytest.approx([26])
    assert sum(
        env.step(action)[4]["dropped_bits"][0] for action in [HOLD] * wait + [SEND] * 9
    ) == pytest.approx(lost)


def test_the_period_announces_the_next_packet():
    traffic = {"kind": "periodic", "period_s": 0.04, "packet_bits": 2000, "deadline_s": 0.01}
    env = cell({"traffic": traffic}, decision_frames=1)
    while not env.step(SEND)[4]["arrived_bits"].any():
        pass
    for _ in range(9):
        env.step(SEND)
    (status,) = task_state_of(env.report)  # ten frames after the packet came
    assert (status["next_arrival"], status["slack_ahead"], status["load"]) == pytest.approx((30, 38, 2 / 40))
    assert status["slack"] > 1e6


def test_the_waiting_cost_is_the_utility_that_a_waiting_user_misses():
    utility = {**LINEAR, "of": "mean", "unit_bps": 500e3, "target": 1, "weight": 0.5}
    env = cell(burst(50_000) | {"utility": utility})
    observation, _, _, _, info = env.step(HOLD)
    assert task_state_of(env.report)["waiting_cost"] == pytest.approx(-info["utility"]) == [0.5]
    assert seen(env, observation)["waiting_cost"] == pytest.approx(0.5 / (0.5 + 0.01 * 50), abs=1e-6)


def test_features_can_be_chosen_in_any_order():
    whole, some = CellEnv("Energy"), CellEnv("Energy", features=["slack_ahead", "sync_time"])
    for env in (whole, some):
        env.reset(seed=2)
    all_of_them = seen(whole, whole.step(HOLD)[0])
    assert some.step(HOLD)[0].tolist() == [all_of_them["slack_ahead"], all_of_them["sync_time"]]


def test_an_external_cell_follows_the_sleep_and_leads_to_the_same_actions():
    env, outside = CellEnv("Energy", decision_frames=1), ExternalCell("Energy", decision_frames=1)
    policy, info, actions = baselines.make("just-in-time", env), {}, []
    env.reset(seed=2)
    for _ in range(1000):
        report, watts = env.report, env.scenario.cell.equal_power_w
        with np.errstate(divide="ignore"):
            snr_db, mean_snr_db = 10 * np.log10(report.snr * watts), 10 * np.log10(report.mean_snr * watts)
        measured = outside.measure(
            snr_db=snr_db, mean_snr_db=mean_snr_db, queue_bits=report.queue, active=report.active,
            delivered_bits=info.get("served_bits"), dropped_bits=info.get("dropped_bits"),
            sent=actions[-1][0] if actions else None,
        )  # fmt: skip
        assert (measured.sleep, measured.wake_s) == (report.sleep, report.wake_s)
        actions.append((policy.act(outside), policy.act(env)))
        info = env.step(actions[-1][0])[4]
    assert len({ours for _, ours in actions}) >= 3
    assert np.mean([theirs == ours for theirs, ours in actions]) > 0.99


def test_the_manual_describes_every_feature():
    page = (
        (Path(__file__).parents[3] / "docs/energy.md")
        .read_text()
        .split("## Observations")[1]
        .split("\n## ")[0]
    )
    assert re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|(.*?)\|", page, re.MULTILINE))) == list(FEATURES)
