"""Turns a log's SNR or CQI cells into dB."""

import functools
import math

import numpy as np

from rrm_env.numerics.arrays import Bools, Floats
from rrm_env.scenario.tables import mcs_table
from rrm_env.traces import headings
from rrm_env.traces.cells import is_missing, numeral, split_db
from rrm_env.traces.limits import check_values
from rrm_env.traces.options import Options, count, give
from rrm_env.traces.table import Table

CQI_0_SNR_DB = -10.0  # too weak for any MCS
FLOOR_DB = -100.0  # stands for no signal at all

_RANGES = {"cqi": (0.0, 15.0), "db": (FLOOR_DB, 100.0), "linear": (0.0, 1e20)}
_STATED_DB_RANGE = (FLOOR_DB, 200.0)  # simulators pass 100 dB for a user that stands at the antenna
_NS3_LTE_HEADER = ["time", "cellid", "imsi", "rnti", "rsrp", "sinr"]
_UNIT_NAMES = {"db": "an SNR in dB", "cqi": "a CQI", "linear": "a linear SNR"}

# What loggers and modems write for "no measurement"
_INTEGER_ENDS = {2**31 - 1, -(2**31), 2**32 - 1}
_CODES = {
    sign * code for code in (99, 127, 128, 200, 255, 999, 9999, 32767, 32768, 65535) for sign in (1, -1)
}
_NO_MEASUREMENT = {
    "db": _INTEGER_ENDS | _CODES,
    "cqi": _INTEGER_ENDS | _CODES | {-1},
    "linear": _INTEGER_ENDS | {code for code in _CODES if code < 0} | {-1},
}


def has_values(table: Table, columns: list[int], options: Options) -> bool:
    """Whether any cell of these columns is more than a missing value."""
    unit = options.unit or _named_unit(table.names[columns[0]]) or "db"
    return not all(
        np.isnan(_values(table, column, unit, options, options.decimal)).all() for column in columns
    )


def find_unit(table: Table, columns: list[int], options: Options, notes: list[str]) -> str:
    """The unit of the channel's columns: "db", "cqi" or "linear"."""
    names = [table.names[column] for column in columns]
    stated = headings.stated_unit(names[0])
    if options.unit:
        if options.column is None and stated not in (None, options.unit):
            raise ValueError(unit_conflict(options.unit, names[0]))
        return options.unit
    units = {_named_unit(name) for name in names}
    if len(units) == 1 and stated:
        return stated
    if any(split_db(cell)[1] for cell in table.cells(columns[0], 5)):
        return "db"
    if units != {"db"}:
        fitting = _fitting_units(table, columns, options) or list(_RANGES)
        raise ValueError(f"nothing says whether the numbers are CQI or SNR in dB; {give('unit', *fitting)}")
    if reason := _shows_linear(table, columns):
        notes.append(f"read {names[0]!r} as linear, as {reason}; if it is in dB, {give('unit', 'db')}")
        return "linear"
    if not (table.numbers(columns[0]) <= 0).any():
        notes.append(f"read {names[0]!r} as dB; if it is linear, {give('unit', 'linear')}")
    return "db"


def read_levels(table: Table, columns: list[int], unit: str, options: Options, notes: list[str]) -> Floats:
    """The SNR in dB, (rows, columns), with NaN where a value is missing."""
    check_values(len(table) * len(columns))
    decimal = options.decimal
    if unit == "linear" and not decimal and isinstance(table.columns[columns[0]], str):
        decimal = table.decimal_mark(cell for column in columns for cell in table.cells(column))
    values = np.empty((len(table), len(columns)))
    for position, column in enumerate(columns):
        values[:, position] = _values(table, column, unit, options, decimal)
    stated = headings.stated_unit(table.names[columns[0]])
    low, high = _STATED_DB_RANGE if stated == unit == "db" else _RANGES[unit]
    if (bad := (values < low) | (values > high)).any():
        row, position = divmod(int(bad.argmax()), len(columns))
        cell, cause = table.cells(columns[position], row + 1)[row][:40], "is not a number"
        if numeral(split_db(cell)[0], decimal):
            cause = f"is not {_UNIT_NAMES[unit]} ({low:g} to {high:g})"
            if not stated and (fitting := _fitting_units(table, columns, options)):
                cause += f"; for another unit, {give('unit', *fitting)}"
        if not cause.endswith("number") or not any(map(str.isdigit, cell)):  # not a number in another form
            cause += f"; if it means no measurement, {give('missing', ','.join([*_marks(options), cell]))}"
        raise ValueError(f"{table.place(row)}, {table.label(columns[position])}: {cell!r} {cause}")

    if (idle := (values == 0) & _disconnected(table)[:, None]).any():
        notes.append(f"took {count(int(idle.sum()), 'zero')} as missing, as the receiver had no connection")
        values[idle] = np.nan
    if unit == "cqi":
        if weak := int((values < 1).sum()):
            notes.append(f"took {count(weak, 'CQI')} below 1 as out of range")
        if not options.cqi_table:
            notes.append(f"turned CQI into SNR by table 1; for a 256-QAM cell, {give('cqi_table', 2)}")
        thresholds_db = mcs_table(f"cqi{int(options.cqi_table or 1)}")[0]
        values = np.interp(values, np.arange(16), (CQI_0_SNR_DB, *thresholds_db))
    elif unit == "linear":
        values = 10 * np.log10(values.clip(min=10 ** (FLOOR_DB / 10)))
    return values


def unit_conflict(unit: str | None, name: str) -> str:
    """The error message for a `unit` option that contradicts a column's name."""
    return f"unit={unit!r} does not fit {name!r}; drop it, or to insist, {give('column', name)}"


def _named_unit(name: str) -> str | None:
    return headings.stated_unit(name) or ("db" if headings.quantity(name) else None)


def _shows_linear(table: Table, columns: list[int]) -> str | None:
    """Why an SNR with no stated unit is linear, or None if it is not. One reason is an RSRP in watts."""
    powers = [i for i, name in enumerate(table.names) if headings.words(name) == ["rsrp"]]
    if not powers or any((table.numbers(column) < 0).any() for column in (powers[0], *columns)):
        return None
    if ["".join(headings.words(name)) for name in table.names[:6]] == _NS3_LTE_HEADER:
        return "this is the header of ns-3's LTE module"
    watts = table.numbers(powers[0])
    return "the RSRP beside it is in watts" if (watts > 0).any() and not (watts >= 1).any() else None


def _fitting_units(table: Table, columns: list[int], options: Options) -> list[str]:
    """The units in which the first columns have no impossible value, the narrowest first."""

    def fits(unit: str, column: int) -> bool:
        values = _values(table, column, unit, options, options.decimal)
        return not ((values < _RANGES[unit][0]) | (values > _RANGES[unit][1])).any()

    return [unit for unit in _RANGES if all(fits(unit, column) for column in columns[:20])]


def _disconnected(table: Table) -> Bools:
    """The rows in which a flag, or a received power of exactly 0, shows that the receiver had no cell."""
    rows = np.zeros(len(table), bool)
    for column, name in enumerate(table.names):
        if headings.shows_connection(name):
            cells, codes = table.coded(column)
            says_no = np.array([cell.lower() in ("false", "no") for cell in cells])
            off = (table.numbers(column) == 0) | says_no[codes]
            rows |= off & ~off.all()  # a column that is always 0 is not in use
    return rows


def _marks(options: Options) -> list[str]:
    return [] if options.missing is None else [mark.strip() for mark in str(options.missing).split(",")]


def _values(table: Table, column: int, unit: str, options: Options, decimal: str | None) -> Floats:
    """A column's values in `unit`. A missing one is NaN, and a cell that holds no such value is infinite."""
    marks = frozenset(mark.lower() for mark in _marks(options))
    values = None if decimal == "," and isinstance(table.columns[column], str) else table.array(column)
    if values is None:
        values = np.array([_number(cell, unit, marks, decimal) for cell in table.cells(column)])
    else:
        values[values == math.inf] = math.nan
    codes = _NO_MEASUREMENT[unit] | {float(number) for mark in marks if (number := numeral(mark))}
    values[np.isin(values, list(codes))] = math.nan
    if unit == "db":
        values[values == -math.inf] = FLOOR_DB
    return values


@functools.lru_cache(maxsize=4096)
def _number(cell: str, unit: str, marks: frozenset[str], decimal: str | None) -> float:
    text, in_db = split_db(cell)
    number = numeral(text, decimal)
    if number is None:
        return math.nan if is_missing(text) or cell.lower() in marks else math.inf
    if (value := float(number)) == math.inf or cell.lower() in marks:
        return math.nan
    return math.inf if in_db and unit != "db" else value
