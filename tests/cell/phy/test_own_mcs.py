"""A user's own MCS table, and a policy's own link adaptation offset."""

import numpy as np
import pytest
from toys import assert_same, everything, make, play, toy

from rrm_env import Allocation
from rrm_env.scenario.tables import MAX_MCS, mcs_table
from rrm_env.study import bench

TABLE = {"thresholds_db": [0, 10, 20], "efficiencies": [1, 2, 5]}
LINK = {"kind": "table", "table": TABLE, "errors": True}


@pytest.mark.parametrize(("snr_db", "bits"), [(-0.1, 0), (0.1, 1), (9.9, 1), (10.1, 2), (45, 5)])
def test_the_rate_is_that_of_the_highest_threshold_reached(snr_db, bits):
    env = toy([[10 ** (snr_db / 10)]], link={"kind": "table", "table": TABLE})
    assert env.report.rate[0, 0] == env.step(everything(env))[4]["served_bits"][0] == bits


def test_the_longest_table_is_used_to_its_end():
    table = {"thresholds_db": list(range(MAX_MCS)), "efficiencies": list(range(1, MAX_MCS + 1))}
    env = toy(10 ** ((np.arange(MAX_MCS)[None] + 0.5) / 10), link={"kind": "table", "table": table})
    assert env.report.rate[0].tolist() == table["efficiencies"]


def test_a_copy_of_a_built_in_table_gives_the_same_episode():
    built_in = make("StaleCSI", frames=60)
    thresholds_db, efficiencies = mcs_table(built_in.scenario.link.table)
    table = {"thresholds_db": thresholds_db.tolist(), "efficiencies": efficiencies.tolist()}
    own = make("StaleCSI", frames=60, link={"table": table})
    assert_same(play(own, everything), play(built_in, everything))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"thresholds_db": [0, 1], "efficiencies": [1]}, "2 thresholds_db but 1 efficiencies"),
        ({"thresholds_db": [1, 0], "efficiencies": [1, 2]}, "thresholds_db must rise"),
        ({"thresholds_db": [0, 1], "efficiencies": [2, 2]}, "efficiencies must rise"),
        ({"thresholds_db": [0]}, "efficiencies"),
        ("wifi", "cqi1"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(ValueError, match=f"link.table.*{message}"):
        make("StaleCSI", link={"table": table})


@pytest.mark.parametrize(("offset_db", "bits", "bler"), [(-10, 1, 0), (0, 2, 0), (10, 0, 1)])
def test_the_offset_chooses_the_mcs_but_does_not_change_the_channel(offset_db, bits, bler):
    env = toy([[10**1.5]], link=LINK, frames=3)  # 15 dB lies 5 dB from both neighbouring thresholds
    record = play(env, lambda env: Allocation([[1.0]], offset_db=[offset_db]))
    assert (record["served_bits"][0, 0], record["metrics"]["bler"]) == (bits, bler)


def test_a_bad_offset_changes_nothing():
    env, error_free = toy([[100.0]], link=LINK), toy([[100.0]])
    for offset_db in ([np.nan], [1, 2], [1e9]):
        with pytest.raises(ValueError, match="offset_db"):
            env.step(Allocation([[1.0]], offset_db=offset_db))
    with pytest.raises(ValueError, match=r"offset_db.*errors"):
        error_free.step(Allocation([[1.0]], offset_db=[0]))
    assert env.report.frame == error_free.report.frame == 0


def test_a_benchmark_keeps_a_policys_offsets():
    def cautious(report):
        share = np.eye(len(report.rate))[report.rate.argmax(axis=0)].T
        return Allocation(share, offset_db=np.full(len(share), -6.0))

    env = make("StaleCSI", frames=40)
    own = [play(env, lambda env: cautious(env.report), seed=seed)["reward"].mean() for seed in range(2)]
    looped = play(env, lambda env: Allocation(cautious(env.report).share))["reward"].mean()
    row = bench(env.scenario, cautious, episodes=2, bound=False, quiet=True)["cautious"]
    assert row.episodes.reward == pytest.approx(own)
    assert looped != pytest.approx(own[0])
