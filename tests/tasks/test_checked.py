"""The warning of an action that is in the wrong unit."""

import warnings

import numpy as np
import pytest
from toys import make

import rrm_env
from rrm_env import baselines


def warnings_of(env, actions):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        env.reset(seed=0)
        for action in actions:
            env.step(action)
    return [str(one.message) for one in caught]


@pytest.mark.parametrize(
    ("action", "doubt"),
    [
        ([20, 4, 1], "far outside"),
        ([3, 2, 1], "subchannel counts"),
        ([0.8, 0.2, 0], "list of shares"),
        (np.float32([0.1, 0.7, 0.2]), "list of shares"),
    ],
)
def test_counts_or_shares_of_slices_get_one_warning_that_names_split(action, doubt):
    (message,) = warnings_of(make("Slicing"), [[0, 0, 0], action, action, [9, 9, 9]])
    assert doubt in message
    assert "rrm_env.Split(" in message


@pytest.mark.parametrize(("mode", "action"), [("shares", [0.5, 0.25, 0.25]), ("weights", [1e6, 2e6, 3e6])])
def test_the_other_modes_name_allocation(mode, action):
    (message,) = warnings_of(make("TimeSharing", users=3, action=mode), [action] * 2)
    assert "rrm_env.Allocation(" in message


def test_all_sites_share_one_warning():
    env = rrm_env.parallel_env("Slicing", sites=7)
    assert len(warnings_of(env, [dict.fromkeys(env.possible_agents, (20, 4, 1))] * 2)) == 1


def test_right_actions_get_none():
    env, rng = make("Slicing"), np.random.default_rng(0)
    assert warnings_of(env, [[1 / 3] * 3, [1, 1, 0], *rng.normal(0, 1, (150, 3))]) == []
    noise = rng.normal(0, 1, (2, 7 * 12))
    noise[0, 0] = 5.5
    assert warnings_of(make("MultiCell"), noise) == []
    expert = baselines.make("margin-split", env)
    assert warnings_of(env, (expert.act(env) for _ in range(100))) == []
