"""Plays a few frames of every scenario, baseline, action mode and feature. As a script, it saves them."""

import sys
from unittest import mock

import numpy as np
from toys import MODES, expert, make, play, sampler

from rrm_env import SCENARIOS, baselines
from rrm_env.tasks.scheduling.features import FEATURES

# Python is hundreds of times slower than compiled code, so the cells are small.
SMALL = {
    "Elastic": {"users": 4, "cell": {"subchannels": 3}},
    "Bursty": {"users": 6, "cell": {"subchannels": 3}, "traffic": {"off_s": 0.05}},
    "SemiElastic": {
        "users": 3,
        "cell": {"subchannels": 8},
        "baselines": {"hs": {"steps": 40}, "hss": {"steps": 40}},
    },
    "Fairness": {"users": 3, "cell": {"subchannels": 5}},
    "LimitedFeedback": {"users": 3, "cell": {"slots": 4}, "feedback": {"bits": 1}},
    "Deadline": {"users": 8, "cell": {"subchannels": 2}},
    "StaleCSI": {"users": 6, "cell": {"subchannels": 3}},
    "Churn": {"users": 6, "cell": {"subchannels": 3}, "stay": {"away_s": 0.005, "stay_s": 0.02}},
    "Slicing": {"users": 8, "cell": {"subchannels": 5}, "stay": {"away_s": 0.005, "stay_s": 0.02}},
    "MultiCell": {
        "users": 2,
        "cell": {"subchannels": 3},
        "baselines": {"wmmse": {"schedules": 2, "rounds": 2}},
    },
}
# long enough to reach deadlines, retransmissions and departures
LONGER = dict.fromkeys(("Deadline", "StaleCSI", "Churn", "Slicing"), 40)


@mock.patch("rrm_env.baselines.papers.calibration._MOST_EPISODES", 2)  # for `jtpc` and `tumm` to fit to
def survey():
    results, seen = {}, set()
    for name in SCENARIOS:
        overrides = SMALL.get(name, {"users": 4})
        env = make(name, frames=LONGER.get(name, 3), **overrides)
        for policy in baselines.names(env):
            if policy not in seen or policy in (env.scenario.reference, "learned"):
                results[f"{name} {policy}"] = play(env, expert(policy, env))
                seen.add(policy)
        for mode in MODES if env.scenario.sites == 1 else ():
            env = make(name, frames=3, action=mode, features=list(FEATURES), observation="full", **overrides)
            results[f"{name} action={mode}"] = play(env, sampler(env))
    env = make("Slicing", frames=40, action="split", slicing={"lend": True}, **SMALL["Slicing"])
    results["Slicing with lending"] = play(env, sampler(env))
    env = make("MultiCell", frames=3, observation="full", **SMALL["MultiCell"])
    results["MultiCell action=power"] = play(env, sampler(env))
    assert seen == set(baselines.names())
    return {
        f"{case}: {key}": values
        for case, record in results.items()
        for key, values in (record | record["metrics"]).items()
        if key != "metrics"
    }


if __name__ == "__main__":
    np.savez(sys.argv[1], **survey())
