"""The reader's options, and how a message asks for one."""

import math
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from rrm_env.names import unknown

UNITS = ("db", "cqi", "linear")
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "day": 86400.0}
NO_COLUMN = "none"
AXES = ("time", "user", "subchannel")
BITS = {"bytes": 8.0, "bits": 1.0}
GAPS, UNSORTED = ("since-previous", "until-next"), "unsorted"  # values of `time_format`

_CONDITION = re.compile(r"(.*?)(=)(.*)|([^=]*)([<>]) *([+-]?\d*\.?\d+) *", re.S)
_NEXT_CONDITION = re.compile(r",(?=[^,]*=|[^,]*[<>][ \d.+-]+(?:,|$))")  # A value may hold commas too.
_FLAGS = {
    "column": "--trace-column",
    "unit": "--trace-unit",
    "period_s": "--trace-period",
    "time_column": "--trace-time-column",
}


@dataclass
class Options:
    """The user's options for reading a log, checked. `read_trace` and `read_packets` describe them."""

    column: str | int | None = None
    unit: str | None = None
    period_s: float | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    time_format: str | None = None
    max_gap_s: float | None = None
    where: str | None = None
    missing: str | float | None = None
    decimal: str | None = None
    encoding: str | None = None
    user: int | None = None
    user_column: str | int | None = None
    subchannel_column: str | int | None = None
    axes: str | None = None
    cqi_table: int | None = None
    sheet: str | int | None = None
    size_unit: str | None = None
    size_bits: float | None = None
    packets: bool = False  # whether it is a packet log, whose `column` holds the sizes
    warns: bool = True  # False if the caller shows all notes itself

    def __post_init__(self) -> None:
        self.unit = _choice("unit", self.unit, UNITS)
        self.time_unit = _choice("time_unit", self.time_unit, SECONDS)
        self.size_unit = _choice("size_unit", self.size_unit, BITS)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        for name in ("column", "time_column", "user_column", "subchannel_column", "sheet"):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, str | Integral | None):
                raise ValueError(f"{name} must be a name or an index, not {value!r}")
        for name in ("period_s", "max_gap_s", "size_bits"):
            value = getattr(self, name)
            positive = isinstance(value, Real) and not isinstance(value, bool) and float(value) > 0
            if value is not None and (not positive or (name != "max_gap_s" and value == math.inf)):
                raise ValueError(f"{name} must be a positive number, not {value!r}")
        if isinstance(self.user, bool) or not isinstance(self.user, Integral | None):
            raise ValueError(f"user must be a trace's position, counted from 0, not {self.user!r}")
        if isinstance(self.cqi_table, bool) or self.cqi_table not in (None, 1, 2):
            raise ValueError(f"cqi_table must be 1 (up to 64-QAM) or 2 (256-QAM), not {self.cqi_table!r}")
        names = self.axis_names
        if self.axes is not None and ("time" not in names or len(set(names) & set(AXES)) < len(names)):
            raise ValueError(
                "axes must list 'time', and perhaps 'user' and 'subchannel', in the order of the values' "
                f"axes, like 'time,user'; not {self.axes!r}"
            )

    @property
    def axis_names(self) -> list[str]:
        """The names in `axes`."""
        return [name.removesuffix("s") for name in re.findall(r"\w+", str(self.axes or "").lower())]

    @property
    def conditions(self) -> list[tuple[str, ...]]:
        """The name, the sign and the value of each condition in `where`."""
        parts = [] if self.where is None else _NEXT_CONDITION.split(str(self.where))
        found = list(map(_CONDITION.fullmatch, parts))
        if not all(found):
            raise ValueError(f"where must read like 'rnti=70' or 'time<10', not {self.where!r}")
        return [tuple(word.strip() for word in one.groups() if word is not None) for one in found if one]

    @property
    def columns_are(self) -> str | None:
        """What several values of one time are, according to `axes`: "subchannel", "user" or None."""
        return next((name for name in ("subchannel", "user") if name in self.axis_names), None)

    def where_also(self, condition: str) -> str:
        """The option `where` with one more condition."""
        return f"{self.where},{condition}" if self.where else condition

    def warn(self, note: str, notes: list[str]) -> None:
        """Add a note that even a direct call of a reader must not miss."""
        notes.append(note)
        if self.warns:
            warnings.warn(for_packets(note) if self.packets else note, stacklevel=2)


def is_none(choice: str | int | None) -> bool:
    """Whether an option that names a column says that there is none."""
    return str(choice).lower() == NO_COLUMN and choice is not None


def _choice(name: str, value: str | None, choices: Collection[str]) -> str | None:
    if value is None:
        return None
    if (choice := str(value).strip().lower()) not in choices:
        raise ValueError(unknown(name, value, choices))
    return choice


def give(option: str, *values: object) -> str:
    """The words "give option=value" for a message, with the command-line flag for the first value.

    A value is always a reading of this file. With none, the message leaves it to the user.
    """
    python = " or ".join(f"{option}={value!r}" for value in values) or option
    word = str(values[0]) if values else "..."
    if any(sign in word for sign in " *?()[]{}|;&<>$#"):
        word = f'"{word}"'
    flag = f"{_FLAGS[option]} {word}" if option in _FLAGS else f"--set trace.{option}={word}"
    return f"give {python} (on the command line, {flag})"


def for_packets(message: str) -> str:
    """A message with the flags of a packet log, whose options are keys of `traffic`."""
    message = message.replace("--trace-time-column ", "--set trace.time_column=")
    return message.replace("--set trace.", "--set traffic.")


def listed(names: Sequence[object], most: int = 12) -> str:
    """The first few names, for a message."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(str(name)[:40]) for name in names[:most]) + rest


def count(number: int, thing: str) -> str:
    """A number with its noun, such as '1 row' or '2 rows'."""
    return f"{number} {thing}{'' if number == 1 else 's'}"
