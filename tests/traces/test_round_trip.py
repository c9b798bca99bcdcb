"""A made-up log in any layout reads back to its values, if need be through the hints of its errors."""

import contextlib
import gzip
import io

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from rrm_env import PacketTrace, Trace, read_packets, read_traces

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


def made_up_flows(rng):
    """For each flow, its times in whole milliseconds and its sizes in bytes."""
    count = rng.integers(30, 60)
    return [
        (k + rng.integers(6, 40, count).cumsum(), rng.integers(40, 1500, count))
        for k in range(rng.integers(1, 4))
    ]


def packet_rows(flows, rng):
    """A table of the packets in a random spelling, perhaps with the uplink's between them."""
    packets = [
        (int(t), k, int(size), True) for k, flow in enumerate(flows) for t, size in zip(*flow, strict=True)
    ]
    way = rng.choice(["", "", "DL/UL", "in/out", "sign", "addresses"])
    packets = sorted(packets + [(t + 3, k, 60, False) for t, k, *_ in packets[::3] if way])
    ms, flow, size, down = map(np.array, zip(*packets, strict=True))
    clocks = {
        "time_ms": ms,
        "Time": ms / 1000,
        "time": ms,
        "timestamp": 1_700_000_000_000 + ms,
        "rx_time_us": 1000 * ms,
        "frame.time_delta": np.diff(ms, prepend=0) / 1000,
        "t (s)": np.diff(ms, append=ms[-1] + 9) / 1000,
    }
    name = str(rng.choice(list(clocks)))
    columns = {
        name: clocks[name],
        str(rng.choice(["bytes", "Length", "octets_sent"])): np.where(down | (way != "sign"), size, -size),
    }
    if len(flows) > 1:
        keys = [
            {"ue": flow},
            {"flow": np.array(list("cab"))[flow]},
            {"cellId": flow // 2, "rnti": 70 + flow % 2},
        ]
        columns |= keys[rng.integers(3)]
    if "/" in way:
        columns["direction"] = np.where(down, *way.split("/"))
    if way == "addresses":
        columns |= {
            "Source": np.where(down, "server", "phone"),
            "Destination": np.where(down, "phone", "server"),
        }
    names = rng.permutation(list(columns)).tolist()
    return [names, *map(list, zip(*(columns[name].tolist() for name in names), strict=True))]


def is_the_truth(traces, flows):
    expected = sorted(flows, key=lambda flow: flow[0][0])
    first_ms = expected[0][0][0]
    return len(traces) == len(flows) and all(
        np.array_equal(trace.bits, 8 * sizes) and np.allclose(1000 * trace.time_s, ms - first_ms, atol=1e-3)
        for trace, (ms, sizes) in zip(traces, expected, strict=True)
    )


@pytest.mark.filterwarnings("error", "ignore:.*encoding was guessed", "ignore:.*read as bytes")
def test_a_packet_log_reads_back_or_its_hints_lead_there(log, readings):
    """Only one reading may be left to a note: that a column with a time's name holds evenly spread gaps."""
    asked = 0
    for seed in range(300):
        rng = np.random.default_rng(seed)
        flows = made_up_flows(rng)
        data = [as_text, as_text, as_gzip, as_workbook][rng.integers(4)](packet_rows(flows, rng), rng)
        results = readings(read_packets, path := log(data))
        asked += len(results) > 1
        found = [one for one in results if isinstance(one, list)]
        if any("although it is mostly out of order" in " ".join(one[0].notes) for one in found):
            found = [
                one for one in readings(read_packets, path, time_format="until-next") if type(one) is list
            ]
        assert any(is_the_truth(one, flows) for one in found), seed
        for _ in range(3):
            with contextlib.suppress(ValueError):
                assert all(isinstance(one, PacketTrace) for one in read_packets(log(damaged(data, rng))))
    assert 100 < asked < 280


def unclear_rows(snr_db, rng):
    """A table in which the unit, the clock, the direction or the users' column is open to doubt."""
    times, users, _ = snr_db.shape
    clocks = {"time": lambda t: 250 * t, "rx_time_s": lambda t: t / 4, "time_s": lambda t: t / 4}
    clock, level = rng.choice(list(clocks)), rng.choice(["value", "sinr_db", "sinr_db,snr_other"])
    key, ways = (
        ["ue"][: rng.integers(2) or 1 < users < 4],
        [["down", "up"], ["down"]][rng.integers(2) or users > 1],
    )
    rows = [
        [
            clocks[clock](t),
            *[k] * len(key),
            way,
            *[snr_db[t, k, 0].item() - 9 * (way == "up"), 3][: level.count(",") + 1],
        ]
        for t in range(times)
        for k in range(users)
        for way in ways
    ]
    return [[clock, *key, "direction", *level.split(",")], *rows]


@pytest.mark.filterwarnings("error")
def test_the_hints_of_a_channel_log_lead_to_its_values(log, readings):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        snr_db = made_up(rng)
        results = readings(read_traces, log(as_text(unclear_rows(snr_db, rng), rng)))
        assert [Trace(snr_db[:, k, 0], PERIOD_S) for k in range(snr_db.shape[1])] in results, seed
