"""LTE's block sizes, one MCS for a block, headers, wideband CQI, and the delays of a pipelined link."""

import math

import gymnasium as gym
import numpy as np
import pytest

from rrm_env import Allocation, CellEnv, ExternalCell, baselines, load_scenario, study
from rrm_env.study.validation.cases import PUBLISHED
from rrm_env.tasks.scheduling.features import FEATURES

ALL, NONE = Allocation(np.ones((1, 4))), Allocation(np.zeros((1, 4)))
OWN_TABLE = {"thresholds_db": [0, 10, 20], "efficiencies": [1, 2, 3]}


def cell(snr_db, arrivals=None, deadline_s=None, feedback=None, frames=40, **link):
    """One user on four subchannels of 540 kHz. `snr_db(frame)` is at equal power. Arrivals are by frame."""

    def channel(scenario, rng):
        clock = iter(range(10**6))
        return lambda count: np.array(
            [[10 ** (np.broadcast_to(snr_db(next(clock)), 4) / 10)] for _ in range(count)]
        )

    def traffic(scenario, rng):
        clock = iter(range(10**6))
        return lambda count: [arrivals.get(next(clock), 0) for _ in range(count)]

    group = {"name": "one", "users": 1}
    if arrivals is not None:
        group["traffic"] = {"model": traffic, "packet_bits": 1000, "deadline_s": deadline_s}
        group["utility"] = {"kind": "log1p", "of": "on-time"}
    env = CellEnv(
        {
            "frames": frames,
            "cell": {"subchannels": 4, "subchannel_hz": 540e3, "grain": "subchannel", "power_w": 4},
            "link": {"kind": "table", "table": OWN_TABLE, "olla_step_db": 0, "bler_slope": 10, **link},
            "channel": {"model": channel},
            "feedback": feedback or {},
            "groups": [group],
        }
    )
    env.reset(seed=0)
    return env


def served(env, grants):
    return [env.step(one)[4]["served_bits"][0] for one in grants]


@pytest.mark.parametrize(("rule", "efficiency"), [("subchannel", 9 / 4), ("mean", 2), ("lowest", 1)])
@pytest.mark.parametrize("header_bytes", [0, 5])
@pytest.mark.parametrize("errors", [False, True])
def test_a_blocks_size_follows_its_mcs_rule_and_header(rule, efficiency, header_bytes, errors):
    env = cell(lambda _: [5, 15, 25, 25], block_mcs=rule, header_bytes=header_bytes, errors=errors)
    assert served(env, [ALL]) == pytest.approx([4 * 540 * efficiency - 8 * header_bytes])


@pytest.mark.parametrize(
    ("snr_db", "subchannels", "bits"), [(25, 1, 2216), (25, 4, 8760), (-4, 1, 56), (16, 2, 2792)]
)
def test_lte_has_the_block_sizes_of_ts_36213(snr_db, subchannels, bits):
    env = cell(lambda _: snr_db, table="lte", block_mcs="mean")
    assert served(env, [Allocation([np.arange(4) < subchannels])]) == [bits]


@pytest.mark.parametrize("case", PUBLISHED[:6], ids=lambda case: f"{case.users}-{case.distance_m}")
def test_it_gives_the_throughputs_that_ns3_publishes(case):
    scenario = load_scenario(case.scenario(), link={"header_bytes": 0})
    episodes = study.run_episodes(scenario, baselines.make("pf", scenario), [0])
    assert episodes.metrics["throughput_bps"][0] == pytest.approx(case.cell_bps * 1998 / 2000)


def test_a_grant_grows_until_the_true_block_holds_the_queue():
    # At their own MCSs, the best two subchannels carry 2700 bits. At their mean CQI, they carry 2160.
    env = cell(lambda _: [25, 15, 15, 15], {0: 2500}, block_mcs="mean")
    assert baselines.make("pf", env).allocate(env.report).share.sum() == 3


def test_a_wideband_report_is_the_effective_snr():
    snr = np.array([1, 3, 7, 255])  # whose ln(1 + SNR) has the mean of 1, 2, 3 and 8 times ln 2
    report = cell(lambda _: 10 * np.log10(snr), feedback={"wideband": True}).report
    np.testing.assert_allclose(report.snr, np.full((1, 4), 2**3.5 - 1), rtol=1e-5)


@pytest.mark.parametrize("errors", [False, True])
def test_a_block_arrives_after_the_air_delay_and_is_known_after_the_ack_delay(errors):
    env = cell(lambda _: 15, {0: 3000}, air_delay_frames=2, ack_delay_frames=4, errors=errors)
    got, known, in_flight = [], [], []
    for _ in range(9):
        got += served(env, [ALL])
        known.append(env.report.total_bits[0])
        in_flight.append(env.report.in_flight_bits[0])
        assert env.report.queue[0] == 0
    assert got == [0, 0, 3000] + [0] * 6
    assert known == [0] * 6 + [3000] * 3
    assert in_flight == [3000] * 6 + [0] * 3


@pytest.mark.parametrize(("wait", "delivered"), [(2, 1000), (3, 0)])
def test_a_deadline_is_counted_to_reception(wait, delivered):
    env = cell(lambda _: 15, {0: 1000}, deadline_s=0.005, air_delay_frames=2, frames=8)
    infos = [env.step(one)[4] for one in [NONE] * wait + [ALL] * (8 - wait)]
    assert (infos[4]["served_bits"][0], infos[4]["dropped_bits"][0]) == (delivered, 1000 - delivered)
    assert infos[-1]["metrics"]["delay_mean_s"] == pytest.approx(0.005 * (delivered > 0))


def fade_at(*frames):
    return lambda frame: -30 if frame in frames else 15


def test_a_failed_block_holds_later_ones_back_and_takes_its_subchannels_again():
    env = cell(
        fade_at(2),
        {0: 1000, 1: 1000},
        air_delay_frames=2,
        ack_delay_frames=4,
        errors=True,
        harq_delay_frames=1,
    )
    got, free = [], []
    for frame in range(11):
        free.append(env.report.free.tolist())
        got += served(env, [Allocation([[0, 1, 0, 0]]) if frame < 2 else ALL])
    assert got == [0] * 9 + [2000, 0]
    assert free == [[True] * 4] * 7 + [[True, False, True, True]] + [[True] * 4] * 3


def test_the_scheduler_learns_of_a_loss_only_from_the_acks():
    """Two worlds differ only in whether a block fails. Their reports agree until its feedback arrives."""
    link = {
        "air_delay_frames": 2,
        "ack_delay_frames": 4,
        "errors": True,
        "harq_delay_frames": 7,
        "olla_step_db": 1,
    }
    late_csi = {"delay_frames": 20}
    envs = [cell(fade_at(*fades), {0: 1000}, 0.004, late_csi, **link) for fades in ((), (22,))]
    envs = [CellEnv(env.scenario, features=list(FEATURES)) for env in envs]
    observations = [[env.reset(seed=0)[0]] + [env.step(ALL)[0] for _ in range(10)] for env in envs]
    assert [np.array_equal(*pair) for pair in zip(*observations, strict=True)] == [True] * 7 + [False] * 4
    assert [env.report.level[0] for env in envs] == [1, pytest.approx(0.5, abs=0.03)]


def test_a_block_is_given_up_after_its_retries():
    env = cell(
        fade_at(1, 5),
        {0: 2000, 2: 1000},
        air_delay_frames=1,
        errors=True,
        harq_delay_frames=4,
        harq_retries=1,
    )
    infos = [env.step(ALL)[4] for _ in range(7)]
    assert [(info["dropped_bits"][0], info["served_bits"][0]) for info in infos] == [(0, 0)] * 5 + [
        (2000, 1000),
        (0, 0),
    ]


def test_the_rest_of_a_packet_that_harq_has_lost_stays_in_the_queue():
    env = cell(
        lambda frame: -30 if frame == 1 else 5,
        {0: 1000},
        air_delay_frames=1,
        ack_delay_frames=3,
        errors=True,
        harq_retries=0,
    )
    infos = [env.step(one)[4] for one in (Allocation([[1, 0, 0, 0]]), NONE)]
    assert (infos[1]["dropped_bits"][0], env.report.queue[0]) == pytest.approx((1000, 1000 - 540))


def test_a_user_with_a_file_leaves_the_report_only_with_its_last_ack():
    env = CellEnv("Churn", link={"ack_delay_frames": 20})
    policy, _ = baselines.make("pf", env), env.reset(seed=0)
    waited = 0
    for _ in range(300):
        utility = env.step(policy.allocate(env.report))[4]["utility"]
        assert env.report.active[env.report.in_flight_bits > 0].all()
        waited += ((utility == 0) & (env.report.in_flight_bits > 0))[:14].sum()
    assert waited > 20


def test_retransmissions_add_their_mutual_information():
    # The MCS needs 20 dB. Twice 10 dB gives (1 + 10)^2 - 1 = 120, where adding the SNRs would give 20.
    env = cell(
        lambda frame: 25 if frame == 0 else 10,
        {0: 1000},
        air_delay_frames=1,
        errors=True,
        harq_delay_frames=2,
    )
    assert served(env, [ALL] * 5) == [0, 0, 0, 1000, 0]


def test_the_rest_of_a_late_packet_must_still_be_sent():
    env = cell(lambda _: 5, {0: 2000}, deadline_s=0.002, air_delay_frames=1)
    env.step(Allocation([[1, 0, 0, 0]]))
    assert env.report.queue[0] == pytest.approx(1000 - 540)
    assert served(env, [ALL] * 3) == [0, 0, 0]
    assert env.report.queue[0] == 0


def test_a_user_waits_for_a_free_harq_process():
    env = cell(lambda _: 15, air_delay_frames=1, ack_delay_frames=2, harq_processes=2)
    assert [bits > 0 for bits in served(env, [ALL] * 9)] == [
        False,
        True,
        True,
        False,
        False,
        True,
        True,
        False,
        False,
    ]


def test_the_error_curve_of_lte_has_its_ten_percent_at_the_fitted_snr():
    # Always CQI 12, whose MCS needs an EESM of 14.37 dB with beta = 23.5. Half the subchannels are very good.
    weak_db = 10 * math.log10(10**1.437 - 23.5 * math.log(2))
    env = cell(
        lambda frame: 16 if frame % 2 == 0 else [weak_db, weak_db, 60, 60],
        frames=12_000,
        table="lte",
        block_mcs="mean",
        errors=True,
        air_delay_frames=1,
        harq_retries=0,
        bler_slope=2,
    )
    infos = [env.step(NONE if frame % 2 else ALL)[4] for frame in range(12_000)]
    assert infos[-1]["metrics"]["bler"] == pytest.approx(0.1, abs=4 * math.sqrt(0.09 / 6000))


DELAYS = {"air_delay_frames": 2, "ack_delay_frames": 3}


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("LTE", {}),
        ("LTE", {"link": {"harq_retries": 0, "harq_processes": 3}, "users": 30}),
        ("LTE", {"link": {"air_delay_frames": 0}, "randomize": {"users": [8, 12]}}),
        ("Churn", {"link": DELAYS | {"errors": True}}),
        ("StaleCSI", {"link": DELAYS}),
    ],
)
def test_no_bit_is_made_or_lost_and_a_batch_equals_its_cells(name, overrides):
    envs = gym.make_vec(f"rrm_env/{name}-v0", 2, frames=400, **overrides)
    env = CellEnv(name, frames=400, **overrides)
    policy, queued = (
        baselines.make("pf", env),
        [group.traffic.kind != "full" for group in env.scenario.members],
    )
    envs.reset(seed=4)
    env.reset(seed=5)
    balance = 0
    for _ in range(400):
        _, rewards, *_ = envs.step(policy.allocate(envs.report))
        _, reward, _, _, info = env.step(policy.allocate(env.report))
        balance += info["arrived_bits"] - info["served_bits"] - info["dropped_bits"]
        np.testing.assert_allclose(balance[queued], info["backlog_bits"][queued], atol=1e-3)
        assert reward == pytest.approx(rewards[1])
        assert info["power_w"] <= 20 + 1e-9
        if name == "LTE":
            assert env._batch.simulator.last_allocation().share.sum() * 1.25 == pytest.approx(info["power_w"])


@pytest.mark.parametrize("name", baselines.names("LTE")[1:])  # all but random
def test_an_external_cell_has_the_same_features_and_grants(name):
    env, outside = (kind("LTE", features=list(FEATURES)) for kind in (CellEnv, ExternalCell))
    policy, (observation, _) = baselines.make(name, env), env.reset(seed=2)
    outcomes = [{"served_bits": np.zeros(16), "dropped_bits": np.zeros(16)}] * 5
    for _ in range(500 if name in ("pf", "slack", "learned") else 60):
        report, flows = env.report, env._batch.simulator.scheduler_state.flows[0]
        queue = np.where(np.arange(16) < 13, flows["admitted"], np.inf)
        with np.errstate(divide="ignore"):
            snr_db = 10 * np.log10(report.snr * 1.25)
        measured = outside.measure(
            snr_db=snr_db,
            queue_bits=queue,
            delay_s=report.delay,
            head_bits=report.head_bits,
            in_flight_bits=report.in_flight_bits,
            delivered_bits=outcomes[-5]["served_bits"],
            dropped_bits=outcomes[-5]["dropped_bits"],
            active=report.active,
            ready=report.queue == queue,
            free=report.free,
        )
        np.testing.assert_allclose(outside.observation, observation, atol=1e-4)
        allocation = policy.allocate(measured)
        np.testing.assert_array_equal(allocation.share, policy.allocate(report).share)
        observation, _, _, _, info = env.step(allocation)
        outcomes.append(info)


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("LTE", {"cell": {"grain": "fluid"}}, "need cell.grain='subchannel'"),
        ("LTE", {"cell": {"power": "frame"}}, "need cell.power='equal'"),
        ("LTE", {"sites": 7}, "need sites=1"),
        ("LTE", {"link": {"air_delay_frames": 15}}, "groups.gaming.traffic.deadline_s is over"),
        ("TimeSharing", {"link": {"block_mcs": "mean"}}, "kind must be 'table'"),
        ("MultiCell", {"feedback": {"wideband": True}}, "wideband is for one site"),
        ("LimitedFeedback", {"feedback": {"wideband": True}}, "cannot be wideband"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(name, overrides, message):
    with pytest.raises(ValueError, match=message):
        load_scenario(name, **overrides)
