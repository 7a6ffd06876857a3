"""Dates as people write them. A date is never guessed from one cell, but from its column."""

import contextlib
import datetime
import re
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from .._data.notes import Notes
from .cells import CLOCK, COMPACT, DAY, MISSING, MONTHS, kind_of
from .options import DATE_ORDERS, Options, brief, can_be_dropped, hint, missing_hint

ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?")
SIX_DIGITS = re.compile(r"\d\d[-/]\d\d[-/]\d\d")
ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4, "CET": 1, "CEST": 2}
UNIX_DAY = datetime.date(1970, 1, 1).toordinal()
NAT = np.iinfo(np.int64).min
Locator = Callable[[int], str]
# Formats that are not recognised unasked, but are tried for the advice in a refusal.
_DAY_FORMATS = ["%d%b%Y", "%d%b%y", "%d %m %Y", "%m %d %Y", "%Y %m %d", "%Y_%m_%d", "%Y:%m:%d"]
_DAY_FORMATS += ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y-%j", "%Y%m%d"]
_TIME_FORMATS = ["", " %H", "T%H", " %Hh", " %Hh%M", " %H.%M", " %H.%M.%S", " %H%M", "_%H-%M-%S"]
_TIME_FORMATS += [" %H-%M-%S", " %H:%M", " %H:%M:%S", ":%H:%M:%S"]
_FORMATS = [day + time for day in _DAY_FORMATS for time in _TIME_FORMATS]
_FORMATS += ["%a %b %d %H:%M:%S %Y", "%d/%b/%Y:%H:%M:%S %z"]


class NotADate(ValueError):
    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


def to_dates(
    cells: np.ndarray, form: str | None, where: Locator, notes: Notes
) -> tuple[np.ndarray, np.ndarray | None]:
    """The local date and time in each cell, or NaT, and its offset from UTC if it has one."""
    if form and "%" in form:
        cells = np.array([_by_format(c, form, where, i) for i, c in enumerate(cells)], object)
    if COMPACT.fullmatch(next((cell for cell in cells if cell.lower() not in MISSING), "")):
        cells = np.array(list(map(_spelled_out, cells)), object)
    if all(map(ISO.fullmatch, cells)):
        with contextlib.suppress(ValueError):
            return cells.astype("datetime64[us]"), None
    days, times, zones = [], [], []
    rows = [i for i, cell in enumerate(cells) if cell.lower() not in MISSING]
    for row in rows:
        cell = cells[row]
        cut = max(0, cell.find(":") - 3)
        if (ending := _ending(cell[cut:])) is None:
            raise _not_a_date(cell, where, row)
        days.append((cell[:cut] + ending[0]).rstrip("T ,_"))
        times.append(ending[1])
        zones.append(ending[2])
    ordinals = _ordinals(days, rows, form, where, notes)
    wall = np.full(len(cells), NAT).view("datetime64[us]")
    nanoseconds = np.array(times, np.int64)
    wall[rows] = (ordinals - UNIX_DAY) * 86_400_000_000 + nanoseconds // 1000
    if np.any(nanoseconds % 1000) and np.all(np.abs(ordinals - UNIX_DAY) < 100_000):
        wall = wall.astype("datetime64[ns]")
        wall[rows] += (nanoseconds % 1000).astype("timedelta64[ns]")
    if not any(zones):
        return wall, None
    if None in zones:
        row = rows[zones.index(None)]
        raise ValueError(
            f"{brief(cells[row])} in {where(row)}, lacks the UTC offset of the others."
        )
    offsets = np.zeros(len(cells), "timedelta64[m]")
    offsets[rows] = [_offset_minutes(zone) for zone in zones]
    return wall, offsets


def _spelled_out(cell: str) -> str:
    if not (match := COMPACT.fullmatch(cell)):
        return cell
    year, month, day, hour, minute, second, long, short, zone = match.groups("")
    fraction = f".{long or short}".rstrip(".")
    return f"{year}-{month}-{day} {hour}:{minute}:{second or '00'}{fraction}{zone}"


def _by_format(cell: str, form: str, where: Locator, row: int) -> str:
    try:
        return "" if cell.lower() in MISSING else datetime.datetime.strptime(cell, form).isoformat()
    except (ValueError, re.error):
        raise NotADate(f"{brief(cell)} in {where(row)}, does not match {form!r}.", row) from None


@lru_cache(maxsize=2**17)  # a column of stamps has few different times of day
def _ending(text: str) -> tuple[str, int, str | None] | None:
    """What precedes the time of day in a text, that time in nanoseconds, and its zone."""
    if not (clock := CLOCK.search(text)):
        return text, 0, None
    hours, minutes, seconds, fraction, half, zone = clock.groups()
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    latest = (12, 59, 60) if half else (24, 0, 0)
    if minute > 59 or second > 60 or (hour, minute, second) > latest:
        return None
    if half:
        hour = hour % 12 + (12 if half.lower() == "pm" else 0)
    time = (hour * 3600 + minute * 60 + second) * 10**9 + int((fraction or "").ljust(9, "0")[:9])
    return text[: clock.start()], time, zone


@lru_cache
def _offset_minutes(zone: str) -> int:
    if zone in ZONE_HOURS:
        return 60 * ZONE_HOURS[zone]
    digits = re.sub(r"\D", "", zone)
    return (-1 if "-" in zone else 1) * (60 * int(digits[:2]) + int(digits[2:] or 0))


def _ordinals(
    days: list[str], rows: list[int], form: str | None, where: Locator, notes: Notes
) -> np.ndarray:
    """The number of each day, in the one order of day and month that suits the column."""
    if not any(days):  # times of day alone
        return np.full(len(days), UNIX_DAY)
    distinct = list(dict.fromkeys(days))
    orders = [form] if form in DATE_ORDERS else ["dmy", "mdy"]
    if form not in DATE_ORDERS and all(map(SIX_DIGITS.fullmatch, distinct)):
        orders.append("ymd")
    readings = {order: np.array([_ordinal(day, order) for day in distinct]) for order in orders}
    order = max(readings, key=lambda order: np.count_nonzero(readings[order]))
    if not readings[order].all():
        day = distinct[np.argmin(readings[order])]
        raise _not_a_date(day, where, rows[days.index(day)])
    if (differ := np.ptp(list(readings.values()), axis=0) > 0).any():
        day = distinct[np.argmax(differ)]
        possible = [order for order in orders if readings[order].all()]
        if len(possible) > 1 and "." not in day:  # nobody writes the month first with dots
            ordered = [o for o in possible if len(set(np.sign(np.diff(readings[o])))) <= 1]
            if len({readings[o].tobytes() for o in ordered}) != 1:
                raise ValueError(
                    f"{brief(day)} in {where(rows[days.index(day)])}, leaves the order of day, "
                    f"month and year open. Give {' or '.join(hint('dates', o) for o in possible)}."
                )
            order = ordered[0]
        first = {"dmy": "day", "mdy": "month", "ymd": "year"}[order]
        notes.append(f"Read dates with the {first} first.")
    lookup = dict(zip(distinct, readings[order].tolist(), strict=True))
    return np.array([lookup[day] for day in days])


def _ordinal(text: str, order: str) -> int:
    """The number of a day, or 0 if there is no such day."""
    if len(text) == 8 and text.isdigit():
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if len(text) > 64 or not (match := DAY.fullmatch(text)):
        return 0
    text = match["day"].lower()
    parts = re.findall(r"\d+", text)
    named = [MONTHS[word] for word in re.findall(r"[a-zä]+", text) if word in MONTHS]
    year = parts.pop(0 if len(parts[0]) == 4 or order == "ymd" else -1)
    rest = [int(part) for part in parts]
    if named:
        rest = named + rest
    elif "q" in text:
        rest = [3 * rest[0] - 2]
    elif order == "dmy" and not re.match(r"\d{4}", text):
        rest.reverse()
    month, day = [*rest, 1][:2]
    number = int(year)
    if len(year) == 2:  # observations lie in the past
        number += 2000 if 2000 + number <= datetime.date.today().year + 1 else 1900
    try:
        return datetime.date(number, month, day).toordinal() if len(year) in (2, 4) else 0
    except ValueError:
        return 0


def _not_a_date(cell: str, where: Locator, row: int) -> NotADate:
    return NotADate(f"{brief(cell)} in {where(row)}, is not a date like the others.", row)


def date_cures(cells: np.ndarray, row: int, options: Options) -> str:
    """What reads a column whose `row` is no date: another format, or dropping a few cells."""

    def reads(form: str, cells: np.ndarray) -> bool:
        with contextlib.suppress(ValueError):
            return bool(to_dates(cells, form, str, []))
        return False

    forms = (*DATE_ORDERS, *_FORMATS)
    if fitting := [
        form for form in forms if reads(form, cells[row : row + 1]) and reads(form, cells)
    ]:
        orders = [form for form in fitting if form in DATE_ORDERS]
        return f"Give {' or '.join(hint('dates', form) for form in orders or fitting[:2])}."
    distinct = list(dict.fromkeys(cells))
    bad = list(dict.fromkeys([cells[row], *(x for x in distinct if kind_of(x) == "text")]))
    if can_be_dropped(bad, len(distinct) - len(bad)):
        return f"Mend it, or drop such rows with {missing_hint(options, bad)}."
    return f"Mend it. {without_times(options)}".strip()


def without_times(options: Options) -> str:
    """The advice to ignore the times, unless other options need them."""
    needs = options.start, options.end, options.hours, options.gap, options.time_scale
    if options.is_joined or any(each is not None for each in needs):
        return ""
    step = "" if options.dt is not None else f" with {hint('dt', 1)}"
    return f"To take the rows as even steps, give {hint('time', False)}{step}."
