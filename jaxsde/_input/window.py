"""The rows within a range of times, and within a range of times of day."""

import re
from typing import Any

import numpy as np

from .._data.notes import Notes, counted
from .options import Options, hint, to_number
from .times import Times


class NothingInRange(ValueError):
    """Among many series this is no fault: one may end before the range starts."""


def in_window(times: Times | None, size: int, options: Options, notes: Notes) -> np.ndarray:
    """Which rows lie within `start`, `end` and `hours`, all inclusive and in local time."""
    inside = np.ones(size, bool)
    given = [name for name in ("start", "end", "hours") if getattr(options, name) is not None]
    if not given or times is None:
        return inside
    if options.hours is not None and not times.dated:
        raise ValueError("Leave out `hours`, which needs dates. The times are plain numbers.")
    ends = [options.start, options.end]
    if not times.dated:
        low, high = (
            default if value is None else to_number(name, value)
            for name, value, default in zip(("start", "end"), ends, (-np.inf, np.inf), strict=True)
        )
        if options.reverse and None not in ends:  # ages come in either order
            low, high = sorted((low, high))
        inside = (low <= times.local) & (times.local <= high)
    else:
        if options.start is not None:
            inside &= _compared(times, "start", options.start)
        if options.end is not None:
            inside &= _compared(times, "end", options.end)
        if options.hours is not None:
            opens, closes = _hours(options.hours)
            clock = (times.local - times.local.astype("datetime64[D]")) / np.timedelta64(1, "s")
            after, before = clock >= opens, clock <= closes
            inside &= (after & before) if opens <= closes else (after | before)
    asked = ", ".join(f"{name} {getattr(options, name)}" for name in given)
    if not inside.any():
        order = np.argsort(times.local)[: max(1, np.sum(~np.isnan(times.local)))]
        span = f"{times.show(order[0])} to {times.show(order[-1])}"
        raise NothingInRange(f"No row lies within {asked}. The times run from {span}.")
    notes.append(f"Kept the {counted(inside.sum(), 'row')} of {size:,} within {asked}.")
    return inside


def _compared(times: Times, option: str, value: Any) -> np.ndarray:
    """Which times are on the inner side of a limit. A year, month or day counts in full."""
    text = str(value).strip().replace(" ", "T", 1)
    match = re.fullmatch(r"(\d{4}(?:-\d\d){0,2}|[\d-]{10}T[\d:.]+)(Z|[-+]\d\d:\d\d)?", text)
    try:
        limit = np.datetime64(match[1] if match else "?")
    except ValueError:
        raise ValueError(
            f"`{option}` must be a date with the year first, such as 2020, 2020-03-31 or "
            f"'2020-03-31 16:00'; got {value!r}."
        ) from None
    assert match is not None
    moments = times.local
    if match[2] and times.zoned:
        hours, minutes = map(int, match[2].replace("Z", "+0:0")[1:].split(":"))
        offset = np.timedelta64(60 * hours + minutes, "m")
        moments, limit = times.elapsed, limit + (offset if match[2][0] == "-" else -offset)
    if "T" not in text:
        moments = moments.astype(limit.dtype)
    return moments >= limit if option == "start" else moments <= limit


def _hours(text: str) -> tuple[int, int]:
    """The seconds since midnight at either end of a range such as "09:30-16:00"."""
    clock = r"([01]?\d|2[0-4]):([0-5]\d)(?::([0-5]\d))?"
    if not (match := re.fullmatch(rf"{clock}\s*[-–]\s*{clock}", str(text).strip())):
        raise ValueError(
            f"`hours` must be a range like {hint('hours', '09:30-16:00')}; got {text!r}."
        )
    h0, m0, s0, h1, m1, s1 = (int(part or 0) for part in match.groups())
    return 3600 * h0 + 60 * m0 + s0, 3600 * h1 + 60 * m1 + s1
