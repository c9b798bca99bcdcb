"""Any valid scenario, however odd, keeps every promise under every baseline that accepts it."""

import math

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, reject, settings
from hypothesis import strategies as st
from own import EVERYTHING, PACKETS, bursts, delay_cost, slack
from toys import MODES, blank, expert, play, sampler

from rrm_env import SCENARIOS, CellEnv, baselines, load_scenario
from rrm_env.agents import PerUserEnv
from rrm_env.baselines.bounds.lookup import is_costly
from rrm_env.study import run_episodes
from rrm_env.tasks.scheduling.features import FEATURES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FRAMES = 8
SEEDED = settings(
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],
)


def table(**choices):
    """Any of the keys, each with one of its listed values or from its strategy."""
    drawn = {
        key: st.sampled_from(value) if isinstance(value, list) else value for key, value in choices.items()
    }
    return st.fixed_dictionaries({}, optional=drawn)


SNR_DB = st.sampled_from([-40.0, 60.0]) | st.floats(-40, 60)
UTILITY = table(
    kind=["exponential", "log", "log1p", "alpha", "step", "sigmoid", "logistic"],
    alpha=[0, 0.5, 1, 2, 100],
    scale=[1e-3, 1, 1e6],
    weight=[1e-3, 1e3],
    unit_bps=[1, 1e6],
    of=["rate", "moving", "mean"],
    window_frames=[1, 5],
    freeze_idle=[True],
    target=[1e-3, 40],
) | st.just({"function": math.sqrt})
TRAFFIC = table(
    rate_bps=[0, 1e4, 1e9],
    packet_bits=[100, 12_000],
    buffer_bits=[12_000, 1e9],
    deadline_s=[1e-3, 3e-3],
    on_s=[1e-4, 10],
    period_s=[1e-4, 2e-3],
    size_spread=[2],
)
STAY = st.none() | st.just({"away_s": 1e-3, "stay_s": 3e-3})
OWN_TABLE = {"kind": "table", **EVERYTHING["link"]}
BUDGETS = ["equal", "frame", "average", "average-per-user"]


@st.composite
def groups(draw):
    kind = draw(st.sampled_from(["full", "on-off", "poisson", "periodic", "voice", "video", "files"]))
    utility, stay = dict(draw(UTILITY)), draw(STAY)
    if kind == "files" and stay:
        utility |= {"of": "mean", "target": 40}
    elif kind != "full" and draw(st.booleans()):
        utility["of"] = "on-time"
    traffic = {"kind": kind, **draw(TRAFFIC)}
    return {"users": draw(st.integers(1, 3)), "traffic": traffic, "utility": utility, "stay": stay}


MIXES = st.fixed_dictionaries(
    {
        "groups": st.lists(groups(), min_size=1, max_size=3),
        "action": st.sampled_from(MODES),
        "reward": st.sampled_from(["sum", "gain", "max-min", "equivalent"]),
        "observation": st.sampled_from(["features", "full"]),
        "cell": table(
            subchannels=[2, 5], grain=["slot", "subchannel"], slots=[3], power=BUDGETS, power_w=[20]
        ),
        "link": table(
            kind=["table", "quality"],
            table=["wimax", "cqi2"],
            gap_db=[8],
            step_bps=[1e5],
            errors=[True],
            harq_delay_frames=[1, 2],
            harq_retries=[0, 1],
            harq_processes=[1],
        ),
        "channel": table(
            snr_db=SNR_DB,
            path_loss=["none", "umi"],
            fading=["uniform", "none"],
            profile=["TDL-C"],
            speed_mps=[1, 1e4],
            shadowing_db=[30],
        ),
        "feedback": table(delay_frames=[2], period_frames=[3], bits=[1]) | table(cqi=[True]),
    }
)


def check(scenario, seed=0):
    env = CellEnv(scenario)
    policies = {"samples": sampler(env)}
    for name in baselines.names(scenario):
        if not name.startswith("learned"):
            policies[name] = expert(name, env)
    for name, policy in policies.items():
        try:
            assert_sound(env, play(env, policy, seed))
        except Exception as error:
            error.add_note(f"under {name}")
            raise


def assert_sound(env, record):
    cell = env.scenario.cell
    assert all(observation in env.observation_space for observation in record["observation"])
    assert np.isfinite(record["reward"]).all()
    assert np.isfinite(list(record["metrics"].values())).all()
    assert record["metrics"]["resource_use"] <= 1 + 1e-9
    spent_w = record["power_w"]
    if cell.power.startswith("average"):
        spent_w = (spent_w * record["frames"]).cumsum() / record["frames"].cumsum()
    assert 0 <= spent_w.min() <= spent_w.max() <= cell.power_w * (1 + 1e-9)
    finite = [group.traffic.kind != "full" for group in env.scenario.members]
    arrived, served, dropped = (
        record[f"{key}_bits"].cumsum(axis=0) for key in ("arrived", "served", "dropped")
    )
    assert min(record["served_bits"].min(), record["dropped_bits"].min()) >= 0
    balance = served + dropped + record["backlog_bits"]
    if env.scenario.sectorised:  # A buffer moves between the cells.
        arrived, balance = arrived.sum(axis=1), balance.sum(axis=1)
    np.testing.assert_allclose(arrived[..., finite], balance[..., finite], rtol=1e-9, atol=1e-6)


def valid(load, *source, **overrides):
    try:
        return load(*source, frames=FRAMES, **overrides)
    except ValueError:
        reject()


@settings(SEEDED, max_examples=50)
@given(MIXES, st.integers(0, 2**32))
def test_any_mix_of_options(mix, seed):
    check(valid(blank, **{**mix, "cell": {"frame_s": 1e-3, "subchannel_hz": 180e3, **mix["cell"]}}), seed)


@settings(SEEDED, max_examples=40)
@given(
    MIXES,
    st.sampled_from(["slices", "split"]),
    table(scheduler=["round-robin", "max-rate", "mlwdf"], lend=[True]),
    st.sampled_from([1, 3, 50]),
)
def test_any_mix_of_options_with_slices(mix, mode, slicing, decision_frames):
    cell = {"frame_s": 1e-3, "subchannel_hz": 180e3, **mix["cell"]}
    mix |= {"cell": cell, "action": mode, "observation": "features"}
    check(valid(blank, **mix, slicing=slicing, decision_frames=decision_frames))


@settings(SEEDED, max_examples=30)
@given(
    MIXES,
    table(category=[2], price=[1e-3, 1e12], sync_period_s=[0, 1e-9, 3e-3]),
    st.sampled_from([1e-3, 0.1]),
    st.sampled_from([1, 3, 50]),
)
def test_any_mix_of_options_with_sleep(mix, energy, frame_s, decision_frames):
    cell = {"frame_s": frame_s, "subchannel_hz": 180e3, **mix["cell"]}
    mix |= {"cell": cell, "action": "sleep", "observation": "features", "reward": "sum"}
    check(valid(blank, **mix, energy=energy, decision_frames=decision_frames))


@settings(SEEDED, max_examples=25)
@given(
    MIXES,
    st.sampled_from(["association", "offsets", "weights"]),
    table(
        preparation_s=[0],
        interruption_s=[0, 2e-3],
        t310_s=[0],
        outage_s=[0, 1e-3],
        q_out_db=[-100, 100],
        scheduler=["pf", "mlwdf"],
    ),
    table(users=[[1, 1]], snr_db=[[-60, 60]]),
)
def test_any_mix_of_options_with_handovers(mix, action, handover, randomize):
    handover |= {"measurement_s": 0, "time_to_trigger_s": 0, "offset_db": -15, "q_in_db": 100}
    channel = {key: value for key, value in mix["channel"].items() if key != "snr_db"} | {"path_loss": "umi"}
    cell = {"frame_s": 1e-3, "subchannel_hz": 180e3, **mix["cell"]}
    mix |= {"cell": cell, "channel": channel, "action": action, "observation": "features", "reward": "sum"}
    network = {"sites": 7, "network": {"layout": "tr38901"}, "handover": handover, "decision_frames": 2}
    check(valid(blank, **mix, **network, randomize=randomize or None, baselines={"wmmse": {"schedules": 3}}))


@settings(SEEDED, max_examples=25)
@given(
    MIXES,
    table(users=[[1, 1], [1, 3]], load=[[1e-3, 1e-3], [1, 100]], snr_db=[[-60, 60], [60, 60]]),
    table(penalty=[delay_cost], features=[[*FEATURES, slack], [slack]]),
    st.sampled_from([{}, {"model": bursts}, {"kind": "trace", "files": [PACKETS]}]),
    st.sampled_from(
        [{}, {"kind": "table", "table": {"thresholds_db": [100], "efficiencies": [100]}}, OWN_TABLE]
    ),
    st.sampled_from([1, 1, 7]),
)
def test_any_mix_of_options_with_a_researchers_own_pieces(mix, randomize, own, traffic, link, sites):
    cell = {"frame_s": 1e-3, "subchannel_hz": 180e3, **mix["cell"]}
    groups = [*mix["groups"], {"users": 2, "traffic": traffic}]
    channel = mix["channel"] if sites == 1 else {"path_loss": "uma"}
    mix |= {"cell": cell, "groups": groups, "link": mix["link"] | link, "channel": channel}
    check(valid(blank, **mix, **own, randomize=randomize, sites=sites, baselines={"wmmse": {"schedules": 3}}))


@settings(SEEDED, max_examples=12)
@given(MIXES, st.sampled_from([None, 2]), st.sampled_from([1, 7]))
def test_per_user_rewards_stay_finite_in_any_mix(mix, levels, sites):
    cell = {
        "frame_s": 1e-3,
        "subchannel_hz": 180e3,
        **mix["cell"],
        "power": "equal" if sites == 1 else "frame",
    }
    channel = mix["channel"] if sites == 1 else {"path_loss": "uma"}
    mix |= {"cell": cell, "channel": channel, "reward": "sum", "action": "weights" if sites == 1 else "power"}
    env = PerUserEnv(valid(blank, **mix, sites=sites), 2, levels=levels)
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(FRAMES + 1):
        observations, rewards, *_ = env.step(env.action_space.sample())
        assert observations in env.observation_space
        assert np.isfinite(rewards).all()


@settings(SEEDED, max_examples=25)
@given(
    MIXES,
    st.sampled_from(["power", None]),
    table(site_distance_m=[70, 1e5], shadowing_correlation=[0, 1], coupling=[0, 1e-9], neighbours=[0, 6]),
    table(noise_dbm=[-200, 60], distance_m=[[1, 1], [35, 1e6]], placement=["distance"]),
)
def test_any_mix_of_options_with_several_sites(mix, mode, network, channel):
    cell = {"frame_s": 1e-3, "subchannel_hz": 180e3, "power": "frame", **mix["cell"]}
    channel = {key: value for key, value in mix["channel"].items() if key != "snr_db"} | channel
    mix |= {"cell": cell, "channel": channel | {"path_loss": "umi"}, "action": mode or mix["action"]}
    check(valid(blank, **mix, sites=7, network=network, baselines={"wmmse": {"schedules": 3}}))


@settings(SEEDED, max_examples=20)
@given(MIXES, st.sampled_from([(1, None), (7, None), (7, "power"), (7, "slices")]), st.sampled_from([2, 50]))
def test_any_mix_of_options_with_held_actions(mix, sites_and_mode, decision_frames):
    (sites, mode), cell = sites_and_mode, {"frame_s": 1e-3, "subchannel_hz": 180e3, "power": "frame"}
    mix |= {"cell": cell | mix["cell"], "channel": {"path_loss": "uma"}, "action": mode or mix["action"]}
    quick = {"wmmse": {"schedules": 3}}
    check(valid(blank, **mix, sites=sites, decision_frames=decision_frames, baselines=quick))


@settings(SEEDED, max_examples=40)
@given(MIXES, st.integers(0, 2**32))
def test_no_policy_exceeds_the_bound_for_queues(mix, seed):
    cell = {"frame_s": 1e-3, "subchannel_hz": 180e3, **mix["cell"], "power": "equal"}
    scenario = valid(blank, **{**mix, "cell": cell, "reward": "sum"})
    if not is_costly(scenario):
        reject()
    (bound,) = baselines.bound(scenario, [seed])
    for name in set(baselines.names(scenario)) - {"learned"}:
        assert run_episodes(scenario, baselines.make(name, scenario), [seed]).reward[0] <= bound, name


@pytest.mark.parametrize("name", SCENARIOS)
@settings(SEEDED, max_examples=4)
@given(
    users=st.sampled_from([1, 2, 5]),
    snr_db=SNR_DB,
    change=st.sampled_from(
        [{}, {"utility": {"kind": "alpha", "alpha": 100}}, {"traffic": {"kind": "poisson", "rate_bps": 0}}]
    ),
)
def test_a_built_in_scenario_at_its_extremes(name, users, snr_db, change):
    """These keep the structure that each paper's baselines need, which a free mix seldom has."""
    scenario = load_scenario(name)
    cell = {"subchannels": min(scenario.cell.subchannels, 6)}
    levels = {group.name: {"snr_db": snr_db} for group in scenario.groups}
    channel = {"path_loss": "none", "shadowing_db": 0} if scenario.sites == 1 else {"noise_dbm": -90 - snr_db}
    check(valid(load_scenario, scenario, users=users, cell=cell, channel=channel, groups=levels, **change))


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_user_in_outage(name):
    def dead(scenario, rng):
        return lambda frames: np.zeros((frames, scenario.users, 1))

    far = {"path_loss": "power-law", "loss_1m_db": 200, "noise_dbm": 60}
    channel = {"MultiCell": far, "Mobility": {"noise_dbm": 60, "carrier_hz": 1e12}}.get(name, {"model": dead})
    check(load_scenario(name, users=3, frames=FRAMES, cell={"subchannels": 2}, channel=channel))
