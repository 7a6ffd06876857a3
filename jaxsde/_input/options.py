"""The options of `read`, checked before any file is opened."""

import math
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

MERGES = ("first", "last", "mean", "median")
TIES = (*MERGES, "keep")
INCOMPLETE = ("drop", "keep")
DATE_ORDERS = ("dmy", "mdy", "ymd")
EPOCHS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}  # nanoseconds in each
_MOST_ADVISED = 5  # different cells that a refusal offers to drop
_LIKE_A_FLAG = r"'?-(?!\d*\.?\d+$)"

# Each time unit: its length in seconds, and its abbreviations.
UNITS: dict[str, tuple[float, *tuple[str, ...]]] = {
    "year": (365.25 * 86400, "y", "yr"),
    "month": (365.25 * 86400 / 12, "mo"),
    "week": (7 * 86400.0, "w"),
    "day": (86400.0, "d", "D"),
    "hour": (3600.0, "h", "hr"),
    "minute": (60.0, "min"),
    "second": (1.0, "s", "sec"),
    "millisecond": (1e-3, "ms"),
    "microsecond": (1e-6, "us"),
}


@dataclass(frozen=True)
class Options:
    """How to read a source; `read` describes each field."""

    column: Any = None
    time: Any = None
    dt: float | str | None = None
    unit: str | None = None
    log: Any = False
    covariates: Any = None
    scale: float | str = 1.0
    start: Any = None
    end: Any = None
    hours: str | None = None
    reverse: bool = False
    gap: float | str | None = None
    ties: str | None = None
    tz: str | None = None
    dates: str | None = None
    decimal: str | None = None
    missing: Any = None
    sep: str | None = None
    header: int | None = None
    encoding: str | None = None
    sheet: str | None = None
    table: int | None = None
    time_scale: float | str | None = None
    by: Any = None
    error_column: Any = None
    incomplete: str | None = None
    increments: bool = False

    is_joined: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in "dt", "time_scale":
            if (value := getattr(self, name)) is not None and not to_number(name, value) > 0:
                raise ValueError(f"`{name}` must be above 0; got {value!r}.")
        if self.time_scale is not None and (self.dt is not None or self.dates is not None):
            raise ValueError(
                "`time_scale` (--time-scale) multiplies a column of numbers, so it does not go "
                "with `dt` or `dates` (--dt, --dates). Leave out `time_scale`."
            )
        if self.table is not None and (type(self.table) is not int or self.table < 1):
            raise ValueError(f"`table` must be a number, counted from 1; got {self.table!r}.")
        if to_number("scale", self.scale) == 0:
            raise ValueError("`scale` must not be 0.")
        for name, choices in {
            "ties": TIES,
            "incomplete": INCOMPLETE,
            "decimal": (".", ","),
        }.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise ValueError(f"`{name}` must be one of {quoted(choices)}; got {value!r}.")
        if self.increments not in (True, False):
            raise ValueError(f"`increments` must be True or False; got {self.increments!r}.")
        for name in "error_column", "ties", "incomplete":
            value = getattr(self, name)
            if self.increments and (value if name == "error_column" else value == "keep"):
                raise ValueError(
                    f"`increments` (--increments) takes one exact value for each step and state. "
                    f"Leave out `{name}`."
                )
        formats = (*DATE_ORDERS, *EPOCHS, "excel")
        if self.dates not in (None, *formats) and "%" not in str(self.dates):
            raise ValueError(
                f"`dates` must be one of {quoted(formats)}, or a format such as '%d/%m/%Y'; "
                f"got {self.dates!r}."
            )
        if self.sep is not None and (len(str(self.sep)) != 1 or self.sep in '"\r\n'):
            raise ValueError(f"`sep` must be one character, such as ';'; got {self.sep!r}.")
        if self.header is not None and (type(self.header) is not int or self.header < 0):
            raise ValueError(
                "`header` must be the line of the column names, counted from 1, or 0 if there "
                f"are none; got {self.header!r}."
            )


class JoinedOptions(Options):
    """For one of several sources. A message must not advise options that would not reach it."""

    is_joined = True

    @classmethod
    def of(cls, options: Options, **changes: Any) -> "JoinedOptions":
        return cls(**vars(options) | changes)


def hint(option: str, value: Any) -> str:
    """An option as Python and the shell spell it, for a message that reaches both."""
    flag = option.replace("_", "-")
    if isinstance(value, bool):
        return f"{option}={value} (--{'' if value else 'no-'}{flag})"
    words = [shlex.quote(str(each)).replace("\t", r"\t") for each in as_list(value)]
    # The shell's parser would take a word such as -1e30 for a flag.
    flags = (f"--{flag}{'=' if re.match(_LIKE_A_FLAG, word) else ' '}{word}" for word in words)
    return f"{option}={value!r} ({' '.join(flags)})"


def can_be_dropped(cells: list[str], rows_left: int) -> bool:
    """Whether `missing` is a cure worth offering for these bad cells."""
    return len(cells) <= _MOST_ADVISED and max(map(len, cells)) <= 70 and rows_left >= 2


def missing_hint(options: Options, cells: list[Any]) -> str:
    """`missing` with these cells too, since the option that is advised replaces the one given."""
    markers = list(dict.fromkeys([*as_list(options.missing), *cells]))
    return hint("missing", markers if markers[1:] else markers[0])


def check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(
            f"The file exceeds the limit of {limit:,} {what}. Cut it down, or load it with "
            "pandas and pass the DataFrame."
        )


def quoted(names: Iterable[Any], most: int = 30) -> str:
    shown = [brief(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if shown[most:] else "")


def brief(cell: Any) -> str:
    """Text from a file, quoted and cut to a length that suits a message."""
    text = str(cell)
    return repr(text if len(text) <= 70 else text[:67] + "...")


def as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple | set) else [value]


def to_number(option: str, value: Any) -> float:
    """A finite number, from a number or from text such as "0.5" or "1/252"."""
    try:
        top, slash, bottom = value.partition("/") if isinstance(value, str) else (value, "", "")
        number = float(top) / (float(bottom) if slash else 1.0)
    except (TypeError, ValueError, ZeroDivisionError):
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number):
        raise ValueError(f"`{option}` must be a number or a fraction like 1/252; got {value!r}.")
    return number


def to_duration(option: str, text: Any) -> tuple[float, str]:
    """The seconds in a duration such as "year" or "6.5h", and its name in words."""
    match = re.fullmatch(r"(\d+\.?\d*)?\s*([A-Za-z]+)", str(text).strip())
    if match and (count := float(match[1] or 1)) > 0:
        for name, (seconds, *short) in UNITS.items():
            if match[2] in short or match[2].lower() in (name, name + "s"):
                return count * seconds, f"{name}s" if count == 1 else f"{count:g} {name}s"
    raise ValueError(
        f"With dates, `{option}` must be a duration: one of {quoted(UNITS)}, or a multiple such "
        f"as '30min' or '6.5h'; got {text!r}."
    )
