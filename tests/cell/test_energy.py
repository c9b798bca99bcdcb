"""The power model of TR 38.864, in scenarios that never sleep."""

import numpy as np
import pytest
from toys import expert, make, nothing, play, started, steady

from rrm_env import Allocation, CellEnv, load_scenario, parallel_env, study
from rrm_env.agents import make_training_env
from rrm_env.agents.environments.signals import why_plain


def cell(energy=(), **keys):
    """One user with a full buffer, on four subchannels of 1.8 MHz."""
    return started(
        steady(
            1.8e6,
            cell={"frame_s": 1e-3, "subchannels": 4, **keys},
            energy={"reference_set": 1, "sync_period_s": 0, **dict(energy)},
        )
    )


def energy_of(env, share, power=None):
    return env.step(Allocation(np.array([share], float), power))[4]["energy"]


@pytest.mark.parametrize(
    ("category", "reference_set", "idle", "full"),
    [(1, 1, 55, 280), (1, 2, 50, 200), (2, 1, 5.5, 32), (2, 2, 5, 26)],
)
def test_an_idle_and_a_full_frame_take_the_powers_of_the_table(category, reference_set, idle, full):
    env = cell({"category": category, "reference_set": reference_set})
    assert [energy_of(env, [part] * 4) for part in (0, 1)] == pytest.approx([idle, full])


@pytest.mark.parametrize("grain", ["fluid", "subchannel"])
def test_half_the_band_keeps_the_static_part(grain):
    assert energy_of(cell(grain=grain), [1, 1, 0, 0]) == pytest.approx(212.5)


def test_the_rest_of_a_frame_is_micro_sleep():
    assert energy_of(cell(), [0.5] * 4) == pytest.approx((280 + 55) / 2)


def test_half_the_power_density_counts_as_half_the_band():
    assert energy_of(cell(power="frame"), [1] * 4, np.full((1, 4), 0.125)) == pytest.approx(212.5)


def test_energy_is_power_times_milliseconds():
    assert energy_of(cell(frame_s=0.005), [1] * 4) == pytest.approx(5 * 280)


def test_synchronisation_signals_take_their_band_for_a_frame_and_share_it_with_data():
    env = cell({"sync_period_s": 0.003})  # 3.6 MHz is half the band
    assert [env.step(nothing(env))[4]["energy"] for _ in range(6)] == pytest.approx([212.5, 55, 55] * 2)
    assert energy_of(env, [1] * 4) == pytest.approx(280)


@pytest.mark.parametrize("frame_s", [0.001, 0.003, 0.005, 1])
def test_the_signals_take_the_same_mean_power_whatever_the_frame_is(frame_s):
    env = cell({"sync_period_s": 0.02}, frame_s=frame_s)
    energy = np.mean([env.step(nothing(env))[4]["energy"] for _ in range(140)])
    assert energy / (1e3 * frame_s) == pytest.approx(55 + (212.5 - 55) / 20)


@pytest.mark.parametrize(
    ("name", "policy"), [("Deadline", "pf"), ("LTE", "pf"), ("MultiCell", "pf"), ("Slicing", "nvs")]
)
def test_any_scenario_counts_energy_and_only_its_price_changes_the_reward(name, policy):
    envs = [make(name, frames=40, **keys) for keys in ({}, {"energy": {}}, {"energy": {"price": 0.5}})]
    plain, counted, priced = (play(env, expert(policy, env)) for env in envs)
    sites, metrics = envs[0].scenario.sites, counted["metrics"]
    np.testing.assert_array_equal(plain["reward"], counted["reward"])
    assert "energy" not in plain["metrics"]
    assert 50 < metrics["energy"] <= 200 + 1e-9
    assert (plain["reward"] - priced["reward"]).mean() == pytest.approx(0.5 * sites * metrics["energy"])
    frame_ms = 1e3 * envs[0].scenario.cell.frame_s
    assert metrics["bits_per_energy"] == pytest.approx(
        metrics["throughput_bps"] * frame_ms / 1e3 / metrics["energy"]
    )


def test_a_rollout_and_a_cost_function_get_each_frames_energy():
    episode = study.rollout("Energy", "sleep-timer", frames=300, cost=lambda info, report: info["energy"])
    assert episode.energy.shape == (300,)
    assert episode.energy.mean() == pytest.approx(episode.metrics["energy"]) == episode.metrics["cost"]


def test_a_sites_difference_reward_includes_the_price():
    def rewards(price):
        env = parallel_env("MultiCell", "own-less-harm", energy={"price": price})
        env.reset(seed=0)
        _, rewards, *_, infos = env.step(
            {agent: np.zeros(env.action_space(agent).shape) for agent in env.agents}
        )
        return np.array([[rewards[agent], infos[agent]["energy"]] for agent in env.agents]).T

    (free, energy), (priced, _) = rewards(0), rewards(0.01)
    np.testing.assert_allclose(free - priced, 0.01 * energy, rtol=1e-6)


def test_no_learning_signal_silently_leaves_the_price_out():
    scenario = load_scenario("Deadline", energy={"price": 0.01})
    assert "price of energy" in why_plain("gain", scenario)
    with pytest.raises(ValueError, match=r"energy\.price=0"):
        make_training_env(scenario, 1, levels=3)


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("Energy", {"energy": {"price": -1}}, "energy.price: must be greater than or equal to 0"),
        ("Energy", {"energy": {"category": 3}}, "energy.category: must be less than or equal to 2"),
        ("Energy", {"energy": {"prize": 1}}, "did you mean 'price'"),
        ("Energy", {"energy": None}, "needs the table energy"),
        ("Energy", {"energy": True}, "energy: must be a table"),
        ("Energy", {"reward": "gain"}, "needs reward='sum'"),
        ("Energy", {"observation": "full"}, "has no observation='full'"),
        ("LTE", {"action": "sleep"}, "would go on sending while the cell sleeps"),
        ("Deadline", {"energy": {"scheduler": "pf"}}, "also give action='sleep'"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(name, overrides, message):
    with pytest.raises(ValueError, match=message):
        CellEnv(name, **overrides)
