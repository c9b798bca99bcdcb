"""The public readers, with their options."""

import os
from typing import Any

from rrm_env.names import unknown
from rrm_env.scenario.logs import PacketTrace, Trace
from rrm_env.traces.channels import read_users
from rrm_env.traces.options import Options, give, listed
from rrm_env.traces.packets import read_flows


def read_traces(path: str | os.PathLike[str], **options: Any) -> list[Trace]:
    """Read an SNR or CQI log as one `Trace` for each user in it, in the order of their identifiers.

    The log may have a row for each time and user (and perhaps subchannel), or a column, sheet or array for
    each user. The options are those of `read_trace`.
    """
    known = read_trace.__kwdefaults__ or {}
    if extra := [name for name in options if name not in known]:
        raise TypeError(f"read_traces() got an {unknown('option', extra[0], known)}")
    return [user.trace for user in read_users(path, Options(**options))]


def read_trace(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    unit: str | None = None,
    period_s: float | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    max_gap_s: float | None = None,
    where: str | None = None,
    missing: str | float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    user: int | None = None,
    user_column: str | int | None = None,
    subchannel_column: str | int | None = None,
    axes: str | None = None,
    cqi_table: int | None = None,
    sheet: str | int | None = None,
) -> Trace:
    """Read one user's SNR or CQI log, wideband or per subchannel, as SNR in dB at regular times.

    A log that can be read in several ways raises a ValueError that names the option to give. So does a log
    of several users, which is for `read_traces`.

    Args:
        path: A text table (perhaps gzipped), an Excel workbook, a NumPy or MATLAB file, or OMNeT++ vectors.
        column: The channel's name, index from 0, pattern ("cqi_*"), range ("1-50"), or a comma-separated
            list. By default the one downlink SNR, else the one CQI, or every column of a bare file. It also
            names an array or an OMNeT++ vector.
        unit: "db", "cqi" or "linear". By default what the header says.
        period_s: The time between rows, or with a time column the period to resample to. A log with
            neither plays one row a frame.
        time_column: The times' name or index, or "none" to take the rows as they come.
        time_unit: The unit of numeric times: "s", "ms", "us", "ns", "min", "h" or "day".
        time_format: A `strptime` format, "day-first" or "month-first"; "since-previous" or "until-next" for
            the gaps between rows; or "unsorted" for times in any order.
        max_gap_s: Longer gaps are cut out, shorter ones hold the last value. By default 60 s or 10 steps,
            whichever is longer.
        where: The rows to keep, like "rnti=70" or "time<10".
        missing: More values that mean no measurement, comma-separated.
        decimal: The decimal mark, "." or ",".
        encoding: The file's encoding, if it has no byte-order mark.
        user: Which of the log's users to keep, by its position from 0.
        user_column: The columns that tell users apart, or "none". By default the reader finds them.
        subchannel_column: Likewise for a log with a row for each subchannel.
        axes: What the axes of an array, or the rows and columns of a table, are: "time", "user" and
            "subchannel" in their order, like "time,user". By default "time,subchannel".
        cqi_table: The CQI table of TS 38.214: 1 (up to 64-QAM, the default) or 2 (256-QAM).
        sheet: A workbook's sheet, by name or index. By default each sheet with an SNR or CQI column.
    """
    given = {name: value for name, value in locals().items() if name != "path"}
    first, *others = users = read_users(path, Options(**given))
    if others:
        raise ValueError(
            f"{path}: the log holds {len(users)} users: {listed([one.label for one in users], 4)}. Read them "
            f"all with read_traces, or to keep one, {give('user', *range(min(len(users), 4)))}"
        )
    return first.trace


def read_packets(
    path: str | os.PathLike[str],
    *,
    size_column: str | int | None = None,
    size_unit: str | None = None,
    size_bits: float | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    where: str | None = None,
    user_column: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[PacketTrace]:
    """Read a table with a row for each packet, such as Wireshark's CSV export, as a trace for each flow.

    A log that can be read in several ways raises a ValueError that names the option to give. The options
    that are not listed here are those of `read_trace`.

    Args:
        path: A text table (perhaps gzipped) or an Excel workbook, with or without a header.
        size_column: The sizes' name, or index from 0. By default the one named like "size" or "length".
        size_unit: "bytes" or "bits". By default what the header says, else bytes, with a warning.
        size_bits: The size of every packet, for a log that has only times.
    """
    given = {name: value for name, value in locals().items() if name not in ("path", "size_column")}
    return read_flows(path, Options(column=size_column, packets=True, **given))
