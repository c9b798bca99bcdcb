import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from grid import sinr, true_gains, wrapped_distances

from rrm_env import CellEnv, Trace, VectorCellEnv, baselines, load_scenario
from rrm_env.cell.report import site_state
from rrm_env.envs.batch import Batch
from rrm_env.tasks.base.interference_credit import InterferenceCredit
from rrm_env.tasks.base.task import observer_of
from rrm_env.world.hexagons import site_positions

EQUAL_W, GAP = 40 / 12, 10**0.3


def played(frames=20, **overrides):
    env = CellEnv("MultiCell", **overrides)
    observation, info = env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(frames):
        observation, _, _, _, info = env.step(env.action_space.sample())
    return env, observation, info


def test_the_reward_is_the_sum_over_all_users_of_the_log_of_their_average_throughput():
    env, average = CellEnv("MultiCell"), np.ones((7, 10))
    env.reset(seed=0)
    for _ in range(30):
        _, reward, _, _, info = env.step(np.zeros(84))
        average += (info["served_bits"] / 1e3 - average) / 100
        assert info["site_reward"] == pytest.approx(np.log(average + 1e-6).sum(axis=1))
        assert reward == pytest.approx(np.log(average + 1e-6).sum())


def test_the_power_action_sets_amplitudes_and_serves_the_best_weighted_rate():
    env, _, _ = played()
    action, report = np.random.default_rng(0).uniform(-1.3, 1.3, (7, 12)), env.report
    action[0] = -0.5
    watts = EQUAL_W * (1 + action.clip(-1, 1)) ** 2
    watts *= np.minimum(40 / watts.sum(axis=1, keepdims=True), 1)
    best = (np.log1p(report.snr * watts[:, None] / GAP) / report.throughput[..., None]).argmax(axis=1)
    info = env.step(action)[4]
    assert info["subchannel_power_w"] == pytest.approx(watts)
    assert watts[0].sum() == pytest.approx(10)
    share = env._batch.simulator.grants.share
    assert (share == (best[:, None] == np.arange(10)[:, None]) * (watts[:, None] > 0)).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["pf", "reuse-3", "sfr"])
def test_the_default_action_expresses_equal_power_and_frequency_reuse_exactly(name):
    acting, allocating = CellEnv("MultiCell"), CellEnv("MultiCell")
    policy = baselines.make(name, acting)
    acting.reset(seed=0)
    allocating.reset(seed=0)
    for _ in range(20):
        assert (action := policy.act(acting)) in acting.action_space
        assert acting.step(action)[1] == pytest.approx(
            allocating.step(policy.allocate(allocating.report))[1], rel=1e-5
        )


def test_the_features_are_what_their_definitions_say():
    env, observation, info = played(observation="full", network={"neighbours": 6})
    report, sent_w, rows = env.report, info["subchannel_power_w"], observation.reshape(7, 12, -1)
    seen = dict(zip(env.feature_names, np.moveaxis(rows, 2, 0), strict=False))
    weights, noise = 1 / report.throughput[..., None], 1 + report.interference

    def values(sinr):
        return weights * np.log2(1 + sinr / GAP)

    def shown(value):
        return value / (value + values(report.snr * EQUAL_W).max(axis=1).mean(axis=1, keepdims=True))

    best = values(report.snr * EQUAL_W)
    expected = {
        "power": np.sqrt(sent_w / EQUAL_W) - 1,
        "site_power": np.tile(sent_w.sum(axis=1, keepdims=True) / 40, 12),
        "value": shown(best.max(axis=1)),
        "value_low": shown(values(report.snr * EQUAL_W / 8).max(axis=1)),
        "value_high": shown(values(report.snr * EQUAL_W * 4).max(axis=1)),
        "value_alone": shown(values(report.snr * noise * EQUAL_W).max(axis=1)),
        "sinr": np.log10(np.take_along_axis(report.snr, best.argmax(axis=1)[:, None], 1)[:, 0] * EQUAL_W) / 6,
    }
    watts = np.maximum(sent_w, EQUAL_W / 8)[:, None]
    chosen = values(report.snr * watts).argmax(axis=1)[:, None]
    harm = np.zeros((2, 7, 7, 12))  # at two powers, to site i, from site j
    for i, d in np.ndindex(7, 6):
        j = wrapped_distances(site_positions(7)[i] + site_positions(7)[d + 1], 7).argmin()
        gain, signal = site_state(report).gains[i, d], report.snr * noise * watts
        rest = noise - gain * sent_w[j]
        for level, own_w in enumerate((EQUAL_W, EQUAL_W / 8)):
            loss = values(signal / rest.clip(min=1)) - values(signal / (rest.clip(min=1) + gain * own_w))
            harm[level, i, j] = np.take_along_axis(loss, chosen, 1)[i, 0]
    order = np.argsort(-(harm[0] + harm[0].swapaxes(0, 1)), axis=1)
    i, n = np.indices((7, 12))
    for rank in range(3):
        j = order[:, rank]
        expected |= {
            f"harm_to_{rank + 1}": shown(harm[0, j, i, n]),
            f"harm_to_low_{rank + 1}": shown(harm[1, j, i, n]),
            f"harm_from_{rank + 1}": shown(harm[0, i, j, n]),
            f"power_{rank + 1}": expected["power"][j, n],
            f"value_{rank + 1}": shown(best.max(axis=1)[j, n]),
        }
    assert list(expected) == list(CellEnv("MultiCell").feature_names)
    for name, value in expected.items():
        assert seen[name] == pytest.approx(value, abs=2e-4), name
    assert rows[..., -10:] == pytest.approx(
        np.stack([shown(one) for one in best.swapaxes(0, 1)], axis=2), abs=1e-5
    )


def test_a_site_observes_neither_the_true_gains_nor_the_users_of_distant_sites():
    env, observation, _ = played(sites=19)
    report, observer = env.report, observer_of(env.scenario)
    assert (observer.of_report(report).ravel() == observation).all()
    known = site_state(report)
    known.true_snr[:], known.true_cross[:] = np.nan, np.nan
    assert (observer.of_report(report).ravel() == observation).all()
    report._state.users["throughput"][7:] *= 3
    report._state.snr[7:] *= 5
    known.received[7:], known.gains[7:], known.sent_w[7:] = 0, 0, 0
    changed = (observer.of_report(report) != observation.reshape(19, -1)).any(axis=1)
    assert changed.tolist() == [False] + [True] * 18


@pytest.mark.parametrize("sites", [7, 19])
def test_the_interference_price_is_what_the_adjacent_sites_would_have_gained_in_silence(sites):
    batch = Batch(load_scenario("MultiCell", sites=sites, users=4), credit=InterferenceCredit)
    batch.reset([0])
    rng, adjacent = np.random.default_rng(0), np.isclose(wrapped_distances(site_positions(sites), sites), 1)
    for _ in range(3):
        report = batch.simulator.report(batched=True)
        batch.step(rng.uniform(-1.2, 1, (sites, 12)))
        (share, power), gains = batch.simulator.grants, true_gains(report)

        def values(sent_w, share=share, power=power, gains=gains, report=report):
            rates = share * np.log2(1 + sinr(gains, sent_w, power) / GAP) * 720e3 * 0.8
            return (rates / (report.throughput[..., None] + 1)).sum(axis=1)

        sent_w = (share * power).sum(axis=1)
        silent = [values(sent_w * (np.arange(sites) != i)[:, None]) - values(sent_w) for i in range(sites)]
        assert batch.row_rewards.values == pytest.approx(values(sent_w), rel=1e-5)
        assert batch.row_rewards.prices == pytest.approx(
            np.einsum("ijn,ij->in", silent, adjacent), rel=1e-2, abs=1e-3
        )
        assert batch.row_rewards.prices.sum() > 1


@pytest.mark.parametrize("action", ["power", "weights", "user"])
def test_a_batch_on_two_threads_gives_what_single_environments_give(action):
    overrides = {
        "action": action,
        "frames": 20,
        "users": 3,
        "randomize": {"users": [2, 3], "snr_db": [-9, 9]},
    }
    batch, singles = (
        VectorCellEnv("MultiCell", 3, threads=2, **overrides),
        [CellEnv("MultiCell", **overrides) for _ in range(3)],
    )
    observations, drawn = batch.reset(seed=7)
    for b, env in enumerate(singles):
        observation, info = env.reset(seed=7 + b)
        assert (observation == observations[b]).all()
        assert env.report.active.sum(axis=1).tolist() == [info["users"]] * 7 == [drawn["users"][b]] * 7
    for _ in range(20):
        actions = batch.action_space.sample()
        observations, rewards, _, _, infos = batch.step(actions)
        for b, env in enumerate(singles):
            observation, reward, _, _, info = env.step(actions[b])
            assert (observation == observations[b]).all()
            assert reward == rewards[b]
            assert all(np.array_equal(info[name], infos[name][b]) for name in info.keys() - {"metrics"})
            assert (batch.report.of_network(b).interference == env.report.interference).all()
    assert info["metrics"] == {name: infos["metrics"][name][2] for name in info["metrics"]}


def test_a_random_snr_offset_scales_the_interference_too():
    plain, _, _ = played(0)
    louder, _, _ = played(0, randomize={"snr_db": [10, 10]})
    assert true_gains(louder.report) == pytest.approx(10 * true_gains(plain.report), rel=1e-6)
    assert louder.report.interference == pytest.approx(10 * plain.report.interference, rel=1e-5)


def test_the_gains_do_not_depend_on_the_actions():
    first, second = CellEnv("MultiCell"), CellEnv("MultiCell")
    first.reset(seed=2)
    second.reset(seed=2)
    for _ in range(40):
        first.step(np.zeros(84))
        second.step(second.action_space.sample())
    assert (true_gains(first.report) == true_gains(second.report)).all()
    assert not np.allclose(first.report.interference, second.report.interference)


def test_the_metrics_cover_all_users_and_the_mean_site():
    env, bits, watts, sinrs = CellEnv("MultiCell", frames=50), 0, 0, []
    env.reset(seed=0)
    for _ in range(50):
        info = env.step(env.action_space.sample())[4]
        bits, watts = bits + info["served_bits"], watts + info["subchannel_power_w"].sum() / 7 / 50
        sinrs += list(10 * np.log10(info["sinr"][info["sinr"] > 0]))
    rates, metrics = bits.ravel() / 0.05, info["metrics"]
    assert metrics["throughput_bps"] == pytest.approx(rates.sum() / 7)
    assert metrics["throughput_p5_bps"] == pytest.approx(np.percentile(rates, 5))
    assert metrics["jain"] == pytest.approx(rates.mean() ** 2 / (rates**2).mean())
    assert metrics["mean_power_w"] == pytest.approx(watts)
    assert [metrics["sinr_p5_db"], metrics["sinr_median_db"]] == pytest.approx(
        np.percentile(sinrs, [5, 50]), abs=0.2
    )


def test_own_functions_see_each_site_as_a_cell():
    def loudest(report):
        return np.log1p(report.interference.max(axis=1))

    plain, _, _ = played(3)
    _, observation, info = played(
        3,
        features=["value", loudest],
        reward=lambda utilities: utilities.min(),
        penalty=lambda info, report: info["power_w"],
    )
    assert observation.reshape(7, 12, 2)[..., 1] == pytest.approx(loudest(plain.report))
    assert info["site_reward"] == pytest.approx(
        info["utility"].min(axis=1) - info["subchannel_power_w"].sum(axis=1)
    )
    assert info["penalty"] == pytest.approx(7 * info["power_w"])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_with_the_same_episode(clone):
    env, _, _ = played(5)
    other = clone(env)
    for _ in range(30):
        action = env.action_space.sample()
        ours, theirs = env.step(action), other.step(action)
        assert (ours[0] == theirs[0]).all()
        assert ours[1] == theirs[1]


def test_a_policy_acts_on_gymnasiums_own_vector():
    envs = gym.make_vec("rrm_env/MultiCell-v0", 2, vectorization_mode="sync")
    ours = gym.make_vec("rrm_env/MultiCell-v0", 2)
    envs.reset(seed=0)
    ours.reset(seed=0)
    policy = baselines.make("wmmse", ours, schedules=1)
    assert policy.act(envs).shape == (2, 84)
    assert (policy.act(envs) == policy.act(ours)).all()


def test_the_interference_of_one_site_is_zero():
    env = CellEnv("Deadline")
    env.reset(seed=0)
    assert (env.report.sites, env.report.interference.shape, env.report.interference.any()) == (
        1,
        (16, 25),
        False,
    )


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("MultiCell", {"sites": 8}, "sites must be 1, 7 or 19"),
        ("MultiCell", {"sites": 1}, "for one site, also give action='weights'"),
        ("MultiCell", {"cell": {"power": "equal"}}, "set cell.power='frame'"),
        ("MultiCell", {"users": 8000}, "must be at most 4,194,304, but 7 sites with 8,000 users"),
        (
            "MultiCell",
            {"trace": Trace(np.zeros((9, 1)), 1e-3)},
            "a channel log gives the channels of one cell",
        ),
        ("MultiCell", {"channel": {"model": print}}, "channel.model gives the channels of one cell"),
        ("MultiCell", {"reward": "max-min"}, "does not add up over sites"),
        ("MultiCell", {"network": {"site_distance_m": 60}}, "site_distance_m at least 70"),
        ("MultiCell", {"features": ["rate"]}, "unknown feature 'rate'"),
        ("TimeSharing", {"sites": 7}, "several sites need distances"),
        ("Deadline", {"network": {"coupling": 0}}, "also give sites=7"),
    ],
)
def test_what_does_not_go_with_several_sites_says_so(name, overrides, message):
    with pytest.raises(ValueError, match=message):
        CellEnv(name, **overrides)


def test_too_many_networks_are_refused_and_there_is_no_bound():
    with pytest.raises(ValueError, match=r"60,000 network.* of 7 sites"):
        VectorCellEnv("MultiCell", 60_000)
    assert baselines.bound("MultiCell", [0]) is None
    assert baselines.bound(load_scenario("Deadline", sites=7), [0]) is None
