"""The time of each row of a table: numbers, or dates with their time zone."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.notes import Notes
from .calendar import date_parts, hour_parts, joined_dates, seconds_of_day
from .columns import column_kind
from .dates import Locator, NotADate, date_cures, to_dates, without_times
from .epochs import as_text, counted_dates, digit_clocks, digit_dates
from .numerals import to_numbers
from .options import Options, as_list, brief, quoted
from .table import Table

HOUR = np.timedelta64(3600, "s")
_MOST_YEARS = 290  # that a difference in nanoseconds can hold
_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney")


@dataclass(frozen=True)
class Times:
    """Times as they were written and as they elapsed, which differ by the offset from UTC."""

    local: np.ndarray
    elapsed: np.ndarray
    repeated: np.ndarray  # True in the second pass through an hour, when clocks go back
    zoned: bool = False
    dateless: bool = False  # times of day or durations, held as dates in 1970
    cyclic: bool = False  # times of day, which start again at midnight

    @property
    def dated(self) -> bool:
        return self.local.dtype.kind == "M"

    def __getitem__(self, rows: Any) -> "Times":
        parts = self.local[rows], self.elapsed[rows], self.repeated[rows]
        return Times(*parts, self.zoned, self.dateless, self.cyclic)

    def keys(self, *, local: bool = False) -> np.ndarray:
        """Values that are equal where two rows are simultaneous."""
        times = self.local if local else self.elapsed
        return times + self.repeated.astype("timedelta64[us]") if self.dated else times

    def show(self, row: Any) -> str:
        if not self.dated:
            return f"{self.local[row]:.15g}"
        text = str(np.datetime_as_string(self.local[row], unit="auto")).replace("T", " ")
        return (text[11:] or "00:00") if self.dateless else text


def runs_backward(times: np.ndarray) -> bool:
    return bool(np.sum(times[1:] < times[:-1]) > np.sum(times[1:] > times[:-1]))


def read_times(table: Table, columns: list[int], options: Options, notes: Notes) -> Times:
    """The times as written in one column, or in several that give their parts."""
    cells, label = table.columns[columns[0]], table.label(columns[0])
    kind, local, offsets = column_kind(table, columns[0]), None, None
    parts = date_parts(table, columns, given=True) if len(columns) > 1 else {}
    hours = {} if parts else hour_parts(table, columns[1:], given=True)
    if len(hours) == 1 and digit_clocks(table.columns[columns[1]]) is not None:
        hours = {}  # 0015 is a quarter past midnight
    if hours and (days := read_times(table, columns[:1], options, notes)).dated:
        return _at_hours(days, table, hours, notes)
    if parts:
        notes.append(f"Read the dates from {quoted(map(table.label, parts.values()))}.")
        local = joined_dates(table, parts)
    if len(columns) > max(1, len(parts)):
        dates = as_text(cells) if local is None else np.datetime_as_string(local, "D")
        clocks = table.columns[columns[-1]]
        clocks = as_text(clocks) if (spelled := digit_clocks(clocks)) is None else spelled
        pairs = zip(dates, clocks, strict=True)
        texts = [f"{day.removesuffix(' 00:00:00')} {time}".strip() for day, time in pairs]
        cells, local = np.array(texts, object), None
    if cells.dtype.kind == "m":
        local = np.datetime64(0, "s") + cells.to_numpy()
    elif cells.dtype.kind == "M":
        local = cells.tz_localize(None).to_numpy()
        offsets = None if cells.tz is None else local - cells.tz_convert(None).to_numpy()
    elif kind == "number" and len(columns) == 1 and "%" not in (options.dates or ""):
        numbers = _numeric_times(table, columns[0], options, notes)
        plain = Times(numbers, numbers, np.zeros(len(numbers), bool))
        if options.time_scale is not None:
            return plain
        if (spelled := digit_dates(cells, numbers, label, options)) is not None:
            cells = spelled
        elif (local := counted_dates(numbers, label, options, notes)) is None:
            return plain
        elif options.dates != "excel":
            offsets = np.zeros(len(local), "timedelta64[m]")
    if local is None:
        local, offsets = _written_dates(table, as_text(cells), label, options, notes)
    if local.dtype == "M8[ns]" and _years_spanned(local) > _MOST_YEARS:
        local = local.astype("M8[us]")
        offsets = None if offsets is None else offsets.astype("m8[us]")
    elapsed = local if offsets is None else local - offsets
    clock = kind == "clock"
    repeated = np.zeros(len(local), bool)
    return Times(
        local, elapsed, repeated, offsets is not None, clock, clock and cells.dtype == object
    )


def _years_spanned(dates: np.ndarray) -> int:
    known = dates[~np.isnat(dates)]
    return int(np.ptp(known.astype("M8[Y]").astype(int))) if known.size else 0


def _numeric_times(table: Table, column: int, options: Options, notes: Notes) -> np.ndarray:
    """A number in `missing` is meant for the values. A clock may pass through it all the same."""
    numbers, words = to_numbers(table, column, options, notes), []
    for marker in as_list(options.missing):
        try:
            float(marker)
        except (TypeError, ValueError):
            words.append(marker)
    known = np.flatnonzero(~np.isnan(numbers))
    if len(words) == len(as_list(options.missing)) or not 1 < len(known) < len(numbers):
        return numbers
    with contextlib.suppress(ValueError):
        written, rows = to_numbers(table, column, replace(options, missing=words), []), known
        places = np.searchsorted(rows, np.arange(len(numbers)))
        before, after = (numbers[rows[np.clip(i, 0, len(rows) - 1)]] for i in (places - 1, places))
        reach = 2 * np.quantile(np.abs(np.diff(numbers[rows])), 0.9)
        nearest = np.minimum(np.abs(written - before), np.abs(written - after))
        fits = ((written - before) * (after - written) > 0) | (nearest <= reach)
        numbers = np.where(fits, written, numbers)
    return numbers


def _written_dates(
    table: Table, cells: np.ndarray, label: str, options: Options, notes: Notes
) -> tuple[np.ndarray, np.ndarray | None]:
    if markers := {str(marker).strip().lower() for marker in as_list(options.missing)}:
        cells = np.array(["" if cell.lower() in markers else cell for cell in cells], object)
    try:
        return to_dates(
            cells, options.dates, lambda row: f"column {brief(label)}, {table.where(row)}", notes
        )
    except NotADate as error:
        raise ValueError(f"{error} {date_cures(cells, error.row, options)}") from None


def _at_hours(days: Times, table: Table, parts: dict[str, int], notes: Notes) -> Times:
    """Hour 24 of a day is the midnight that ends it."""
    seconds, wrong = seconds_of_day(table, parts)
    labels = quoted(map(table.label, parts.values()))
    if wrong.size:
        raise ValueError(f"There is no such time of day as in {labels}, {table.where(wrong[0])}.")
    notes.append(f"Read the time of day from {labels}.")
    later = seconds.astype("m8[s]")
    return replace(days, local=days.local + later, elapsed=days.elapsed + later)


def on_the_clock(times: Times, options: Options, where: Locator) -> Times:
    """The times of one series, with the changes of its clocks and its time zone allowed for."""
    if not times.dated:
        return times
    if times.cyclic:
        _check_one_day(times.local, options, where)
    if not times.zoned:
        times = replace(times, repeated=_repeated_hour(times.local))
    return times if options.tz is None else _in_zone(times, options.tz, where)


def _check_one_day(clocks: np.ndarray, options: Options, where: Locator) -> None:
    """Refuse times of day that start again, since sorting would shuffle the days."""
    steps = np.diff(clocks) / HOUR * (-1 if runs_backward(clocks) else 1)
    if (back := np.flatnonzero(steps < -1)).size:
        raise ValueError(
            f"The time of day starts again at {where(back[0] + 1)}, and there are no dates. "
            f"{without_times(options) or 'Add a column of dates.'}"
        )


def _repeated_hour(local: np.ndarray) -> np.ndarray:
    """The rows that pass through an hour again, in the small hours of a Sunday of clock changes."""
    repeated = np.zeros(len(local), bool)
    rows = np.flatnonzero(~np.isnat(local))
    rows = rows[::-1] if runs_backward(local[rows]) else rows
    steps, hours = np.diff(local[rows]) / HOUR, local[rows].astype("datetime64[h]")
    if (
        not np.any(steps <= 0)
        or not np.any(steps > 0)
        or (usual := np.median(steps[steps > 0])) > 1
    ):
        return repeated
    for i in np.flatnonzero((steps - usual < -0.8) & (hours[1:] == hours[:-1])) + 1:
        when = hours[i].item()
        if when.weekday() == 6 and when.hour in (1, 2, 3) and when.month in (3, 4, 9, 10, 11):
            repeated[rows[i:][np.logical_and.accumulate(hours[i:] == hours[i])]] = True
    return repeated


def zone_that_repeats(moment: np.datetime64) -> str | None:
    """A time zone whose clocks show this time twice."""
    import zoneinfo

    when = moment.astype("M8[us]").item()
    for name in _ZONES:
        with contextlib.suppress(KeyError):
            zone = zoneinfo.ZoneInfo(name)
            if zone.utcoffset(when) != zone.utcoffset(when.replace(fold=1)):
                return name
    return None


def _in_zone(times: Times, zone: str, where: Locator) -> Times:
    import zoneinfo

    import pandas as pd

    try:
        tz = zoneinfo.ZoneInfo(zone)
    except (KeyError, OSError, TypeError, ValueError):
        raise ValueError(f"`tz` must be a time zone like 'Europe/Berlin'; got {zone!r}.") from None
    index = pd.DatetimeIndex(times.elapsed)
    if times.zoned:
        index = index.tz_localize("UTC").tz_convert(tz)
    else:
        index = index.tz_localize(tz, ambiguous=~times.repeated, nonexistent="NaT")
    if (skipped := np.flatnonzero(index.isna() & ~np.isnat(times.local))).size:
        row = skipped[0]
        raise ValueError(f"Clocks in {zone} never showed {times.show(row)} ({where(row)}).")
    local, elapsed = index.tz_localize(None).to_numpy(), index.tz_convert(None).to_numpy()
    return Times(local, elapsed, np.zeros(len(local), bool), True, times.dateless)
