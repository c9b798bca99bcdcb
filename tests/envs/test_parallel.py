import copy
import subprocess
import sys

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec

import rrm_env
from rrm_env import CellEnv, baselines, parallel_env


@pytest.mark.filterwarnings("error", "ignore:reset ignores an unknown option 'options'")
@pytest.mark.parametrize(
    "overrides",
    [{}, {"sites": 19, "agent_reward": "own"}, {"action": "user", "agent_reward": "own-less-harm"}],
)
def test_pettingzoos_api_and_seed_tests_pass(overrides):
    parallel_api_test(parallel_env("MultiCell", frames=30, **overrides), num_cycles=70)
    parallel_seed_test(lambda: parallel_env("MultiCell", frames=30, **overrides))


@pytest.mark.filterwarnings("ignore")
def test_it_converts_to_an_aec_environment(capsys):
    api_test(parallel_to_aec(parallel_env(frames=10)), num_cycles=20)
    assert "Passed API test" in capsys.readouterr().out


@pytest.mark.parametrize(("name", "overrides"), [("MultiCell", {}), ("Churn", {"sites": 7})])
def test_the_agents_play_the_episode_of_the_central_environment(name, overrides):
    central = CellEnv(name, frames=30, **overrides)
    envs = [parallel_env(name, kind, frames=30, **overrides) for kind in ("network", "own")]
    central.reset(seed=4)
    for env in envs:
        env.reset(seed=4)
    for _ in range(30):
        action = central.action_space.sample()
        observation, reward, _, ended, info = central.step(action)
        actions = dict(zip(envs[0].agents, action.reshape(7, -1), strict=True))
        (seen, shared, _, truncated, infos), (_, own, *_) = (env.step(actions) for env in envs)
        assert (np.concatenate(list(seen.values())) == observation).all()
        assert (envs[0].state() == observation).all()
        assert list(shared.values()) == [reward] * 7
        assert list(own.values()) == info["site_reward"].tolist()
        assert (infos["site_3"]["served_bits"] == info["served_bits"][3]).all()
        assert set(truncated.values()) == {ended}
    assert (envs[0].agents, infos["site_0"]["metrics"]) == ([], info["metrics"])
    with pytest.raises(ResetNeeded, match="the episode is over"):
        envs[0].step({})


def test_own_less_harm_is_the_weighted_rate_less_the_harm_and_the_penalty():
    env = parallel_env(agent_reward="own-less-harm", penalty=lambda info, report: 0.01 * info["power_w"])
    env.reset(seed=0)
    for _ in range(5):
        average = env.report.throughput
        _, rewards, _, _, infos = env.step({name: env.action_space(name).sample() for name in env.agents})
        bits, harm, watts = (
            np.array([info[key] for info in infos.values()]) for key in ("served_bits", "harm", "power_w")
        )
        assert list(rewards.values()) == pytest.approx(
            (1e3 * bits / average).sum(axis=1) - harm - 0.01 * watts, abs=1e-3
        )
        assert (harm > 0).all()


def test_a_user_whose_queue_is_emptied_anyway_is_not_harmed():
    light = {"kind": "periodic", "rate_bps": 1e3, "packet_bits": 1, "period_s": 1e-3}
    env = parallel_env(traffic=light, users=2, channel={"fading": "none"})
    env.reset(seed=0)
    for _ in range(3):
        average = env.report.throughput
        infos = env.step(dict.fromkeys(env.agents, np.zeros(12)))[4].values()
    assert [info["harm"] for info in infos] == [0] * 7
    assert [info["value"] for info in infos] == pytest.approx((1e3 / average).sum(axis=1), rel=1e-4)


def test_starved_users_do_not_blow_the_reward_up():
    env = parallel_env(agent_reward="own-less-harm", utility={"initial": 0})
    env.reset(seed=0)
    rewards = env.step(dict.fromkeys(env.agents, np.zeros(12)))[1]
    assert 0 < np.abs(list(rewards.values())).max() < 100 * 10 * 20  # the cap x users x bits per symbol


def test_own_less_harm_follows_what_a_site_adds_to_the_networks_lasting_reward():
    env = parallel_env(agent_reward="own-less-harm")
    env.reset(seed=1)
    equal = dict.fromkeys(env.agents, np.zeros(12))
    for _ in range(150):
        env.step(equal)
    steps = [copy.deepcopy(env).step(equal | {"site_2": np.full(12, level)}) for level in (0.0, -0.7, -1.0)]
    own = np.array([step[1]["site_2"] for step in steps])
    network = 100 * np.array([sum(info["site_reward"] for info in step[4].values()) for step in steps])
    assert np.diff(own) == pytest.approx(np.diff(network), rel=0.1)


def test_a_baseline_steps_it_with_an_allocation_or_actions():
    env, central = parallel_env(), CellEnv("MultiCell")
    env.reset(seed=0)
    central.reset(seed=0)
    policy = baselines.make("sfr", env)
    assert (
        env.step(policy.allocate(env.report))[1]["site_0"] == central.step(policy.allocate(central.report))[1]
    )
    assert env.step(policy.act(env))[1]["site_0"] == central.step(policy.act(central))[1]
    assert env.neighbours["site_0"] == [f"site_{site}" for site in range(1, 7)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"site_2": np.zeros(11)}, r"site_2: the action has shape \(11,\)"),
        ({"site_6": np.full(12, np.nan)}, r"site_6: action\[0\] is NaN"),
        ({"site_7": np.zeros(12)}, "unknown agent 'site_7'"),
        ({"site_1": None}, "site_1 has no action"),
    ],
)
def test_a_bad_action_names_its_agent_and_changes_nothing(change, message):
    env = parallel_env()
    env.reset(seed=0)
    actions = dict.fromkeys(env.agents, np.zeros(12)) | change
    with pytest.raises(ValueError, match=message):
        env.step({name: action for name, action in actions.items() if action is not None})
    assert env.report.frame == 0


def test_bad_arguments_say_what_is_wrong():
    with pytest.raises(ValueError, match="Deadline has one site"):
        parallel_env("Deadline")
    with pytest.raises(ValueError, match="unknown agent_reward 'harm'"):
        parallel_env(agent_reward="harm")
    with pytest.raises(ValueError, match="say nothing of a reward function"):
        parallel_env(agent_reward="own-less-harm", reward=min)
    with pytest.raises(ValueError, match="unknown agent 'site_9'"):
        parallel_env().action_space("site_9")


def test_without_pettingzoo_only_the_parallel_environment_is_missing():
    program = "import sys; sys.modules['pettingzoo'] = None; import rrm_env; rrm_env.parallel_env()"
    error = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "parallel_env needs PettingZoo; install it with" in error.splitlines()[-1]
    assert "parallel_env" in rrm_env.__all__


@pytest.mark.parametrize("kind", ["observation_space", "action_space"])
def test_seeding_one_agents_space_leaves_the_others_alone(kind):
    env = parallel_env("MultiCell", frames=30)
    first, second = (getattr(env, kind)(agent) for agent in env.possible_agents[:2])
    first.seed(1)
    second.seed(1)
    np.testing.assert_array_equal(first.sample(), second.sample())
