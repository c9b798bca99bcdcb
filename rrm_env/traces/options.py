"""The reader's options, and how a message asks for one."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from rrm_env.names import unknown

UNITS = ("db", "cqi", "linear")
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "day": 86400.0}
NO_COLUMN = "none"
AXES = ("time", "user", "subchannel")

_FLAGS = {
    "column": "--trace-column",
    "unit": "--trace-unit",
    "period_s": "--trace-period",
    "time_column": "--trace-time-column",
}


@dataclass
class Options:
    """The user's options for reading a log, checked. `read_trace` describes the fields."""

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
    needs_times: bool = False  # whether the log must have times, as a packet log must

    def __post_init__(self) -> None:
        self.unit = _choice("unit", self.unit, UNITS)
        self.time_unit = _choice("time_unit", self.time_unit, SECONDS)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        for name in ("column", "time_column", "user_column", "subchannel_column", "sheet"):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, str | Integral | None):
                raise ValueError(f"{name} must be a name or an index, not {value!r}")
        for name in ("period_s", "max_gap_s"):
            value = getattr(self, name)
            positive = isinstance(value, Real) and not isinstance(value, bool) and float(value) > 0
            if value is not None and (not positive or (name == "period_s" and value == math.inf)):
                raise ValueError(f"{name} must be a positive number of seconds, not {value!r}")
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
    def conditions(self) -> list[tuple[str, str]]:
        """The names and values in `where`. A comma starts a condition only before a name and "="."""
        parts = [] if self.where is None else re.split(r",(?=[^,]*=)", str(self.where))
        if not all("=" in part for part in parts):
            raise ValueError(f"where must read like 'rnti=70', not {self.where!r}")
        return [(name.strip(), value.strip()) for name, _, value in (part.partition("=") for part in parts)]

    @property
    def columns_are(self) -> str | None:
        """What several values of one time are, according to `axes`: "subchannel", "user" or None."""
        return next((name for name in ("subchannel", "user") if name in self.axis_names), None)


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
    """The words "give option=value" for a message, with the command-line flag for the first value."""
    python = " or ".join(f"{option}={value!r}" for value in values)
    word = str(values[0])
    if any(sign in word for sign in " *?()[]{}|;&<>$#"):
        word = f'"{word}"'
    flag = f"{_FLAGS[option]} {word}" if option in _FLAGS else f"--set trace.{option}={word}"
    return f"give {python} (on the command line, {flag})"


def without_flags(message: str) -> str:
    """Remove the command-line flags that `give` put in a message. They apply only to channel logs."""
    return re.sub(r" \(on the command line, --(\S+ )(\S*\"[^\"]*\"|[^\s)]*)\)", "", message)


def listed(names: Sequence[str], most: int = 12) -> str:
    """The first few names, for a message."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name[:40]) for name in names[:most]) + rest


def count(number: int, thing: str) -> str:
    """A number with its noun, such as '1 row' or '2 rows'."""
    return f"{number} {thing}{'' if number == 1 else 's'}"
