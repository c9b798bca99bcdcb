"""Logs that are not plain text tables."""

import datetime
import gzip
import io
import pickle
import re
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from rrm_env import read_packets, read_trace, read_traces
from rrm_env.traces.limits import MAX_BYTES

TIMES = np.array([0, 0.1, 0.2])
USERS = np.array([[20.0, 21, 22], [0, 1, 2]])
TWO = USERS.tolist()
DAY = datetime.datetime(2024, 5, 1)
CUBE = np.arange(24.0).reshape(3, 2, 4)


def saved(save, *arguments, **named):
    file = io.BytesIO()
    save(file, *arguments, **named)
    return file.getvalue()


def npy(array):
    return saved(np.save, array)


def npz(**arrays):
    return saved(np.savez_compressed, **arrays)


def mat(format="5", **arrays):
    return saved(savemat, arrays, format=format, do_compression=True)


def mat_73(**arrays):
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512) as book:
        for name, array in arrays.items():
            if callable(array):
                array(book, name)
            else:
                book.create_dataset(name, data=np.atleast_2d(array).T, compression="gzip")
    return b"MATLAB 7.3 MAT-file".ljust(116) + file.getvalue()[116:]


def marked(attribute, values):
    """A variable of format 7.3 that holds dimensions or handles, as the attribute says."""
    return lambda book, name: book.create_dataset(name, data=np.uint64(values)).attrs.create(attribute, 1)


def sparse_73(book, name):
    book.create_group(name).attrs.create("MATLAB_sparse", 3)
    book[name].update(data=USERS[0], ir=[0, 1, 2], jc=[0, 3])


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    return saved(book.save)


@pytest.mark.parametrize(
    ("data", "options", "expected", "period_s"),
    [
        (npy(USERS[0]), {"unit": "db"}, TWO[:1], None),
        (npy(np.array([[7, 15]], np.uint8)), {"unit": "cqi"}, [[5.9, 22.7]], None),
        (npy(USERS.T), {"unit": "db", "period_s": 2}, [USERS.T.tolist()], 2),
        (npy(USERS), {"unit": "db", "axes": "user,time"}, TWO, None),
        (npy(np.c_[TIMES, USERS.T]), {"unit": "db", "time_column": 0, "axes": "time,user"}, TWO, 0.1),
        (npy(USERS.T), {"unit": "db", "column": 1}, TWO[1:], None),
        (npy(CUBE), {"unit": "db", "axes": "time,user,subchannel"}, CUBE.swapaxes(0, 1).tolist(), None),
        (npy(CUBE.T), {"unit": "db", "axes": "subchannels, users, time"}, CUBE.swapaxes(0, 1).tolist(), None),
        (npy(np.rec.fromarrays([TIMES, USERS[0]], names="time_s,snr")), {}, TWO[:1], 0.1),
        (npy(np.array([1, np.nan, np.inf, -999, 2], ">f4")), {"unit": "db"}, [[1, 1, 1, 1, 2]], None),
        (gzip.compress(npy(USERS[0])), {"unit": "db"}, TWO[:1], None),
        (npz(t=TIMES, sinr=USERS.T, seed=3, config={"a": 1}), {"axes": "time,user"}, TWO, 0.1),
        (npz(t=TIMES.repeat(2), car=list("ababab"), sinr=USERS.T.ravel()), {}, TWO, 0.1),
        (npz(snr_ue0=USERS[0], snr_ue1=USERS[1, :2]), {}, [TWO[0], [0, 1]], None),
        (npz(ue0=USERS[0], ue1=USERS[1]), {"unit": "db"}, TWO, None),
        (npz(a=USERS[0], b=USERS[1]), {"unit": "db", "column": "b"}, TWO[1:], None),
        (npz(snr_linear=10 ** (USERS.T / 10), rate=USERS.T), {"axes": "time,user"}, TWO, None),
        (npz(time=np.arange(3).astype("M8[s]"), snr=USERS[0]), {}, TWO[:1], 1),
        (npz(time=np.arange(3).astype("m8[ms]"), snr=USERS[0]), {}, TWO[:1], 0.001),
        (mat(t=TIMES, SINR_dB=USERS, label="run 1"), {"axes": "user,time"}, TWO, 0.1),
        (mat(result={"time": TIMES, "snr": USERS[0]}), {}, TWO[:1], 0.1),
        (mat(snr=np.array([USERS[0], USERS[1, :2]], object)), {}, [TWO[0], [0, 1]], None),
        (
            mat(log={"t": TIMES.repeat(2), "ue": np.array(list("ababab"), object), "snr": USERS.T.ravel()}),
            {},
            TWO,
            0.1,
        ),
        (npz(time_ue1=TIMES, snr_ue1=USERS[0], time_ue2=TIMES + 7, snr_ue2=USERS[1]), {}, TWO, 0.1),
        (npz(t=TIMES[:2], ue=[4, 5], snr=USERS[:, :2].T), {"axes": "time,user"}, [[20, 21], [0, 1]], 0.1),
        (
            xlsx(a=[["Date", "Time", "snr"], *([DAY, datetime.time(9, 0, t), t] for t in range(3))]),
            {},
            TWO[1:],
            1,
        ),
        (mat(snr=USERS.T[:, None]), {"axes": "time,user,subchannel"}, [USERS.T.tolist()], None),
        (mat(snr=USERS.T), {"axes": "time,user,subchannel"}, TWO, None),
        (mat(snr=USERS.T[:, None]), {"axes": "time,user"}, TWO, None),
        (mat_73(snr=USERS[0], note=marked("MATLAB_object_decode", [7, 2, 1])), {}, TWO[:1], None),
        (
            xlsx(a=[["time", "snr"], *([datetime.timedelta(seconds=86399.5 + t / 2), t] for t in range(3))]),
            {},
            TWO[1:],
            0.5,
        ),
        (mat("4", snr=USERS[0]), {}, TWO[:1], None),
        (mat_73(t=TIMES, snr=USERS.T), {"axes": "time,user"}, TWO, 0.1),
        (gzip.compress("t;snr\r\n0;20\r\n0,1;21\r\n0,2;22\r\n".encode("utf-16")), {}, TWO[:1], 0.1),
    ],
    ids=lambda value: "data" if isinstance(value, bytes) else None,
)
def test_arrays_and_compressed_text(log, data, options, expected, period_s):
    traces = read_traces(log(data, "log.mat"), **options)
    assert [trace.snr_db.squeeze().round(9).tolist() for trace in traces] == expected
    assert {trace.period_s for trace in traces} == {period_s}


ROWS = [
    ["Drive test"],
    [],
    ["Time (s)", "SNR (dB)", "Remark"],
    [0, 20, 'a "b"'],
    [0.1, 21],
    [0.2, "22", "c\nd"],
]
OTHER = [["time", "snr"], *([datetime.datetime(2024, 5, 1, 9, 0, 0, 100_000 * t), t] for t in range(3))]


def test_a_workbook_has_a_user_on_each_sheet_with_a_channel(log, values, follow):
    path = log(
        xlsx(
            About=[["Operator", "A"], ["Band", 7]],
            First=ROWS,
            Empty=[],
            Second=OTHER,
            UL=OTHER,
            All=[["Mean SNR"], [9]],
        )
    )
    assert values(path) == TWO
    assert [(t.name, t.period_s) for t in read_traces(path)] == [
        ("log.csv First", 0.1),
        ("log.csv Second", 0.1),
    ]
    assert values(path, sheet="Second") == values(path, sheet=3) == TWO[1:]
    assert follow(read_trace, path).snr_db[:, 0].tolist() == TWO[0]


def test_packet_logs_may_be_workbooks_or_gzipped(log):
    for data in (xlsx(a=[["time_s", "bits"], [0, 8], [1, 16]]), gzip.compress(b"time_s,bits\n0,8\n1,16\n")):
        assert read_packets(log(data))[0].bits.tolist() == [8, 16]


VEC = """version 3
run General-0
attr configname General
config *.numUe 2

vector 0 Net.ue[0].phy measuredSinrDl:vector ETV
attr title "SINR measured at feedback computation, DL"
vector 1 Net.ue[1].phy "measuredSinrDl:vector" TV
vector 2 Net.ue[0].phy measuredSinrUl:vector ETV
vector 3 Net.ue[0].app "end to end delay:vector" ETV
0\t11\t0.1\t20
0\t25\t0.2\t21
2\t26\t0.21\t5
3\t27\t0.22\t0.004
1\t0.1\t0
1\t0.2\t1
1\t0.3\t2
0\t39\t0.3\t22
"""
EXPORT = """run,type,module,name,attrname,attrvalue,vectime,vecvalue
A-0,runattr,,,configname,General
A-0,vector,Net.ue[0].phy,measuredSinrDl:vector,,,0.1 0.2 0.3,20 21 22
A-0,attr,Net.ue[0].phy,measuredSinrDl:vector,unit,dB,,
A-0,vector,Net.ue[1].phy,measuredSinrDl:vector,,,0.1 0.2 0.3,0 1 2
A-0,vector,Net.ue[0].phy,measuredSinrUl:vector,,,0.21,5
"""
BRACKETED = re.sub(r",,,([^,]+),(.*)", r',,,[\1],"[ \2]"', EXPORT)  # as pandas writes arrays


@pytest.mark.parametrize(
    "text",
    [
        VEC,
        VEC + "0\t40",
        EXPORT,
        "Title\n" + EXPORT.replace("vectime,", " VecTime ,"),
        BRACKETED,
        BRACKETED.replace("0 21 ", "0, 21, "),
    ],
    ids=["vec", "unfinished", "export", "edited", "arrays", "lists"],
)
def test_omnet_vectors(log, values, follow, text):
    path = log(text)
    assert values(path) == TWO
    assert values(path, column="measuredSinrUl") == values(path, column="measuredSinrUl:vector") == [[5]]
    trace = follow(read_trace, path)
    assert (trace.snr_db[:, 0].tolist(), trace.period_s) == (TWO[0], 0.1)


def test_an_exported_vector_may_be_long(log):
    numbers = " ".join(str(t % 30) for t in range(50_000))
    times = " ".join(map(str, range(50_000)))
    path = log(f"{EXPORT.splitlines()[0]}\nA,vector,ue,sinr:vector,,,{times},{numbers}\n")
    assert read_trace(path).snr_db[:, 0].tolist() == [t % 30 for t in range(50_000)]


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (npy(np.arange(600.0).reshape(2, 300) / 10), np.arange(300)[:, None] / 10),
        (npy(np.arange(40.0).reshape(2, 5, 4) + 0.5), np.arange(20).reshape(5, 4) + 0.5),
        (npz(t=TIMES, snr=USERS), USERS[:1].T),
        (npz(snr=USERS[0], sinr=USERS[1]), USERS[:1].T),
    ],
    ids=["users first", "cube", "times last", "two names"],
)
def test_the_hints_lead_to_the_first_users_channel(log, follow, data, expected):
    assert follow(read_trace, log(data)).snr_db.tolist() == expected.tolist()


class Marks:
    """Unpickling this creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("pack", [npy, lambda array: npz(snr=array), pickle.dumps])
def test_nothing_is_unpickled(log, tmp_path, pack):
    with pytest.raises(ValueError, match=r"can run code|not a text file"):
        read_traces(log(pack(np.array([Marks(tmp_path / "mark")] * 2))))
    assert not (tmp_path / "mark").exists()


def padded_workbook():
    file = io.BytesIO(xlsx(a=ROWS))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/padding.xml", bytes(MAX_BYTES))
    return file.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(b"1" * (MAX_BYTES + 1), 1),
        lambda: npz(snr=np.zeros(MAX_BYTES // 8 + 1)),
        lambda: mat(snr={"inside": np.zeros(MAX_BYTES // 8 + 1)}),
        lambda: mat_73(snr=np.zeros(MAX_BYTES // 8 + 1)),
        padded_workbook,
    ],
    ids=["gzip", "npz", "mat", "mat 7.3", "xlsx"],
)
def test_the_size_limit_holds_for_what_a_file_expands_to(log, make):
    data = make()
    assert len(data) < MAX_BYTES / 50
    with pytest.raises(ValueError, match="expands to more than the limit of 64 MiB"):
        read_traces(log(data))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (npy(USERS[0] + 1j), {}, "complex"),
        (npy(np.zeros((2, 2, 2, 2))), {}, "more axes"),
        (npy(USERS), {"axes": "time,user,subchannel"}, r"does not fit an array of the shape \(2, 3\)"),
        (npy(np.array([1.0, 2, 400])), {"unit": "cqi"}, "row 2, column 0: '400.0' is not a CQI"),
        (npy(np.array(["a", "b"])), {}, "no array of numbers"),
        (npy(np.zeros(0)), {}, "no array of numbers"),
        (npy(USERS)[:-5], {}, "damaged or cut short"),
        (npy(USERS).replace(b"(2, 3), }" + b" " * 12, b"(2, 3000000000000), }"), {}, "damaged"),
        (npz(a=USERS[0], b=USERS[1]), {}, "no SNR or CQI column among 'a', 'b'"),
        (npz(time=TIMES[:2], snr=USERS[0]), {}, "'time' has 2 times, but the channel has 3"),
        (gzip.compress(b"snr\n1\n2\n")[:-9], {}, "gzip file is damaged"),
        (mat(snr=USERS)[:-9], {}, "MATLAB file is damaged"),
        (mat(snr=np.zeros((0, 0)), rate=USERS[0]), {"unit": "db"}, "'snr' is empty"),
        (mat_73(snr=marked("MATLAB_empty", [0, 5]), rate=USERS[0]), {"unit": "db"}, "'snr' is empty"),
        (mat_73(snr=marked("MATLAB_object_decode", [7, 2, 1]), rate=USERS[0]), {}, "'snr' cannot be read"),
        (mat_73(snr=sparse_73, rate=USERS[0]), {"unit": "db"}, "'snr' cannot be read"),
        (mat(snr=csc_array(USERS), rate=USERS[0]), {"unit": "db"}, "'snr' cannot be read"),
        (mat_73(snr=np.rec.fromarrays(USERS, names="real,imag"), rate=USERS[0]), {}, "complex"),
        (EXPORT.replace("0.2 0.3,20 21", "... 0.3,20 ..."), {}, "export the vectors whole"),
        (mat(remark="text"), {}, "no numeric array"),
        (xlsx(a=[[1, 5], [3, 4]], b=[[5, 6], [7, 8]]), {"unit": "db"}, "several sheets.*sheet='a'"),
        (xlsx(a=ROWS, b=[["snr", "time"], [1, 2], ["bad", 3]]), {}, "b: line 3, column 'snr': 'bad'"),
        (xlsx(a=ROWS), {"sheet": "b"}, "unknown sheet 'b'"),
        (VEC + "9\t1\t2\n", {}, "line 19 fits no vector"),
        (VEC.replace("Sinr", "Delay"), {}, "no SNR or CQI column among 'measuredDelayDl'"),
        (EXPORT.replace("0 1 2", "0 1"), {}, "line 5 has 3 times but 2 values"),
    ],
    ids=lambda value: "data" if isinstance(value, bytes) else str(value)[:20],
)
def test_refusals(log, data, options, message):
    with pytest.raises(ValueError, match=rf"log\.csv: .*{message}"):
        read_traces(log(data), **options)


def test_a_matlab_file_that_crashes_scipy_is_refused(log):
    data = saved(savemat, {"snr": USERS})
    real_part = (
        b"\x09\x00\x00\x00\x30\x00\x00\x00"  # 48 bytes of doubles, here given a type that does not exist
    )
    assert real_part in data
    with pytest.raises(ValueError, match="MATLAB file is damaged"):
        read_traces(log(data.replace(real_part, b"\x09\x70" + real_part[2:])))
