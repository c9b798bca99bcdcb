"""Logged channels in place of a scenario's own."""

import copy
import pickle

import numpy as np
import pytest
from scipy import stats
from toys import assert_same, blank, make, play, sampler, started, world_of

from rrm_env import SCENARIOS, Trace

RAMP = np.arange(10.0)


def replayed_db(trace, frames=60, seed=0, **overrides):
    """The SNR at equal power, (frames, K, width)."""
    scenario = blank(frames=frames, trace=trace, **overrides)
    return 10 * np.log10(world_of(scenario, seed=seed)[:, 0] * scenario.cell.equal_power_w)


@pytest.mark.parametrize(("period_s", "rows_a_frame"), [(None, 1), (1.0, 1), (4.0, 0.25), (1 / 3, 3)])
def test_a_log_plays_at_its_own_pace_and_then_backward(period_s, rows_a_frame):
    snr_db = replayed_db(Trace(RAMP, period_s), frames=300, cell={"power_w": 5}).ravel()
    there_and_back = np.tile(np.concatenate([RAMP, RAMP[::-1]]), 50)
    rows = round(snr_db[0]) + (np.arange(300) * rows_a_frame).astype(int)
    assert snr_db == pytest.approx(there_and_back[rows], abs=1e-4)


def test_users_take_the_logs_in_turn_from_starts_of_their_own():
    logs = [Trace(np.linspace(0, 9, 1000)), Trace(np.linspace(20, 29, 1000))]
    first, other = (replayed_db(logs, frames=1, users=5, seed=seed).ravel() for seed in (0, 1))
    assert (first > 15).tolist() == [False, True, False, True, False]
    assert len({*first, *other}) == 10


@pytest.mark.parametrize(
    ("subchannels", "expected"), [(4, [0, 2, 10, 20]), (2, [1, 15]), (8, [0, 0, 2, 2, 10, 10, 20, 20])]
)
def test_columns_are_averaged_or_repeated_to_fit_the_subchannels(subchannels, expected):
    trace = {"files": Trace([[0, 2, 10, 20]]), "offset_db": 3}
    snr_db = replayed_db(trace, frames=1, cell={"subchannels": subchannels})
    assert snr_db.ravel() - 3 == pytest.approx(expected, abs=1e-4)


def test_fast_fading_can_be_laid_over_a_log():
    snr_db = replayed_db({"files": Trace([20.0]), "fading": True}, users=100)
    assert stats.kstest(10 ** (snr_db.ravel() / 10 - 2), "expon").pvalue > 1e-3


def test_a_file_sets_the_rate_and_is_not_needed_once_read(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("time_s,snr_db\n0,20\n1,20\n2,20\n")
    env = started(blank(trace=path))
    path.unlink()
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        twin.reset(seed=1)
        assert twin.report.rate.item() == pytest.approx(np.log2(101))


@pytest.mark.parametrize("name", [name for name in SCENARIOS if name not in ("MultiCell", "Mobility")])
def test_every_scenario_of_one_cell_replays_a_log_with_its_own_spaces(name):
    env = make(name, frames=5, trace=Trace(np.arange(40.0).reshape(10, 4)))
    assert env.observation_space == make(name).observation_space
    first = play(env, sampler(env))
    assert np.isfinite(first["reward"]).all()
    assert_same(first, play(env, sampler(env)))


def test_a_log_of_absurd_levels_still_gives_finite_rates():
    env = started(blank(users=2, frames=3, trace=[Trace([900.0]), Trace([-900.0])]))
    assert np.isfinite(play(env, sampler(env), watch=["rate"])["rate"]).all()


def test_each_user_of_a_log_becomes_a_user_of_the_cell(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(
        "time_s,car,snr\n" + "".join(f"{t},{car},{10 * car}\n" for t in range(3) for car in range(3))
    )
    assert replayed_db([path, Trace([5.0])], frames=1, users=5).ravel() == pytest.approx(
        [0, 10, 20, 5, 0], abs=1e-4
    )
    assert replayed_db({"files": path, "user": 2}, frames=1, users=2).ravel() == pytest.approx(
        [20, 20], abs=1e-4
    )
    with pytest.warns(UserWarning, match="logs hold 3 users and the scenario has 2.*users=3"):
        replayed_db(path, frames=1, users=2)
