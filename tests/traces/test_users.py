"""Logs of several users, and logs of one user that only look so."""

from pathlib import Path

import numpy as np
import pytest

from rrm_env import read_trace, read_traces

SHARED = Path(__file__).parents[3] / "shared"
TWO = [[20, 21, 22], [0, 1, 2]]


def table(header, *rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def long_form(key, first=1, second=2, offset=0.0):
    rows = [row for t in range(3) for row in ((t, first, 20 + t), (t + offset, second, t))]
    return table(f"time_s,{key},sinr_db", *rows)


@pytest.mark.parametrize(
    "key", ["ue", "IMSI", "rnti", "vehicle_id", "who", "beam_id", "", "cellId", "rsrp", "slot"]
)
@pytest.mark.parametrize("names", [(1, 2), (0, 1), ("ann", "bob"), ("ue2", "ue10"), (0.5, 1.5)])
def test_any_column_that_tells_the_rows_of_a_time_apart_splits_them(log, values, follow, key, names):
    path = log(long_form(key, *names))
    assert values(path) == TWO
    with pytest.raises(ValueError, match=r"holds 2 users.*read_traces.*give user=0 or user=1"):
        read_trace(path)
    assert follow(read_trace, path).snr_db[:, 0].tolist() == TWO[0]


@pytest.mark.parametrize("key", ["ue", "rnti", "vehicle_id", "who"])
@pytest.mark.parametrize("offset", [0.001, 0.5])
def test_users_that_never_share_a_time_are_split_too(log, values, key, offset):
    assert values(log(long_form(key, offset=offset))) == TWO


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("time_s,who,snr\n0,a,20\n1,a,21\n2,a,22\n0,b,0\n1,b,1\n2,b,2\n", {}, TWO),
        ("who,snr\na,20\nb,0\na,21\nb,1\na,22\nb,2\n", {}, TWO),
        ("ue,snr\n1,20\n1.0,21\n1,22\n2,0\n2,1\n2,2\n", {}, TWO),
        ("who,snr\na,20\na,21\na,22\nb,0\nb,1\nb,2\n", {"user_column": "who"}, TWO),
        (long_form("ue"), {"user_column": "none"}, [[10, 11, 12]]),
        (long_form("ue"), {"user": 1}, TWO[1:]),
        (long_form("who"), {"subchannel_column": "who"}, [[[20, 0], [21, 1], [22, 2]]]),
        ("0,1,20\n0,2,0\n1,1,21\n1,2,1\n2,1,22\n2,2,2\n", {"unit": "db", "time_column": 0}, TWO),
        ("time_s,snr\n0,20\n0,0\n1,21\n1,1\n2,22\n2,2\n", {"axes": "time,user"}, TWO),
        ("time_s,snr_ue10,snr_ue2\n0,0,20\n1,1,21\n2,2,22\n", {}, TWO),
        ("UE 1 SINR (dB),UE 2 SINR (dB),UE 3 SINR (dB)\n20,0,\n21,1,\n22,2,\n", {}, TWO),
        ("t,cqi_rnti70,cqi_rnti71\n0,15,3\n1,14,4\n", {}, [[22.7, 21], [-2.3, 0.2]]),
        ("t,ue0,ue1\n0,20,0\n1,21,1\n2,22,2\n", {"unit": "db"}, TWO),
        ("t,snr_ann,snr_bob\n0,20,0\n1,21,1\n2,22,2\n", {"axes": "time,user"}, TWO),
        ("snr_ue0_rb0,snr_ue1_rb0,snr_ue0_rb1,snr_ue1_rb1\n1,2,3,4\n", {}, [[[1, 3]], [[2, 4]]]),
        ("snr_ue1,snr_ue2\n1,2\n", {"axes": "time,subchannel"}, [[[1, 2]]]),
        (" 7,13,\n 8,13,\n", {"unit": "cqi", "axes": "time,user"}, [[5.9, 8.1], [18.7, 18.7]]),
        ("20 21 22\n0 1 2\n", {"unit": "db", "axes": "user,time"}, TWO),
        (
            "t,ue,metric,value\n0,1,rsrp,-90\n0,1,sinr,20\n0,2,sinr,0\n1,1,sinr,21\n1,2,sinr,1\n",
            {},
            [[20, 21], [0, 1]],
        ),
        ("t,rnti,snr\n0,1,20\n1,1,21\n1,2,0\n2,2,1\n", {}, [[20, 21], [0, 1]]),
        ("t,rnti,snr\n0,4600,20\n0,46e2,0\n1,4600,21\n1,46e2,1\n", {}, [[20, 21], [0, 1]]),
        (
            "t,distance,snr\n0,50,20\n0,200,5\n1,50,14\n1,200,11\n2,50,22\n2,200,3\n",
            {},
            [[20, 14, 22], [5, 11, 3]],
        ),
        (
            table("t,who,snr", *((t, u, u) for u in range(9) for t in range(5 * u, 5 * u + 8))),
            {},
            [[u] * 8 for u in range(9)],
        ),
        (
            table("t,cellId,rnti,snr", *((t, t // 4 % 2, 1, t // 4 % 2) for t in range(80))),
            {"max_gap_s": 1},
            [[0] * 40, [1] * 40],
        ),
        ("tti,rnti,snr\n0,1,20\n1,1,21\n2,1,22\n0,2,0\n1,2,1\n2,2,2\n", {}, TWO),
        ("t,ue,snr\n0,1,20\n,2,0\n1,1,21\n,2,1\n2,1,22\n,2,2\n", {}, TWO),
        ("time_ue1,snr_ue1,time_ue2,snr_ue2\n0,20,5,0\n1,21,7,1\n2,22,9,2\n", {}, TWO),
        ("time,70,71\n0,20,0\n1,21,1\n2,22,2\n", {"unit": "db", "axes": "time,user"}, TWO),
        ("0 1 2 20\n0 1 3 0\n1 1 2 21\n1 1 3 1\n2 1 2 22\n2 1 3 2\n", {"unit": "db", "time_column": 0}, TWO),
        ("t,rb,snr\n0,0,1\n0,1,2\n", {}, [[[1, 2]]]),
        # Before a user attaches, it has the RNTI 0, and in ns-3 the IMSI 0.
        (
            "t,RNTI,snr\n0,0,30\n0,0,-6\n1,0,30\n1,0,-6\n2,1,30\n2,2,-6\n3,1,30\n3,2,-6\n",
            {},
            [[30, 30], [-6, -6]],
        ),
        ("t,rnti,snr\n0,1,20\n0,0,9\n1,1,21\n1,2,0\n2,1,22\n2,2,1\n", {}, [[20, 21, 22], [0, 1]]),
        ("t,IMSI,RNTI,snr\n0,0,0,9\n0,0,0,8\n1,1,1,20\n1,2,1,0\n", {}, [[20], [0]]),
        ("t,IMSI,RNTI,snr\n0,1,0,20\n0,2,0,0\n1,1,2,21\n1,2,1,1\n2,1,2,22\n2,2,1,2\n", {}, TWO),
        # Two cells may give out the same RNTI, while another user keeps its RNTI over a handover.
        (
            table(
                "t,cell,rnti,snr",
                *(r for t in range(4) for r in ((t, 1, 1, 24), (t, 5, 1, -4), (t, t // 2, 2, t))),
            ),
            {},
            [[24] * 4, [-4] * 4, [0, 1, 2, 3]],
        ),
        (
            table("t,a,b,snr", *((t, a, b, 10 * a + b) for t in range(3) for a in (1, 2) for b in (1, 2))),
            {},
            [[level] * 3 for level in (11, 12, 21, 22)],
        ),
    ],
)
def test_layouts_of_several_users(log, values, text, options, expected):
    assert values(log(text), **options) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t,C-RNTI,SINR\n0,501,14\n1,501,12\n2,-1,-3\n3,640,9\n4,-1,-5\n5,777,8\n", [14, 12, -3, 9, -5, 8]),
        ("t,Node,CellID,SNR\n0,100,1,1\n1,101,2,2\n2,100,1,3\n", [1, 2, 3]),
        ("t,cellId,snr\n0,1,10\n1,2,11\n2,1,12\n3,2,13\n", [10, 11, 12, 13]),
        (
            table(
                "t,pci,band,snr", *((t, t in (20, 22), t in (9, 30), 9 * (t in (20, 22))) for t in range(40))
            ),
            [9 * (t in (20, 22)) for t in range(40)],
        ),
        (table("t,packet_id,snr", *((t, t % 8, t) for t in range(40))), list(range(40))),
        ("t,ack,snr\n0,1,9\n1,0,1\n2,1,9\n3,1,9\n4,0,1\n5,1,9\n", [9, 1, 9, 9, 1, 9]),
        ("t,test,snr\n0,FTP DL,1\n1,FTP UL,2\n", [1, 2]),
        ("t,dir,dl_snr,ul_snr\n0,DL,1,\n0,UL,,5\n1,UL,2,5\n", [1, 2]),
        ("t,rnti,snr\n0,0,1\n1,0,2\n2,7,3\n", [1, 2, 3]),
        ("t,cell,rnti,snr\n0,1,1,1\n1,1,1,2\n2,5,1,3\n3,5,1,4\n4,1,1,5\n", [1, 2, 3, 4, 5]),
        ("t,cell,rnti,snr\n0,1,2,1\n1,2,1,2\n2,1,3,3\n3,3,2,4\n", [1, 2, 3, 4]),
        ("t,rsrp,speed,snr\n0,-89,0,1\n0,-87,2,3\n1,-88,2,4\n2,-86,2,5\n2,-89,3,7\n", [2, 4, 6]),
        (table("t,subframe,harq_id,snr", *((t, t % 10, t % 8, t % 2 * 9) for t in range(40))), [0, 9] * 20),
        (table("t,turn,snr", *((t, t % 4, t) for t in range(40))), list(range(40))),
        (table("t,slot,snr", *((t // 2, t % 2, t) for t in range(8))), [0.5, 2.5, 4.5, 6.5]),
        (
            table(
                "t,ping,snr", *(r for t in range(30) for r in [(t, "-", 5), (t, 40, 5)][: 1 + (t % 5 == 0)])
            ),
            [5] * 30,
        ),
    ],
)
def test_one_user_stays_one(log, values, text, expected):
    assert values(log(text)) == [expected]


def test_users_that_are_scheduled_at_random_are_split_by_their_channels(log):
    rng = np.random.default_rng(0)
    rows = [
        (t, who, rng.integers(28), 5 * who) for t in range(200) for who in rng.choice(6, 2, replace=False)
    ]
    traces = read_traces(log(table("time_ms,who,grant,snr", *rows)))
    assert [set(trace.snr_db[:, 0]) for trace in traces] == [{5 * who} for who in range(6)]
    assert [trace.name for trace in traces] == [f"log.csv who={who}" for who in range(6)]


GRID = [[0, 5, 10, 15], [1, 6, 11, 16], [2, 7, 12, 17]]


@pytest.mark.parametrize("key", ["rb", "subband", "PRB index", "freq_MHz"])
@pytest.mark.parametrize("by_time", [True, False])
def test_a_row_for_each_subchannel(log, values, key, by_time):
    rows = [(t, 5 * (3 - rb), GRID[t][3 - rb]) for t in range(3) for rb in range(4)]
    path = log(table(f"time_ms,{key},sinr_db", *(rows if by_time else sorted(rows, key=lambda row: row[1]))))
    assert values(path) == [GRID]
    assert read_trace(path).period_s == 0.001
    if by_time:
        assert values(path, time_column="none") == [GRID]


def test_a_row_for_each_user_and_subchannel(log, values):
    rows = [(t, ue, rb, GRID[t][rb] + ue) for t in range(3) for rb in range(4) for ue in (0, 20)]
    del rows[-1]
    first, second = values(log(table("time_ms,terminal_no,rb,sinr_db", *rows)))
    assert (first, second) == (GRID, [[20, 25, 30, 35], [21, 26, 31, 36], [22, 27, 32, 36]])


@pytest.mark.parametrize(("down", "up"), [("DL", "UL"), ("downlink", "uplink"), ("PDSCH", "PUSCH")])
def test_uplink_rows_are_left_out_with_a_note(log, values, down, up):
    path = log(table("time_ms,x,snr", (1, down, 20), (2, up, 5), (3, down, 21), (4, up, 6), (5, down, 22)))
    trace = read_trace(path)
    assert (trace.snr_db[:, 0].tolist(), trace.period_s) == ([20, 21, 22], 0.002)
    assert f"left out 2 uplink rows; to read those instead, give where='x={up}'" in trace.notes[0]
    assert values(path, where=f"x={up}") == [[5, 6]]


def test_bare_columns_are_subchannels_with_a_note(log):
    assert "axes='time,user'" in read_trace(log(" 7,13,\n 8,13,\n"), unit="cqi", cqi_table=1).notes[0]
    assert read_trace(log("snr_rb0,snr_rb1\n-1,2\n"), period_s=1).notes == ()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t,snr_ue1,snr_ue2\n0,20,0\n1,21,1\n", [[20], [21]]),
        ("t,snr_ue1_rb0,snr_ue1_rb1,snr_ue2_rb0,snr_ue2_rb1\n0,1,2,3,4\n", [[1, 2]]),
        (
            "t,cell,snr_ue1,snr_ue2\n" + "".join(f"{t},1,{t},9\n{t},2,7,8\n" for t in range(3)),
            [[0], [1], [2]],
        ),
        ("t,snr\n" + "".join(f"{t},{10 * ue + t}\n" for t in range(3) for ue in range(4)), [[0], [1], [2]]),
        ("".join(f"{t} {ue} {t - 9.5 * ue}\n" for t in range(3) for ue in range(9)), [[0], [1], [2]]),
        (
            table("t,rb,snr", *((t, rb, 9 * ue + rb) for t in range(3) for ue in range(4) for rb in (0, 1))),
            [[0, 1]] * 3,
        ),
        (
            table("t,snr_0,snr_1", *((t, 9 * ue, 9 * ue + 1) for t in range(3) for ue in range(4))),
            [[0, 1]] * 3,
        ),
        ("time,70,71\n0,20,0\n1,21,1\n", [[20], [21]]),
        ("-3.5\n12\n", [[-3.5], [12]]),
        ("snr\n10\n1000\n", [[10], [30]]),
        ("time;snr\n01.02.24 23:59:59,5;1\n02.02.24 00:00:00,0;2\n", [[1], [2]]),
    ],
)
def test_the_hints_lead_to_the_first_users_channel(log, follow, text, expected):
    assert follow(read_trace, log(text)).snr_db.tolist() == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (long_form("ue"), {"user": 2}, "no user 2: the log has 2"),
        (long_form("ue"), {"axes": "user,time"}, "no header"),
        (long_form("ue"), {"sheet": "a"}, "for workbooks"),
        ("t,ue,snr\n0,1,1\n1,,2\n2,,3\n0,2,1\n1,,2\n2,,3\n", {}, "'ue' is empty in half"),
        ("t,snr\n0,1\n0,2\n1,3\n", {"axes": "time,user"}, "from 1 to 2 rows"),
        ("t,ue,snr\n0,1,-\n0,2,-\n", {"column": "snr"}, "every cell is missing"),
        pytest.param(table("ue,snr", *((ue, 1) for ue in range(10_001))), {}, "limit of 10,000", id="users"),
    ],
)
def test_refusals(log, text, options, message):
    with pytest.raises(ValueError, match=rf"log\.csv: .*{message}"):
        read_traces(log(text), **options)


def test_an_unknown_option_is_named(log):
    with pytest.raises(TypeError, match="did you mean 'unit'"):
        read_traces(log(long_form("ue")), units="db")


@pytest.mark.skipif(not SHARED.is_dir(), reason="the public logs are not at hand")
@pytest.mark.parametrize("name", ["ucc-5g-driving", "ucc-5g-static", "tractor-urllc"])
def test_no_stretch_of_a_public_log_of_one_user_is_split(log, name):
    header, *rows = (SHARED / "traces" / f"{name}.csv").read_text().splitlines()
    for length in (10, 40, 200):
        for start in range(0, len(rows) - length, 37):
            path = log("\n".join([header, *rows[start : start + length]]))
            assert read_traces(path) == read_traces(path, user_column="none", subchannel_column="none")
