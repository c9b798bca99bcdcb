"""The baselines of energy saving, against queueing theory and cases that are worked out by hand."""

import numpy as np
import pytest
from toys import expert, play, started, steady

from rrm_env import baselines, load_scenario, seeds
from rrm_env.study import run_episodes

SLEEPS = {"micro": (55, 0, 0), "light": (25, 6, 90), "deep": (1, 50, 1000)}  # power, ms, and extra energy


def m_g_1(depth, threshold, rate, service):
    """The mean delay in ms and the mean power of an M/G/1 queue under an N-policy with a set-up time."""
    (power, setup, extra), load, n = SLEEPS[depth], rate * service, threshold
    vacation = (n * (n - 1) / rate + 2 * n * setup + rate * setup**2) / (2 * (n + rate * setup))
    delay = service + rate * service**2 / (2 * (1 - load)) + vacation
    return delay, load * 280 + (1 - load) * (power + extra * rate / (n + rate * setup))


def cell(traffic, frames, decision_frames=1, utility=(), **energy):
    """The band carries 1,000 bits a frame."""
    return steady(
        1e6,
        frames=frames,
        action="sleep",
        decision_frames=decision_frames,
        cell={"frame_s": 1e-3, "grain": "subchannel"},
        traffic=traffic,
        utility=dict(utility),
        energy={"reference_set": 1, "sync_period_s": 0, **energy},
    )


def script(*arrivals):
    """Traffic of 1,000 bits in each of these frames."""

    def model(scenario, rng):
        bits = iter(np.isin(np.arange(4096), arrivals) * 1000.0)
        return lambda frames: np.fromiter(bits, float, frames)

    return {"model": model}


def record(scenario, name, **parameters):
    env = started(scenario)
    return play(env, expert(name, env, **parameters), watch=["sleep"])


@pytest.mark.parametrize("threshold", [1, 3])
@pytest.mark.parametrize("depth", SLEEPS)
def test_the_n_policy_has_the_delay_and_the_power_of_the_m_g_1_queue(depth, threshold):
    """With 64,000 files, the standard errors are below 0.5%."""
    files = {"kind": "files", "rate_bps": 200e3, "file_bits": 10e3, "packet_bits": 10e3, "buffer_bits": 1e6}
    scenario = cell(files, frames=25_000)
    policy = baselines.make("n-policy", scenario, depth=depth, threshold=threshold)
    metrics = run_episodes(scenario, policy, range(128)).metrics
    measured = 1e3 * metrics["delay_mean_s"].mean(), metrics["energy"].mean()
    assert measured == pytest.approx(m_g_1(depth, threshold, rate=1 / 50, service=10), rel=0.02)


def test_the_timer_goes_deeper_with_idle_time_and_wakes_on_demand():
    played = record(cell(script(0, 30), 90), "sleep-timer", light_s=0.004, deep_s=0.02)
    # `sleep` is the state before each frame.
    assert played["sleep"][:82].tolist() == [0] * 6 + [1] * 16 + [2] * 58 + [0] * 2
    assert np.flatnonzero(played["served_bits"]).tolist() == [0, 80]


@pytest.mark.parametrize(("deadline_s", "deepest"), [(0.004, 0), (0.03, 1), (0.2, 2)])
@pytest.mark.parametrize("decision_frames", [1, 5])
def test_just_in_time_sleeps_as_deeply_as_the_deadline_allows_and_loses_nothing(
    deadline_s, deepest, decision_frames
):
    traffic = {"kind": "poisson", "rate_bps": 5e3, "packet_bits": 200, "deadline_s": deadline_s}
    played = record(cell(traffic, 2000, decision_frames, price=0.004), "just-in-time")
    assert played["sleep"].max() == deepest
    assert played["metrics"]["loss"] == 0
    assert played["served_bits"].sum() > 5000


def test_just_in_time_wakes_from_deep_sleep_before_a_periodic_packet_comes():
    """The deadline is far shorter than the wake-up, so only the period makes deep sleep possible."""
    traffic = {"kind": "periodic", "period_s": 0.2, "packet_bits": 1000, "deadline_s": 0.01}
    metrics = record(cell(traffic, 4000, price=0.004), "just-in-time")["metrics"]
    assert metrics["loss"] == 0
    assert metrics["deep_sleep"] > 0.9


def test_just_in_time_does_not_sleep_if_energy_is_free():
    assert not record(load_scenario("Energy", frames=500, energy={"price": 0}), "just-in-time")["sleep"].any()


def test_the_tuned_baselines_rank_as_the_manual_says():
    scenario, names = load_scenario("Energy"), ["just-in-time", "sleep-timer", "n-policy", "always-on"]
    rewards = [
        run_episodes(scenario, baselines.make(name, scenario), seeds.for_validation(16)).reward.mean()
        for name in names
    ]
    assert rewards == sorted(rewards, reverse=True)
    assert baselines.names(scenario) == ["random", *names[-1:], *names[1:3], names[0], "learned"]


@pytest.mark.parametrize("name", ["Deadline", "Churn"])
def test_the_shipped_agent_puts_any_scenario_to_sleep(name):
    """These have another `weight_range`, which means nothing here, and their own agents never sleep."""
    groups = {"Deadline": {"best-effort": {"users": 0}}, "Churn": {"download": {"users": 0}}}[name]
    scenario = load_scenario(
        name, action="sleep", load=0.05, frames=300, groups=groups, energy={"price": 0.004}
    )
    assert run_episodes(scenario, baselines.make("learned", scenario), [0]).metrics["light_sleep"] > 0.1
    env = started(scenario)
    assert baselines.make("learned", env).act(env) in env.action_space
