"""Falling asleep, waking, and what each costs."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_sb3_env
from toys import assert_same, everything, expert, make, play, sampler, started, steady

from rrm_env import load_scenario
from rrm_env.cell.mac.schedulers import SCHEDULERS

SEND, HOLD, LIGHT, DEEP = range(4)


def cell(sync_period_s=0, frame_s=1e-3, **energy):
    """A packet of 1,000 bits arrives in every millisecond, and the band carries 1,000 of them in one."""
    return started(
        steady(
            1e9,
            action="sleep",
            decision_frames=1,
            cell={"frame_s": frame_s, "grain": "subchannel"},
            traffic={"kind": "periodic", "period_s": 1e-3, "packet_bits": 1000},
            energy={"reference_set": 1, "sync_period_s": sync_period_s, **energy},
        )
    )


def run(env, actions):
    """Each frame's energy, and the packets that it delivered."""
    infos = [env.step(action)[4] for action in actions]
    return [info["energy"] for info in infos], [info["served_bits"].sum() / 1000 for info in infos]


@pytest.mark.parametrize(("action", "power", "frames", "extra"), [(LIGHT, 25, 6, 90), (DEEP, 1, 50, 1000)])
def test_a_sleeping_cell_sends_nothing_until_its_wake_up_is_over(action, power, frames, extra):
    env = cell()
    asleep = run(env, [action] * 3)
    assert (env.report.sleep, env.report.wake_s) == (action - 1, pytest.approx(frames * 1e-3))
    waking = run(env, [SEND] * frames)
    assert (env.report.sleep, env.report.wake_s) == (0, 0)
    assert asleep == ([power] * 3, [0] * 3)
    assert (sum(waking[0]), sum(waking[1])) == (pytest.approx(frames * power + extra), 0)
    assert run(env, [SEND]) == ([280], [3 + frames + 1])


def test_holding_keeps_the_data_and_the_cell_ready():
    assert run(cell(), [HOLD, HOLD, SEND]) == ([55, 55, 280], [0, 0, 3])


def test_a_wake_up_cannot_be_stopped_and_deep_sleep_does_not_become_light():
    energy, _ = run(cell(), [LIGHT, DEEP, LIGHT, HOLD, *[DEEP] * 49, LIGHT])
    assert energy == pytest.approx([25, 1, 1, *[21] * 50, 25])


def test_a_transition_takes_whole_frames_and_keeps_its_energy():
    energy, served = run(cell(frame_s=0.004), [LIGHT, SEND, SEND, SEND])
    assert energy == pytest.approx([100, 145, 145, 4 * 280])
    assert served[2] == 0 < served[3]


def test_category_2_takes_640_ms_to_leave_light_sleep():
    energy, served = run(cell(category=2), [LIGHT, *[SEND] * 641])
    assert (sum(energy[:-1]), sum(served[:-1]), served[-1]) == (pytest.approx(641 * 2.1 + 1088), 0, 642)


@pytest.mark.parametrize(
    ("period", "between"),
    [
        (160, 159 + 1000),
        (51, 50 + 1000),
        (50, 49 * 25 + 90),
        (20, 19 * 25 + 90),
        (7, 6 * 25 + 90),
        (6, 5 * 55),
    ],
)
def test_the_cell_wakes_for_its_synchronisation_signals_and_sleeps_as_deeply_as_they_allow(period, between):
    energy, served = run(cell(period * 1e-3), [DEEP] * 3 * period)
    by_period = np.reshape(energy, (3, period))
    np.testing.assert_allclose(by_period[:, 0], 55 + 225 * (0.4 + 0.6 * 3.6e6 / 1e9))
    np.testing.assert_allclose(by_period[:, 1:].sum(axis=1), between)
    assert not any(served)


def test_an_allocation_wakes_the_cell_and_is_void_until_then():
    env = cell()
    env.step(LIGHT)
    assert run(env, [everything(env)] * 7)[1] == [0] * 6 + [8]


def test_energy_is_the_time_in_each_state_times_its_power_plus_the_transitions():
    """It is counted here from the reports and the radiated power alone."""
    env, rng = make("Energy", decision_frames=1, frames=3200 + 1), np.random.default_rng(0)
    env.reset(seed=2)
    frames, wake_ups, sending, total, gaps = np.zeros(3), np.zeros(3), [], 0.0, [0]
    for frame, action in enumerate(rng.choice(4, 321, p=[0.6, 0.1, 0.2, 0.1]).repeat(10)[:3201]):
        before = env.report.sleep
        _, reward, _, _, info = env.step(action)
        depth, load = max(before, env.report.sleep), info["power_w"] / 80
        frames[depth] += 1
        wake_ups[depth] += depth > env.report.sleep
        if load or frame % 160 == 0:
            sending.append(max(load, 0.2 * (frame % 160 == 0)))
            gaps.append(0)
        else:
            gaps[-1] += 1
        total += info["energy"]
        assert reward == pytest.approx(info["utility"].sum() - 0.004 * info["energy"])
    for_sending = sum(150 * (0.4 + 0.6 * load) for load in sending)
    assert min(*wake_ups[1:], len(sending) - 21) > 5
    assert total == pytest.approx(frames @ [50, 25, 1] + wake_ups @ [0, 90, 1000] + for_sending)
    metrics = info["metrics"]
    assert metrics["energy"] == pytest.approx(total / 3201)
    times = [metrics[f"{depth}_sleep"] * 3201 for depth in ("micro", "light", "deep")]
    assert times == pytest.approx(frames - [len(sending), 0, 0])
    # Even with foresight, a gap costs the least of the states whose transitions fit in it.
    least = sum(min(50 * g, 25 * g + 90 if g >= 6 else np.inf, g + 1000 if g >= 50 else np.inf) for g in gaps)
    assert total > least + for_sending + 50 * len(sending)


@pytest.mark.parametrize("scheduler", SCHEDULERS)
@pytest.mark.parametrize("name", ["Energy", "Deadline", "Bursty"])
def test_a_cell_that_always_sends_is_the_named_scheduler(name, scheduler):
    scenario = load_scenario(
        name, frames=400, action="sleep", decision_frames=1, energy={"scheduler": scheduler}
    )
    env = started(scenario.model_copy(update={"baselines": {}}))
    named, baseline = play(env, lambda env: SEND, seed=7), play(env, expert(scheduler, env), seed=7)
    assert named["served_bits"].any()
    np.testing.assert_allclose(named["served_bits"], baseline["served_bits"], atol=1e-6)


def test_a_sleeping_site_does_not_interfere():
    def sinr(others):
        env = make("Energy", sites=7, traffic="full", utility={"of": "mean"}, stay=None)
        env.reset(seed=0)
        info = env.step([SEND, *[others] * 6])[4]
        assert info["subchannel_power_w"][1:].any() == (others == SEND)
        return np.median(info["sinr"][0])

    assert sinr(DEEP) > 1.2 * sinr(SEND)


@pytest.mark.filterwarnings("error")
def test_both_checkers_pass():
    check_env(gym.make("rrm_env/Energy-v0", render_mode="rgb_array").unwrapped)
    check_sb3_env(gym.make("rrm_env/Energy-v0"))


@pytest.mark.parametrize(
    ("action", "message"),
    [(4, "is 4.0; it must be a choice .* from 0 to 3"), (-1, "is -1"), (1.5, "is 1.5"), (np.nan, "is NaN"),
     ([0, 1], r"has shape \(2,\)"), ("deep", "the action"), (None, "the action")],
)  # fmt: skip
def test_a_bad_action_is_explained_and_changes_nothing(action, message):
    env, twin = (started(load_scenario("Energy", frames=200), seed=2) for _ in range(2))
    for one in (env, twin):
        one.step(LIGHT)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert_same(*(play(one, sampler(one), seed=None) for one in (env, twin)))
