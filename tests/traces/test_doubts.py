"""Logs whose first reading would be wrong: what is asked, what is noted, and where the hints lead."""

import numpy as np
import pytest

from rrm_env import read_packets, read_trace, read_traces

GAPS_S = 0.02 + 0.001 * np.sin(np.arange(50))


def table(header, rows):
    return "\n".join(filter(None, [header, *(",".join(map(str, row)) for row in rows)])) + "\n"


def mbps(flows):
    return [round(flow.bits.sum() / flow.duration_s / 1e6, 2) for flow in flows]


def notes(traces):
    return " | ".join(traces[0].notes)


@pytest.mark.parametrize("key", ["rnti", "ue"])
@pytest.mark.parametrize("apart_s", [0, 1e-6, 3e-3])
def test_the_same_identifier_in_two_cells_is_two_flows(log, key, apart_s):
    rows = [(t / 100 + c * apart_s, c, r, 3, 1000) for t in range(100) for c in (1, 2) for r in (1, 2)]
    assert mbps(read_packets(log(table(f"time_s,cellId,{key},lcid,bytes", rows)))) == [0.8] * 4


def test_a_flow_goes_on_after_a_handover_or_a_new_rnti(log):
    rows = [(t / 100, 5, t // 40, 70 + t // 30 % 2, 1000) for t in range(120)]
    flows = read_packets(log(table("time_s,imsi,cell,rnti,bytes", rows)))
    assert mbps(flows) == [0.8]
    assert "did not use column 'cell'" in notes(flows)


def test_uplink_packets_are_left_out_with_a_note(log):
    path = log(
        table("time_s,link,bytes", ((t / 200, ["UL", "DL"][t % 2], [100, 500][t % 2]) for t in range(200)))
    )
    assert mbps(flows := read_packets(path)) == [0.4]
    assert "left out 100 uplink rows" in notes(flows)
    assert "--set traffic.where=link=UL" in notes(flows)
    assert mbps(read_packets(path, where="link=UL")) == [0.08]


@pytest.mark.parametrize(
    ("header", "down", "up", "column"),
    [
        ("Source,Destination", "s,c", "c,s", "Destination"),
        ("ip.src,ip.dst,udp.srcport,udp.dstport", "h,h,80,9", "h,h,9,80", "udp.dstport"),
        (
            "wlan.sa,wlan.da",
            "08:00:27:4e:66:a1,52:54:00:12:35:02",
            "52:54:00:12:35:02,08:00:27:4e:66:a1",
            "wlan.da",
        ),
        ("a,b", "10.0.0.1:80,10.0.0.2:443", "10.0.0.2:443,10.0.0.1:80", "b"),
        ("event", "Rx", "Tx", "event"),
        ("x", "-1", "1", "x"),
        ("direction", "in", "out", "direction"),
        ("is_uplink", "0", "1", "is_uplink"),
    ],
)
def test_packets_both_ways_ask_for_one_with_the_bytes_of_each(log, follow, header, down, up, column):
    path = log(
        table(f"time_s,{header},bytes", ((t / 200, [up, down][t % 2], [100, 500][t % 2]) for t in range(200)))
    )
    with pytest.raises(
        ValueError, match=f"both ways: in column '{column}', .* 50,000 bytes, .* 10,000 bytes"
    ):
        read_packets(path)
    assert mbps(follow(read_packets, path)) == [0.4]
    assert mbps(read_packets(path, user_column=column)) == [0.08, 0.4]
    assert len(read_packets(path, user_column="none")[0].bits) == 200


def test_a_hint_to_keep_both_ways_keeps_the_users_apart_too(log):
    path = log(
        table("time_s,ue,direction,bytes", ((t, t // 2 % 2, ["in", "out"][t % 2], 9) for t in range(16)))
    )
    for options in ({}, {"user_column": "ue"}):
        with pytest.raises(ValueError, match="give user_column='ue,direction'"):
            read_packets(path, **options)
    assert len(read_packets(path, user_column="ue,direction")) == 4


def test_a_third_kind_of_link_does_not_bring_the_uplink_back(log):
    rows = ((t, ["SL", "DL", "UL", "dl"][t % 4], 1 + t % 4) for t in range(16))
    (flow,) = read_packets(log(table("time_s,link,bits", rows)))
    assert set(flow.bits) == {1, 2, 4}
    assert "did not use column 'link'" in notes([flow])


def test_any_column_of_a_packet_log_with_a_few_recurring_values_is_noted(log):
    flows = read_packets(log(table("time_s,tcp.stream,seq,bytes", ((t, t % 2, t, 9) for t in range(99)))))
    assert [note.partition(";")[0] for note in flows[0].notes] == ["did not use column 'tcp.stream'"]


def test_an_address_is_no_time_of_day(log):
    path = log(
        table("frame.time_relative,eth.src,bytes", ((t / 4, "08:00:27:4e:66:a1", 9) for t in range(3)))
    )
    assert read_packets(path)[0].time_s.tolist() == [0, 0.25, 0.5]


@pytest.mark.parametrize(
    ("name", "bits"), [("size_kB", 8000), ("size_kBytes", 8000), ("len (kbit)", 1000), ("MiB", 2**23)]
)
def test_a_prefix_of_the_unit_counts(log, name, bits):
    (flow,) = read_packets(log(f"time_s,{name}\n0,1.500\n1,2.250\n"), size_column=1)
    assert flow.bits.tolist() == [1.5 * bits, 2.25 * bits]


def test_gaps_that_never_fall_are_still_gaps(log):
    (flow,) = read_packets(log("iat_ms,bytes\n0,1\n20,1\n20,1\n20,1\n21,1\n"))
    assert flow.time_s[-1] == pytest.approx(0.081)


def test_pictures_in_the_order_of_decoding_are_sorted(log):
    rows = ((0.04 * t, t + 1) for t in (0, 3, 1, 2, 6, 4, 5, 9, 7, 8))
    assert read_packets(log(table("pts_time,bits", rows)), time_column=0)[0].bits.tolist() == list(
        range(1, 11)
    )


def test_packets_one_way_to_several_destinations_are_one_flow_with_a_note(log):
    flows = read_packets(log(table("time_s,src,dst,bytes", ((t / 100, "s", t % 2, 500) for t in range(100)))))
    assert mbps(flows) == [0.4]
    assert "give user_column='dst'" in notes(flows)


@pytest.mark.parametrize("header", ["", "time,size"])
@pytest.mark.parametrize("gaps", [GAPS_S, np.full(50, 0.02), np.random.default_rng(0).exponential(0.02, 50)])
def test_gaps_are_not_sorted_as_times(log, header, gaps):
    path, options = log(table(header, ((gap, 25000) for gap in gaps))), {"size_unit": "bytes"}
    with pytest.raises(ValueError, match="time_format='since-previous' or time_format='until-next'"):
        read_packets(path, **options)
    for order, steps in (("since-previous", gaps[1:]), ("until-next", gaps[:-1])):
        assert np.diff(read_packets(path, time_format=order, **options)[0].time_s) == pytest.approx(steps)


def test_a_bare_file_may_give_the_size_first(log):
    path = log(table("", ((24000 + 2000 * (t % 2), gap) for t, gap in enumerate(GAPS_S))))
    assert mbps(read_packets(path, time_format="until-next", size_unit="bytes")) == pytest.approx(
        [10], abs=0.02
    )


def test_a_column_that_is_named_as_gaps_counts_the_rows_that_are_left_out(log):
    rows = ((gap, ["TCP", "UDP"][t % 2], 25000) for t, gap in enumerate(GAPS_S))
    (flow,) = read_packets(log(table("frame.time_delta,Protocol,bytes", rows)), where="Protocol=UDP")
    assert np.diff(flow.time_s) == pytest.approx(np.diff(GAPS_S.cumsum()[1::2]))
    assert "since the file's previous row" in flow.notes[0]


@pytest.mark.parametrize("name", ["delta", "dt", "Interval"])
def test_a_name_that_may_mean_either_does_not_make_gaps(log, name):
    path = log(table(f"{name},snr", ((t / 2, -t) for t in range(9))))
    assert read_trace(path, time_column=name).period_s == 0.5


def test_shuffled_times_are_sorted_with_a_note_or_when_asked(log):
    rows = [(t / 100, t + 1) for t in np.random.default_rng(0).permutation(100)]
    (flow,) = read_packets(log(table("time_s,bits", rows)))
    assert flow.bits.tolist() == list(range(1, 101))
    assert "although it is mostly out of order" in notes([flow])
    assert read_packets(log(table("", rows)), size_unit="bits", time_format="unsorted") == [flow]
    channel = read_trace(log(table("time_s,snr", rows)), time_format="unsorted")
    assert channel.snr_db[:, 0].tolist() == [*range(1, 99), 98, 100]  # 99 is a code for no measurement


def test_the_sign_of_a_size_may_be_its_direction(log):
    path = log(table("time_us,bytes", ((1000 * t, -1200 if t % 4 else 80) for t in range(40))))
    with pytest.raises(
        ValueError, match=r"\(36,000 and 800 bytes\), give where='bytes<0' or where='bytes>0'"
    ):
        read_packets(path)
    assert read_packets(path, where="bytes<0")[0].bits.tolist() == [9600] * 30
    assert read_packets(path, where="bytes>0, time_us<20000")[0].bits.tolist() == [640] * 5


def test_a_log_of_times_alone_asks_for_a_size_and_for_their_unit(log, follow):
    path = log("0\n1\n3\n4\n6\n")
    with pytest.raises(ValueError, match=r"sizes; for one size for all packets, give size_bits \("):
        read_packets(path)
    (flow,) = follow(read_packets, path, size_bits=12000)
    assert (flow.time_s.tolist(), flow.bits.tolist()) == ([0, 0.001, 0.003, 0.004, 0.006], [12000] * 5)


def test_a_flow_of_one_packet_is_left_out_with_a_note(log):
    (flow,) = read_packets(log("time_s,flow,bytes\n1,camera,15\n2,lookup,8\n4,camera,2\n"))
    assert flow.bits.tolist() == [120, 16]
    assert "left out 1 flow with only one time: 'flow=lookup'" in flow.notes


def test_a_rate_that_no_cell_gives_is_noted(log):
    assert "2.4 Gbit/s" in notes(read_packets(log("time_us,bytes\n0,1500\n10,1500\n")))


@pytest.mark.parametrize("names", ["pub_time(ms),sub_time(ms)", "a,b"])
def test_a_clock_with_an_unknown_name_is_asked_for(log, follow, names):
    path = log(
        table(f"{names},sinr(db)", ((17 * 10**11 + 50 * t, 17 * 10**11 + 50 * t + 9, t) for t in range(9)))
    )
    with pytest.raises(ValueError, match=r"may hold the times; give time_column=.* or time_column='none'"):
        read_trace(path)
    assert follow(read_trace, path).period_s == 0.05
    assert "did not use" in notes([read_trace(path, period_s=1)])


def test_a_second_clock_is_noted_and_a_delay_is_not(log):
    trace = read_trace(
        log(table("time_s,rx_time,rtt_time,snr", ((t, t + 0.5, t % 3, -t) for t in range(20))))
    )
    assert [note.partition(";")[0] for note in trace.notes] == ["did not use 'rx_time'"]


def test_one_imsi_is_one_user_although_an_rnti_recurs(log):
    rows = [(t / 4, 1010001, 70 + t // 40 % 3, 8) for t in range(160)]
    assert len(read_trace(log(table("time_s,IMSI,RNTI,dl_cqi", rows))).snr_db) == 160


def test_a_new_rnti_in_every_row_is_noted(log):
    path = log(table("time_s,cellId,IMSI,RNTI,snr", ((t / 1000, 1, 0, t + 1, t) for t in range(20))))
    assert "give user_column='RNTI'" in notes(read_traces(path))
    assert len(read_traces(path, user_column="RNTI")) == 20


@pytest.mark.parametrize("name", ["UE (imsi)", "ueImsiComplete"])
def test_a_single_report_of_each_user(log, follow, name):
    traces = follow(read_traces, log(table(f"time_s,{name},SINR", ((7, ue, 2.5 * ue) for ue in range(1, 7)))))
    assert [trace.snr_db.item() for trace in traces] == [2.5, 5, 7.5, 10, 12.5, 15]


def test_a_channel_log_of_only_the_uplink_is_noted(log):
    assert "read uplink rows as the downlink" in notes([read_trace(log("time_s,link,snr\n0,UL,1\n1,UL,2\n"))])


def test_a_channels_direction_is_asked_for_unless_it_is_that_of_a_drive(log, values):
    with pytest.raises(ValueError, match="both ways"):
        read_traces(log(table("time_s,dir,snr", ((t, t % 2, t) for t in range(20)))))
    rows = [(t, car, "NS"[(car + t // 10) % 2], car) for t in range(20) for car in (0, 1)]
    assert values(log(table("time_s,vehicle,direction,snr", rows))) == [[0] * 20, [1] * 20]


def test_statistics_below_the_samples_are_skipped_but_a_user_named_max_is_not(log, values):
    footer = ["Count", "Minimum", "Maximum", "Average", "Stdev", "Median", "5%-tile", "95th percentile"]
    rows = [(f"2024-01-01 10:00:0{t / 10}", t) for t in range(50)]
    trace = read_trace(log(table("TIME_STAMP,SINR[dB]", [*rows, *((name, 12) for name in footer)])))
    assert (trace.snr_db[:, 0].tolist(), trace.period_s) == (list(range(50)), 0.1)
    assert trace.notes == ("skipped the summary from line 52 on",)
    assert values(log(table("user,snr", [("ann", 1)] * 3 + [("max", 2)] * 3))) == [[1] * 3, [2] * 3]


@pytest.mark.parametrize("text", ["time_s,snr\n0,1\n1,2\nPeak,2\n", "time_s,snr\n0,[10.5\n1,11\n"])
def test_a_damaged_cell_gets_no_hint_that_would_hide_it(log, readings, text):
    (error,) = readings(read_trace, log(text))
    assert "give" not in str(error)
