"""A user's own channel model."""

import copy
import pickle

import numpy as np
import pytest
from toys import assert_same, blank, everything, play, started, world_of

from rrm_env import CellEnv


def rician(scenario, rng):
    shape = scenario.users, scenario.cell.subchannels
    return lambda frames: rng.noncentral_chisquare(2, 8, (frames, *shape))


def test_a_model_draws_from_each_cells_own_seed():
    scenario = blank(users=20, frames=300, cell={"subchannels": 3}, channel={"model": rician})
    batch = world_of(scenario, cells=2, seed=5)
    assert batch.mean() == pytest.approx(2 + 8, rel=0.02)
    assert_same(batch[:, 1], world_of(scenario, seed=6)[:, 0])
    assert not np.array_equal(batch[:, 0], batch[:, 1])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_does_not_share_the_models_state(duplicate, monkeypatch):
    monkeypatch.setattr("toys.rician", rician, raising=False)
    monkeypatch.setattr(rician, "__module__", "toys")  # where pickle can import it from
    env = started(blank(frames=900, channel={"model": rician}, feedback={"delay_frames": 3}))
    play(env, everything, seed=None, frames=520)
    twin = duplicate(env)
    assert_same(*(play(one, everything, seed=None, frames=380) for one in (env, twin)))


def test_one_column_is_a_flat_channel():
    def model(scenario, rng):
        return lambda frames: np.full((frames, 1, 1), 3)

    env = started(blank(cell={"subchannels": 2, "power_w": 2}, channel={"model": model}))
    assert env.report.rate == pytest.approx(np.array([[2, 2]]))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda scenario, rng: lambda frames: np.ones((frames, 3)), "shape"),
        (lambda scenario, rng: lambda frames: np.full((frames, 1, 1), np.nan), "NaN"),
        (lambda scenario, rng: lambda frames: np.full((frames, 1, 1), -3.0), "linear"),
        (lambda scenario, rng: lambda frames: np.full((frames, 1, 1), 1j), "real"),
        (lambda scenario, rng: lambda frames: np.full((frames, 1, 1), "3"), "real"),
        (lambda scenario, rng: np.ones((5, 1, 1)), r"draw\(frames\)"),
    ],
)
def test_a_faulty_model_is_named(model, message):
    with pytest.raises(ValueError, match=f"channel.model.*{message}"):
        CellEnv(blank(channel={"model": model})).reset()
