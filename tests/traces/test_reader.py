import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rrm_env import Trace, read_trace
from rrm_env.scenario.tables import mcs_table

REAL = Path(__file__).parents[3] / "shared" / "traces"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        path = tmp_path / "log.csv"
        path.write_bytes(text.encode(encoding))
        return read_trace(path, **options)

    return read


def timed(times, header="time"):
    """A log whose SNR is the row's index."""
    return f"{header};snr\n" + "".join(f"{time};{row}\n" for row, time in enumerate(times))


def wideband(trace):
    assert trace.snr_db.shape[1] == 1
    return trace.snr_db[:, 0].tolist()


JAVASCRIPT = ["01:59:59 GMT+0100", "03:00:00 GMT+0200", "03:00:01 GMT+0200"]
CLEAN = "time,snr\n0,1.5\n0.5,-2.25\n1,12\n"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "\ufeff" + CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace(",", " , ").upper(),
        CLEAN.replace("\n", ",\n\n") + ",,\n",
        CLEAN.replace("-", "\u2212"),
        "# " + CLEAN,
        "# " + CLEAN.replace(",", " "),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "SNR log,\n\nSignal,SNR\nRows,3\n" + CLEAN,
        "Clock,Radio\n" + CLEAN + "Total,11.25\n",
        CLEAN + "1.5",
        "time,snr\n0,1.5\ntime,snr\n0.5,-2.25\n1,12\n",
        "time,snr\nms,dB\n0,1.5\n500,-2.25\n1000,12\n",
        "Time (ms) SINR [dB]\n0 1.5\n500 -2.25\n1000 12\n",
        "t,snr\n0 ms,1.5 dB\n500 ms,-2.25 dB\n1000 ms,12dB\n",
        "time_ms;snr\n0;1,5\n500;-2,25\n1.000;12\n",
        '"time","note","snr"\n"0","a,\nb","1,5"\n"0,5","","-2,25"\n"1","c","12"\n',
        "| time | snr |\n|---|---|\n| 0 | 1.5 |\n| 0.5 | -2.25 |\n| 1 | 12 |\n",
        ",time,snr\n0,0,1.5\n1,0.5,-2.25\n2,1,12\n",
        "Date,Time,snr\n2024-03-01,23:59:59.5,1.5\n2024-03-02,00:00:00,-2.25\n2024-03-02,00:00:00.5,12\n",
        "time snr\n2024-03-01 10:00:00 1.5\n2024-03-01 10:00:00.5 -2.25\n2024-03-01 10:00:01 12\n",
    ],
)
def test_files_as_people_save_them(read, text):
    trace = read(text)
    assert (wideband(trace), trace.period_s, trace.name) == ([1.5, -2.25, 12], 0.5, "log.csv")


def test_a_unit_in_a_legacy_code_page(read):
    with pytest.warns(UserWarning, match="guessed as cp1252"):
        assert read("Zeit (µs);SNR\n0;1\n500;2\n", "cp1252").period_s == pytest.approx(0.0005)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("SS-SINR,rsrp\n3,-90\n", {}, [[3]]),
        ("dlSinr,ulSinr,snr_std\n3,4,5\n", {}, [[3]]),
        ("SNR,CQI\n3,7\n", {}, [[3]]),
        ("SNR,CQI\n3,7\n", {"unit": "CQI"}, [[5.9]]),
        ("SNR,CQI\n3,7\n", {"column": "cqi"}, [[5.9]]),
        ("SNR,CQI\n-,7\n", {}, [[5.9]]),
        ("SNR,SINR\n2147483647,7\n", {}, [[7]]),
        ("dl_cqi,pusch_snr\n7,30\n", {}, [[5.9]]),
        ("dl_cqi,ul_sinr\n7,30\n", {"column": "ul_sinr"}, [[30]]),
        ("snr_10,snr_2,snr_1\n3,2,1\n", {}, [[1, 2, 3]]),
        ("snr,snr[1],snr[0]\n9,2,1\n", {"column": "snr[*]"}, [[1, 2]]),
        ("sinr,snr_1,snr_0\n9,2,1\n", {"column": "snr"}, [[1, 2]]),
        ("a,b,c\n1,2,3\n", {"column": "c,a", "unit": "db"}, [[3, 1]]),
        ("SNR (dB),SINR (dB)\n1,2\n", {"column": "sinr"}, [[2]]),
        ("rb0,rb1\n1,2\n", {"unit": "db"}, [[1, 2]]),
        ("time,0,1\n0,5,6\n1,7,8\n", {"unit": "db"}, [[5, 6], [7, 8]]),
        ("0,1,2\n1.5,2,3.5\n", {"unit": "db"}, [[1.5, 2, 3.5]]),
        ("1 2 15 \n7 7 1 \n", {"unit": "cqi"}, [[-6.7, -4.7, 22.7], [5.9, 5.9, -6.7]]),
        ("# SNR log\n4 5\n3 2\n", {"unit": "db"}, [[4, 5], [3, 2]]),
        ("4 5 6\n", {"unit": "db", "column": 1}, [[5]]),
        ("4 5 6\n", {"unit": "db", "column": "1-2"}, [[5, 6]]),
        ("0 5\n1 6\n2 4\n", {"unit": "db", "time_column": "0"}, [[5], [6], [4]]),
        ("10:00:00,5\n10:00:01,6\n", {"unit": "db"}, [[5], [6]]),
        ("SNR\n1,5\n2\n3,25\n", {}, [[1.5], [2], [3.25]]),
        ("1,5\n2,5\n", {"unit": "db", "decimal": ","}, [[1.5], [2.5]]),
        ("1,5\n2,5\n", {"unit": "db", "decimal": "."}, [[1, 5], [2, 5]]),
        ("snr_linear\n1\n100\n0\n", {}, [[0], [20], [-100]]),
        ("cqi\n7.5\n0\n0.1\n", {}, [[7.0], [-10], [-9.67]]),
        ('snr\n-\n4\nNaN\n#N/A\n""\n5\n-999\n', {}, [[4], [4], [4], [4], [4], [5], [5]]),
        ("cqi\n7\n0.1\nlost\n255\n", {"missing": "0.1,lost"}, [[5.9]] * 4),
        ("rnti,snr\n70,1\n71,2\n70,3\n", {"where": "rnti=70"}, [[1], [3]]),
        ("rnti,snr\n70,1\n70,2\n71,3\n", {}, [[1], [2], [3]]),
        ("ok,snr\n0.0,1\n1.0,2\nTrue,3\n", {"where": "ok=1"}, [[2], [3]]),
        ("0,1,2\n10,11,12\n13,14,15\n", {"unit": "db"}, [[10, 11, 12], [13, 14, 15]]),
        ("0,1\n10.5,11\n", {"unit": "db"}, [[10.5, 11]]),
        ("0\n10.0\n-1.5\n", {"unit": "db"}, [[10], [-1.5]]),
        ("0\n10\n-1.5\n", {"unit": "db"}, [[0], [10], [-1.5]]),
        (",0\n0,7\n1,5\n", {"unit": "db"}, [[7], [5]]),
        ("0 1 2\n1 5 6\n2 7 8\n", {"unit": "db", "time_column": 0}, [[1, 2], [5, 6], [7, 8]]),
        (
            "\trnti\tSINR(dB)\tbad\nDL\t1\t12.5\t \t0\nUL\t1\t3.5 \t0\nDL\t1\t13.5\t \t0\n",
            {},
            [[12.5], [13.5]],
        ),
        (
            "% time\tcellId\tIMSI\tRNTI\trsrp\tsinr\n1\t1\t1\t1\t2e-14\t10\n2\t1\t1\t1\t3e-3\t1e+13\n",
            {},
            [[10], [130]],
        ),
        ("rsrp,sinr\n2e-14,0.1\n", {}, [[-10]]),
        ("rsrp,sinr\n2e-14,0.1\n", {"unit": "db"}, [[0.1]]),
        ("rsrp,sinr\n2e-14,0.1\n2e-15,-3\n", {}, [[0.1], [-3]]),
        ("time,cellId,IMSI,RNTI,rsrp,sinr\n0,1,1,1,-90,10\n", {}, [[10]]),
        ("SINR(dB)\n112.5\n", {}, [[112.5]]),
        ("snr;is_attached\n0.0;0.0\n3;0.0\n0;1.0\n", {}, [[3], [3], [0]]),
        ("cqi,rsrp\n0,0\n7,-80\n0,-120\n", {}, [[5.9], [5.9], [-10]]),
        ("snr,rssi\n0,0\n3,0\n", {}, [[0], [3]]),
        ("snr\n1\n" + "-\n" * 100 + "2\n", {"period_s": 1}, [[1], [2]]),
    ],
)
def test_columns_and_values(read, text, options, expected):
    snr_db = read(text, **options).snr_db
    assert snr_db.shape == np.shape(expected)
    assert_allclose(snr_db, expected)


def test_a_whole_cqi_gives_exactly_its_threshold_even_when_merged(read):
    rows = "".join(f"{cqi},{cqi}\n" * 3 for cqi in range(1, 16))
    thresholds = [-6.7, -4.7, -2.3, 0.2, 2.4, 4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7, 21.0, 22.7]
    assert wideband(read("time,cqi\n" + rows)) == thresholds


def test_a_cqi_of_the_256_qam_table_gives_its_own_spectral_efficiency(read):
    thresholds_db, efficiencies = mcs_table("cqi2")
    for table, expected in [(1, 1.4766), (2, 2.7305)]:
        snr_db = read("cqi\n7\n", cqi_table=table).snr_db.item()
        assert efficiencies[thresholds_db <= snr_db][-1] == expected


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([15, 15, 15, -8, *"-" * 95, 12], [15, 15, 15, -8, 12]),
        ([*"-" * 95, 1, 2, *"-" * 95], [1, 2]),
        ([1, *"-" * 30, 2], [1] * 31 + [2]),
        ([1, *"-" * 99] * 5, [1] * 500),  # it is measured every 100 s
    ],
)
def test_a_long_run_of_missing_values_is_cut_out_like_a_gap(read, cells, expected):
    assert (
        wideband(read("time_s,snr\n" + "".join(f"{t},{cell}\n" for t, cell in enumerate(cells)))) == expected
    )


def test_a_log_with_no_times_plays_one_row_a_frame(read):
    trace = read("snr\n1\n2\n")
    assert trace.period_s is None
    assert "one frame" in trace.notes[-1]
    assert read("snr\n1\n2\n", period_s=0.04).period_s == 0.04


@pytest.mark.parametrize(
    ("times", "options", "period_s"),
    [
        (["1700000000.001", "1700000000.002", "1700000000.003"], {}, 0.001),
        ([1700000000000, 1700000000251, 1700000000500], {}, 0.25),
        ([1700000000000000, 1700000000000500, 1700000000001000], {}, 0.0005),
        ([1700000000000000000, 1700000000001000000, 1700000000002000000], {}, 0.001),
        ([0, 40, 80], {"time_unit": "ms"}, 0.04),
        ([0, 40, 80], {"period_s": 0.04}, 0.04),
        (["45352.41666667", "45352.41667824", "45352.41668981"], {"time_unit": "day"}, 1),
        (["2020.02.14_09.38.59", "2020.02.14_09.39.00", "2020.02.14_09.39.01"], {}, 1),
        ([20200214093859, 20200214093900, 20200214093901], {}, 1),
        (["2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31T01:00:01Z"], {}, 1),
        (["31/01/2024 23:59:59", "01/02/2024 00:00:00", "01/02/2024 00:00:01"], {}, 1),
        (["1/2/2024 12:59:59 PM", "1/2/2024 1:00:00 PM", "1/2/2024 1:00:01 PM"], {}, 1),
        (["1 Mar 2024 10:00", "1 Mar 2024 10:01", "1 Mar 2024 10:02"], {}, 60),
        (
            ["2024-03-31 01:59:59 GMT+0100", "2024-03-31 03:00:00 GMT+0200", "2024-03-30 20:00:01 UTC-5"],
            {},
            1,
        ),
        (["2024-03-31 01:59:59 CET", "2024-03-31 03:00:00 CEST", "2024-03-31 03:00:01 CEST"], {}, 1),
        ([f"Sun Mar 31 2024 {t} (Central European Time)" for t in JAVASCRIPT], {}, 1),
        (["23:59:59,9", "00:00:00,0", "00:00:00,1"], {}, 0.1),
        (["59:59.5", "00:00.0", "00:00.5"], {}, 0.5),
        (["09:59", "10:00", "10:01"], {"time_format": "%M:%S"}, 1),
    ],
)
def test_spellings_of_time(read, times, options, period_s):
    trace = read(timed(times), **options)
    assert wideband(trace) == [0, 1, 2]
    assert trace.period_s == pytest.approx(period_s, rel=1e-3)


@pytest.mark.parametrize(
    ("times", "options", "expected", "note"),
    [
        ([0, 1, 1, 2], {}, [0, 1.5, 3], "averaged 1 row"),
        ([0, 1, 2, 5], {}, [0, 1, 2, 2, 2, 3], "over 2 periods"),
        ([0, 2, 1, 3], {}, [0, 2, 1, 3], "sorted 1 late row"),
        ([3, 2, 1], {}, [2, 1, 0], "reversed"),
        ([0, 1, "", 2], {}, [0, 1, 3], "1 row with no time"),
        ([0, 1, 1002, 1003], {}, [0, 1, 2, 3], "1 break, 1000 s"),
        ([0, 1, 6, 7], {"max_gap_s": 3}, [0, 1, 2, 3], "1 break, 4 s"),
        ([0, 1, 2, 3], {"period_s": 2}, [0.5, 2.5], "averaged 2 rows"),
        ([0, 1, 2], {"period_s": 0.5}, [0, 0, 1, 1, 2], "over 2 periods"),
        ([5, 5, 5], {"time_column": "none"}, [0, 1, 2], "one frame"),
    ],
)
def test_irregular_times(read, times, options, expected, note):
    trace = read(timed(times, "time_s"), **options)
    assert wideband(trace) == expected
    assert note in " ".join(trace.notes)


def test_a_period_that_the_clock_cannot_spell_loses_no_row(read):
    trace = read("time,snr\n" + "".join(f"{row / 30:.3f},{row % 7}\n" for row in range(900)))
    assert wideband(trace) == [row % 7 for row in range(900)]
    assert trace.period_s == pytest.approx(1 / 30, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("7\n8\n", {}, "unit='cqi' or unit='db' .*--trace-unit"),
        ("snr,sinr\n1,2\n", {}, "'snr', 'sinr'.*column='snr'.*--trace-column snr"),
        ("snr,snr\n1,2\n", {}, "column=0"),
        ("snr_ue1,snr_ue2\n1,2\n", {}, "2 users.*read_traces.*user=0"),
        ("snr_ant1,snr_ant2\n1,2\n", {}, "several columns"),
        ("cqi,cqi_0,cqi_1\n1,2,3\n", {}, r"'cqi', 'cqi_\*'"),
        ("time,SNR,CQI\n0,-,-\n1,-,-\n", {}, "no SNR or CQI values"),
        ("time,rsrp\n0,-90\n", {"unit": "db"}, "no SNR or CQI column among 'time', 'rsrp'"),
        ("time,ul_sinr\n0,3\n", {}, "uplink"),
        ("snr_0,snr_1\n-,1\n-,2\n", {}, "no SNR or CQI values in column 'snr_0'"),
        ("snr\n3\n", {"unit": "cqi"}, "does not fit 'snr'"),
        ("sinr\n3\n", {"column": "sinnr"}, "did you mean 'sinr'"),
        ("1 2\n", {"column": 2}, "from 0 to 1"),
        ("1 2\n", {"column": "snr"}, "no header"),
        ("0 5\n1 6\n2 4\n", {"unit": "db"}, "--trace-time-column 0"),
        ("1,5\n2,5\n", {"unit": "db"}, "trace.decimal"),
        ("snr\nabout 3\n4\n", {}, "line 2, column 'snr': 'about 3' is not a number"),
        ("7\n\n22\n", {"unit": "cqi"}, "line 3, column 0: '22' is not a CQI"),
        ("snr\n1\n350\n", {}, "line 3.*unit='linear'"),
        ("1 2 3\n1 2\n1 2 3\n", {"unit": "db"}, "line 2 has 2 cells"),
        ("time,snr\n0,1\n1,2,5\n2,3\n", {}, "line 3 has 3 cells"),
        ('a,snr\nx,1\n"y,2\nz,3\n', {}, "line 3 has a stray quote"),
        ("time,snr\n", {}, "no rows"),
        ('{"snr": [1, 2]}', {}, "JSON"),
        (
            "[MAC] frame 128\nUE a1: MCS 5 SNR 21.0 dB\n[MAC] frame 256\nUE a1: MCS 7 SNR 22.5 dB\n",
            {},
            "console log",
        ),
        ("10:00:01 [PHY] rnti=70, snr=21.0\n10:00:02 [PHY] rnti=70, snr=22.5\n", {}, "console log"),
        ("ue,snr\n1,5\n2,6\n1,7\n", {}, "'ue=1', 'ue=2'.*user=0"),
        ("ue,snr\n1,5\n", {"where": "ue=3"}, "no row has ue=3"),
        ("time,timestamp,snr\n0,0,1\n", {}, "--trace-time-column time"),
        (timed([0, 250, 500]), {}, "trace.time_unit=ms"),
        (timed(["1,000", "2,000"]), {}, "decimals or thousands"),
        (timed(["45352.41666", "45352.41667"]), {}, "time_unit='day'"),
        (timed(["01/02/2024 23:59:59", "02/02/2024 00:00:00"]), {}, "day or the month"),
        (timed(["10:00", "10:01"]), {}, "time_format"),
        (timed([0, "soon", 2]), {}, "line 3, column 'time': 'soon' is not a time"),
        (timed([0, 1, 2, 0, 1, 2]), {}, "line 5: the time goes back by 2 s"),
        (timed(["1.68E+12"] * 3), {}, "3 rows share 1 time"),
        (timed([0, 1]), {"period_s": 1e-12}, "limit of 20,000,000 values"),
        (timed([0, 1, 2, 1e15]), {"max_gap_s": np.inf}, "limit of 20,000,000 values"),
        pytest.param("1\n" * 2_000_001, {}, "limit of 2,000,000 lines", id="lines"),
    ],
)
def test_refusals_name_the_file_the_cause_and_the_remedy(read, text, options, message):
    with pytest.raises(ValueError, match=rf"log\.csv: .*{message}"):
        read(text, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"unit": "dbm"},
        {"period_s": 0},
        {"period_s": np.nan},
        {"period_s": "1"},
        {"column": 1.5},
        {"decimal": ";"},
        {"axes": "user"},
        {"axes": "time,time"},
        {"cqi_table": 3},
        {"user": "a"},
    ],
)
def test_bad_options_are_refused_by_name(read, options):
    with pytest.raises(ValueError, match=re.escape(next(iter(options)))):
        read(CLEAN, **options)


def test_a_trace_is_a_frozen_value():
    trace = Trace([1, 2, 3], 0.5)
    assert (trace.snr_db.shape, trace.snr_db.dtype) == ((3, 1), np.float64)
    assert {pickle.loads(pickle.dumps(trace))} == {trace}
    assert trace != Trace([1, 2, 4], 0.5)
    with pytest.raises(ValueError, match="read-only"):
        trace.snr_db[0] = 0
    with pytest.raises(ValueError, match="finite"):
        Trace([1, np.nan])


@pytest.mark.skipif(not REAL.is_dir(), reason="the public logs are not at hand")
def test_public_logs():
    for name, options, period_s, subchannels, first_db in [
        ("ucc-5g-driving.csv", {}, 1, 1, 2.0),
        ("ucc-5g-static.csv", {}, 1, 1, 5.0),
        ("tractor-embb.csv", {}, 0.25, 1, -9.67),
        ("tractor-urllc.csv", {}, 0.25, 1, 9.75),
        ("radiosaber-ue0.log", {"unit": "cqi", "period_s": 0.04}, 0.04, 512, 4.3),
        ("edgeric-car.txt", {"unit": "cqi"}, None, 1, 4.3),
    ]:
        trace = read_trace(REAL / name, **options)
        assert (trace.period_s, trace.snr_db.shape[1]) == (period_s, subchannels)
        assert trace.snr_db[0, 0] == pytest.approx(first_db)
    with pytest.raises(ValueError, match="no SNR"):
        read_trace(REAL / "ucc-3g-no-snr.csv")
