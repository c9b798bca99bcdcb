"""A made-up log in any layout reads back to its values, and a damaged copy is read or refused."""

import contextlib
import gzip
import io

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from rrm_env import Trace, read_traces

PERIOD_S = 0.25


def made_up(rng):
    """SNR in dB, (time, users, subchannels)."""
    shape = rng.integers(4, 12), rng.integers(1, 5), rng.choice([1, 1, 2, 5])
    return (rng.uniform(-5, 25, (1, shape[1], 1)) + rng.normal(0, 3, shape)).round(2)


def long_rows(snr_db, rng):
    """A row for each time, user and subchannel, in any order of the three."""
    user, band = rng.choice(["ue", "RNTI", "vehicle_id", "who"]), rng.choice(["rb", "subband"])
    order = rng.permutation(3)
    cells = sorted(np.ndindex(snr_db.shape), key=lambda cell: [cell[axis] for axis in order])
    rows = [[PERIOD_S * t, 70 + k, n, int(rng.integers(28)), snr_db[t, k, n].item()] for t, k, n in cells]
    return [["time_s", str(user), str(band), "mcs", "sinr_db"], *rows]


def half_wide_rows(snr_db, rng):
    """A row for each time and user, and a column for each subchannel."""
    times, users, subchannels = snr_db.shape
    rows = [[PERIOD_S * t, f"car{k}", *snr_db[t, k].tolist()] for t in range(times) for k in range(users)]
    return [["Time (s)", "who", *(f"snr_rb{n}" for n in range(subchannels))], *rows]


def wide_rows(snr_db, rng):
    """A column for each user and subchannel."""
    names = [f"snr_ue{k}_sb{n}" for k, n in np.ndindex(snr_db.shape[1:])]
    return [["time_s", *names], *([PERIOD_S * t, *row.ravel().tolist()] for t, row in enumerate(snr_db))]


def as_text(rows, rng):
    separator, mark = [(",", "."), (";", ","), ("\t", "."), ("  ", ".")][rng.integers(4)]
    lines = [separator.join(str(cell).replace(".", mark) for cell in row) for row in rows]
    text = str(rng.choice(["\n", "\r\n"])).join([*["# a comment"] * rng.integers(2), *lines, ""])
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def as_gzip(rows, rng):
    return gzip.compress(as_text(rows, rng), mtime=0)


def as_workbook(rows, rng):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def as_records(rows, rng):
    file = io.BytesIO()
    np.save(file, np.rec.fromrecords(rows[1:], names=rows[0]))
    return file.getvalue()


def table(snr_db, rng):
    rows = [long_rows, half_wide_rows, wide_rows][rng.integers(3)](snr_db, rng)
    return [as_text, as_text, as_gzip, as_workbook, as_records][rng.integers(5)](rows, rng), {}


def arrays(snr_db, rng):
    order, file = rng.permutation(3), io.BytesIO()
    np.savez(file, time_s=PERIOD_S * np.arange(len(snr_db)), snr_linear=10 ** (snr_db.transpose(order) / 10))
    return file.getvalue(), {"axes": ",".join(np.array(["time", "user", "subchannel"])[order])}


def matlab(snr_db, rng):
    file = io.BytesIO()
    users = {f"snr_ue{k}": snr_db[:, k] for k in range(snr_db.shape[1])}
    savemat(file, {"t": PERIOD_S * np.arange(len(snr_db)), **users}, do_compression=bool(rng.integers(2)))
    return file.getvalue(), {}


def omnet(snr_db, rng):
    times, users, subchannels = snr_db.shape
    lines = [
        f"vector {i} Net.ue[{k}] sinrRb{n}:vector TV"
        for i, (k, n) in enumerate(np.ndindex(users, subchannels))
    ]
    lines += [f"{i}\t{PERIOD_S * t}\t{v}" for t in range(times) for i, v in enumerate(snr_db[t].flat)]
    return "\n".join(["version 3", "run a", *lines, ""]).encode(), {}


def damaged(data, rng):
    data, at = bytearray(data), rng.integers(len(data))
    match rng.integers(5):
        case 0:
            del data[at:]
        case 1:
            del data[at : at + rng.integers(1, 30)]
        case 2:
            data[at:at] = data[rng.integers(len(data)) :][:40]
        case 3:
            data[at] = rng.integers(256)
        case 4:
            for at in rng.integers(len(data), size=4):
                data[at] = rng.choice(list(b'0123456789,;.-e"\n\t :'))
    return bytes(data)


# A MATLAB file is read in a new process, which takes half a second.
@pytest.mark.filterwarnings("error", "ignore:.*encoding was guessed")
@pytest.mark.parametrize(
    ("layout", "logs", "copies"), [(table, 150, 5), (arrays, 30, 5), (omnet, 30, 5), (matlab, 2, 2)]
)
def test_a_log_reads_back_and_a_damaged_copy_is_read_or_refused(log, layout, logs, copies):
    for seed in range(logs):
        rng = np.random.default_rng(seed)
        snr_db = made_up(rng)
        data, options = layout(snr_db, rng)
        traces = read_traces(log(data), **options)
        np.testing.assert_allclose(
            np.stack([t.snr_db for t in traces], 1), snr_db, atol=1e-9, err_msg=str(seed)
        )
        assert {trace.period_s for trace in traces} == {PERIOD_S}
        for _ in range(copies):
            with contextlib.suppress(ValueError):
                assert all(isinstance(t, Trace) for t in read_traces(log(damaged(data, rng)), **options))
