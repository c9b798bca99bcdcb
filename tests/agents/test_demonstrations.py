import gymnasium as gym
import numpy as np
import pytest

from rrm_env.agents import load_demonstrations, record
from rrm_env.cli import main


def test_a_recording_replays_in_a_single_environment(tmp_path):
    main_arguments = [
        "record",
        "Bursty",
        "--set",
        "frames=20",
        "--episodes",
        "3",
        "--out",
        str(tmp_path / "a.npz"),
    ]
    with pytest.raises(SystemExit, match="0"):
        main(main_arguments)
    data = load_demonstrations(tmp_path / "a.npz")
    assert (data["policy"], data["scenario"]["frames"]) == ("grbea", 20)
    env = gym.make("rrm_env/Bursty-v0", frames=20)
    np.testing.assert_array_equal(env.reset(seed=int(data["seeds"][2]))[0], data["observations"][2, 0])
    for frame in range(20):
        observation, reward, *_ = env.step(data["actions"][2, frame])
        np.testing.assert_array_equal(observation, data["observations"][2, frame + 1])
        assert reward == data["rewards"][2, frame]
    with pytest.raises(ValueError, match="already exists"):
        record("Bursty", tmp_path / "a.npz")


def test_minari_reads_the_same_episodes(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    data = record("TimeSharing", tmp_path / "a.npz", episodes=2, frames=6, minari_id="rrm/sharing-v0")
    episode = minari.load_dataset("rrm/sharing-v0")[1]
    for key in ("observations", "actions", "rewards"):
        np.testing.assert_array_equal(getattr(episode, key), data[key][1])
    assert episode.truncations.tolist() == [False] * 5 + [True]
    env = minari.load_dataset("rrm/sharing-v0").recover_environment()
    assert env.spec.max_episode_steps == 6  # d3rlpy's get_minari fails without it
    np.testing.assert_array_equal(env.reset(seed=int(data["seeds"][1]))[0], data["observations"][1, 0])
    assert env.step(data["actions"][1, 0])[1] == data["rewards"][1, 0]
    for dataset, message in [("rrm/sharing-v0", "already exists"), ("not an id", "not a Minari id")]:
        with pytest.raises(ValueError, match=message):
            record("TimeSharing", tmp_path / "b.npz", minari_id=dataset)
    assert not (tmp_path / "b.npz").exists()
