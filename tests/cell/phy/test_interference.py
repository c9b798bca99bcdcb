import numpy as np
import pytest
from grid import interference, random_allocation, sinr, true_gains

from rrm_env import Allocation, CellEnv, baselines, load_scenario
from rrm_env.cell.metrics import sinr_counts, sinr_of_bin
from rrm_env.cell.simulator import Simulator
from rrm_env.world.streams import Streams
from rrm_env.world.world import World

SMALL = {"users": 4, "cell": {"subchannels": 6}, "channel": {"speed_mps": 20.0}}


@pytest.mark.parametrize("sites", [7, 19])
@pytest.mark.parametrize("grain", ["subchannel", "fluid"])
@pytest.mark.parametrize("profile", ["TDL-C", "flat"])
def test_bits_and_sinrs_match_plain_numpy(sites, grain, profile):
    env = CellEnv(
        "MultiCell",
        sites=sites,
        users=4,
        cell={"grain": grain},
        channel={"profile": profile, "speed_mps": 20.0},
    )
    env.reset(seed=0)
    rng, seen = np.random.default_rng(0), []
    for _ in range(40):
        gains, (share, power) = true_gains(env.report), random_allocation(rng, env.scenario)
        info = env.step(Allocation(share, power))[4]
        sent_w = (share * power).sum(axis=1)
        expected = sinr(gains, sent_w, power)
        bits = (share * np.log2(1 + expected / 10**0.3)).sum(axis=2) * 720e3 * 0.8 * 1e-3
        assert info["served_bits"] == pytest.approx(bits, rel=1e-5)
        assert info["subchannel_power_w"] == pytest.approx(sent_w)
        assert info["sinr"] * share.sum(axis=1) == pytest.approx((share * expected).sum(axis=1), rel=1e-5)
        seen.append((10 * np.log10(expected).clip(-2, 6).ravel(), share.ravel()))
    values, weights = np.concatenate(seen, axis=1)
    counts = np.histogram(values, sinr_of_bin(np.arange(322) - 0.5), weights=weights)[0]
    assert np.abs(sinr_counts(env._batch.simulator)[0] - counts).sum() < 1e-3 * counts.sum()


def test_an_idle_subchannel_and_a_grant_to_an_empty_queue_interfere_with_nobody():
    quiet = {"users": 1, "traffic": {"kind": "poisson", "rate_bps": 0.0}}
    env = CellEnv("MultiCell", groups={"users": {"users": 1}, "quiet": quiet})
    env.reset(seed=0)
    share = np.zeros((7, 2, 12))
    share[0, 0], share[1:, 1, 4:8], share[3, 0, 8:] = 1, 1, 1
    alone = true_gains(env.report)[0, 0, 0] * 40 / 12
    measured = env.step(Allocation(share))[4]["sinr"][0]
    assert measured[:8] == pytest.approx(alone[:8], rel=1e-6)
    assert (measured[8:] < 0.999 * alone[8:]).all()


@pytest.mark.parametrize(("delay", "period"), [(0, 1), (1, 1), (3, 1), (4, 5)])
def test_a_report_holds_the_interference_of_the_frame_before_its_measurement(delay, period):
    env = CellEnv("MultiCell", feedback={"delay_frames": delay, "period_frames": period}, **SMALL)
    env.reset(seed=1)
    rng, signals, received = np.random.default_rng(0), [], []
    for frame in range(40):
        report, (share, power) = env.report, random_allocation(rng, env.scenario)
        gains = true_gains(report)
        signals.append(np.einsum("iikn->ikn", gains))
        if (measured := frame - frame % period - delay) > 0:
            assert report.interference == pytest.approx(received[measured - 1], rel=1e-5)
            assert report.snr == pytest.approx(signals[measured] / (1 + received[measured - 1]), rel=1e-5)
        received.append(interference(gains, (share * power).sum(axis=1)))
        env.step(Allocation(share, power))


def test_the_first_report_is_that_of_equal_power():
    env = CellEnv("MultiCell", channel={"fading": "none"})
    env.reset(seed=0)
    report = env.report
    assert report.interference == pytest.approx(
        interference(true_gains(report), np.full((7, 12), 40 / 12)), rel=1e-5
    )
    assert report.mean_snr == pytest.approx(report.snr[..., 0], rel=1e-5)


def replaying(scenario, streams):
    """A one-cell channel model with the gains that one site has from itself."""
    world = World(scenario.model_copy(update={"feedback": type(scenario.feedback)(), "frames": 1024}))
    world.reset([streams])
    frames = []
    for _ in range(1024):
        frames.append(world.now.snr[0].copy())
        world.advance()

    def model(scenario, rng):
        left = iter(frames)
        return lambda count: np.array([next(left) for _ in range(count)])

    return model


@pytest.mark.parametrize(
    ("name", "policy"),
    [
        ("MultiCell", "pf"),
        ("MultiCell", "gradient"),
        ("Deadline", "pf"),
        ("StaleCSI", "pf"),
        ("Churn", "pf"),
    ],
)
def test_without_cross_gains_each_site_is_a_single_cell(name, policy):
    network = load_scenario(name, sites=7, network={"coupling": 0.0}, action="weights", frames=120)
    env, rewards, bits = CellEnv(network), [], []
    env.reset(seed=5)
    scheduler = baselines.make(policy, network)
    for _ in range(network.frames):
        info = env.step(scheduler.allocate(env.report))[4]
        rewards.append(info["site_reward"])
        bits.append(info["served_bits"])
    for site in (0, 4):
        streams = Streams(5, 0, site)
        cell = Simulator(load_scenario(network, sites=1, channel={"model": replaying(network, streams)}))
        cell.reset([streams])
        scheduler = baselines.make(policy, cell.scenario)
        for frame in range(network.frames):
            allocation = scheduler.allocate(cell.report(batched=True))
            cell.accept(allocation)
            cell.world.draw_ahead()
            cell.run_frame.on_thread[0]()
            assert cell.results.reward[0] == pytest.approx(rewards[frame][site], rel=1e-9)
            assert cell.results.per_user[0, 1] == pytest.approx(bits[frame][site], rel=1e-9)
    assert np.sum(bits) > 0


def test_a_cqi_is_the_sinr_rounded_down_to_an_mcs():
    exact, rounded = (
        CellEnv("MultiCell", link={"kind": "table"}, feedback={"cqi": cqi}) for cqi in (False, True)
    )
    exact.reset(seed=0)
    rounded.reset(seed=0)
    lowest = np.append(0, 10 ** (exact.scenario.link.mcs_table()[0] / 10))
    expected = lowest[np.searchsorted(lowest, exact.report.snr * 40 / 12) - 1]
    assert rounded.report.snr * 40 / 12 == pytest.approx(expected, rel=1e-5)
    assert len(np.unique(expected)) > 10


def test_interference_that_no_report_foresaw_makes_blocks_fail():
    def bler(neighbours_flash):
        env = CellEnv(
            "MultiCell",
            frames=60,
            link={"errors": True, "harq_retries": 0, "olla_step_db": 0.0, "olla_start_db": -3.0},
            channel={"fading": "none"},
        )
        env.reset(seed=0)
        share = np.zeros((7, 10, 12))
        for frame in range(60):
            share[0, 0], share[1:, 0] = 1, frame % 2 or not neighbours_flash
            env.step(Allocation(share))
        flow = env._batch.simulator.queues.flows[0, 0]
        return flow["first_failures"] / flow["first_transmissions"]

    assert bler(False) == 0
    assert bler(True) == 0.5  # every frame in which the neighbours begin to send


@pytest.mark.parametrize("action", ["power", "weights", "shares", "assignment", "user", "allocation"])
@pytest.mark.parametrize("rule", ["frame", "average", "average-per-user"])
def test_every_site_keeps_its_budget_under_any_action(action, rule):
    env = CellEnv("MultiCell", action=action, users=3, cell={"subchannels": 4, "power": rule})
    env.reset(seed=0)
    env.action_space.seed(0)
    spent = []
    for frame in range(60):
        sample = env.action_space.sample()
        if sample.dtype.kind == "f":
            sample = [sample, np.ones_like(sample), 1e30 * sample, -np.ones_like(sample)][frame % 4]
        spent.append(env.step(sample)[4]["subchannel_power_w"].sum(axis=1))
    so_far = np.array(spent) if rule == "frame" else np.cumsum(spent, axis=0) / np.arange(1, 61)[:, None]
    assert 30 < so_far.max() <= 40 * (1 + 1e-9)


def test_an_allocation_over_one_sites_budget_is_refused_and_changes_nothing():
    env = CellEnv("MultiCell", **SMALL)
    env.reset(seed=0)
    share, power = np.zeros((7, 4, 6)), np.ones((7, 4, 6))
    share[:, 0], power[3] = 1, 7
    with pytest.raises(ValueError, match="site 3: it spends 42 W"):
        env.step(Allocation(share, power))
    with pytest.raises(ValueError, match=r"\(sites, users, subchannels\) is \(7, 4, 6\)"):
        env.step(Allocation(share[0]))
    assert env.report.frame == 0
