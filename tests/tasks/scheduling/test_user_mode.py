"""`action="user"`: who is served, and what becomes of the rest of the frame."""

import numpy as np
import pytest
from gymnasium import spaces
from toys import assert_same, expert, make, play, toy

from rrm_env import baselines

# Shannon rates of 1, 2, 3 and 4 bits a subchannel
SNR = 2.0 ** np.array([[1, 3, 2], [4, 1, 1], [2, 2, 2]]) - 1


def arriving(*bits):
    """Groups of one user each, to whom so many bits arrive in every frame."""
    return [
        {"name": f"g{k}", "users": 1, "traffic": lambda *_, size=size: lambda frames: np.full(frames, size)}
        for k, size in enumerate(bits)
    ]


def served(user, *bits):
    env = toy(SNR, action="user", groups=arriving(*bits), cell={"grain": "subchannel"})
    return env.step(user)[4]["served_bits"].tolist()


def test_a_user_with_enough_data_gets_the_whole_frame():
    assert served(0, 99, 99, 99) == pytest.approx([6, 0, 0])


def test_the_user_takes_its_best_subchannels_and_the_others_share_the_rest_by_pf():
    assert served(0, 3, 99, 99) == pytest.approx([3, 4, 2])


def test_a_user_without_data_leaves_the_frame_to_pf():
    assert served(0, 0, 99, 99) == pytest.approx([0, 4, 4])


def test_the_space_and_the_masks():
    env = make("Deadline", action="user")
    assert env.action_space == spaces.Discrete(env.scenario.users)
    env.reset(seed=0)
    assert_same(env.action_masks(), env.report.queue > 0)
    assert 0 < env.action_masks().sum() < env.scenario.users
    for action in (0, np.int32(1), np.array(2), 3.0):
        env.step(action)
    for action in (-1, env.scenario.users, 0.5, np.nan, [0, 1], "0"):
        with pytest.raises(ValueError, match="action"):
            env.step(action)
    assert env.report.frame == 4


@pytest.mark.parametrize("name", ["pf", "max-rate"])
def test_on_a_flat_channel_with_full_buffers_a_priority_rule_loses_nothing(name):
    env = make("TimeSharing", action="user", frames=50)
    policy = baselines.make(name, env)
    np.testing.assert_allclose(play(env, policy.act)["reward"], play(env, expert(name, env))["reward"])
