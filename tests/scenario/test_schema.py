"""Each mistake in a scenario gets one line that names it."""

import math

import gymnasium as gym
import pytest

from rrm_env import load_scenario

MISTAKES = [
    ({"user": 3}, "unknown key 'user'; did you mean 'users'"),
    ({"cell": {"power_W": 3}}, "cell: unknown key 'power_W'; did you mean 'power_w'"),
    ({"traffic": {"dedline_s": 3}}, "groups.users.traffic: .*did you mean 'deadline_s'"),
    ({"action": "weight"}, "action: .*did you mean 'weights'"),
    ({"reward": "maxmin"}, "reward: .*did you mean 'max-min'"),
    ({"utility": "sigmod"}, "utility.kind: .*did you mean 'sigmoid'"),
    ({"cell": {"grain": "zzz"}}, "choose from fluid, slot, subchannel"),
    ({"channel": {"profile": "tdl-c"}}, "did you mean 'TDL-C'"),
    ({"groups": {"user": {"speed_mps": 1}}}, "did you mean 'users'"),
    ({"cell": 3}, "cell: must be a table"),
    ({"cell": {"power_w": -1}}, "cell.power_w: must be greater than or equal to 1e-09, not -1"),
    ({"cell": {"power_w": math.nan}}, "cell.power_w: .*nan"),
    ({"cell": {"power_w": "much"}}, "cell.power_w: .*number.*'much'"),
    ({"cell": {"slots": 2.5}}, "cell.slots: .*integer"),
    ({"cell": {"slots": True}}, "slots takes a number, not true"),
    ({"traffic": {"deadline_s": True}}, "deadline_s takes a number, not true"),
    ({"cell": {"subchannels": 10**6}}, "cell.subchannels: .*16384"),
    ({"frames": 0}, "frames: .*1, not 0"),
    ({"users": 0}, "users must be a whole number from 1 to 10,000"),
    ({"users": 10**9}, "users must be a whole number from 1 to 10,000"),
    ({"users": 2.5}, "users must be a whole number"),
    ({"groups": {"users": {"users": 0}}}, "users must be between 1 and 10,000"),
    ({"groups": [{}] * 33}, "groups: .*at most 32"),
    ({"groups": [{"name": "a"}, {"name": "a"}]}, "same name"),
    ({"users": 10_000, "cell": {"subchannels": 10_000}}, "users x cell.subchannels must be at most"),
    ({"channel": {"distance_m": [500, 35]}}, "lower end first"),
    ({"channel": {"distance_m": 500}}, r"channel.distance_m: must be a list"),
    ({"channel": {"distance_m": [500]}}, r"channel.distance_m.1: is missing from \[500\]"),
    ({"utility": {"alpha": 101}}, "utility.alpha: .*100"),
    ({"utility": {"kind": "function"}}, "needs a Python function"),
    ({"utility": {"of": "on-time"}}, "needs packets"),
    ({"utility": "step", "reward": "equivalent"}, "strictly increasing"),
    ({"feedback": {"bits": 2, "cqi": True}}, "set only one"),
    ({"feedback": {"cqi": True}, "link": {"kind": "shannon"}}, "needs link.kind = 'table'"),
    ({"link": {"kind": "quality", "errors": True}}, "errors need an SNR"),
    ({"traffic": {"kind": "poisson", "deadline_s": 1e-4}}, "shorter than cell.frame_s"),
    ({"traffic": {"kind": "poisson", "buffer_bits": 100}}, "exceeds buffer_bits"),
    ({"traffic": {"kind": "poisson", "rate_bps": 1e15}}, "packets at once"),
    ({"traffic": {"kind": "on-off", "rate_max_bps": 1}}, "below rate_bps"),
    ({"traffic": {"kind": "on-off", "on_s": 1e-9}}, "on_s must be at least"),
    ({"traffic": "files", "stay": {}}, "keeping them waiting"),
    ({"trace": 3}, "neither a path nor a trace"),
    ({"trace": "a.csv", "channel": {"model": print}}, "give only one"),
]


@pytest.mark.parametrize(("overrides", "message"), MISTAKES, ids=[message[:40] for _, message in MISTAKES])
def test_a_mistake_gets_one_short_line(overrides, message):
    with pytest.raises(ValueError, match=f"^Elastic: .*{message}") as caught:
        load_scenario("Elastic", **overrides)
    assert "\n" not in str(caught.value)
    assert len(str(caught.value)) < 250


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_envs": 0}, "num_envs"),
        ({"num_envs": 10**9}, "65,536"),
        ({"num_envs": 2, "threads": 0}, "threads"),
        ({"num_envs": 60_000, "users": 5000}, "over the limit of 16 GiB"),
        ({"num_envs": 1, "features": ["rat"]}, "did you mean 'rate'"),
        ({"num_envs": 1, "render_mode": "rgb"}, "rgb_array"),
    ],
)
def test_an_impossible_batch_is_refused_before_it_is_allocated(options, message):
    with pytest.raises(ValueError, match=message):
        gym.make_vec("rrm_env/Fairness-v0", **options)
