"""The model's time for each observation, and the increments that span a gap."""

import contextlib

import numpy as np

from .._data.finding import Finding, caution
from .._data.notes import Notes, counted
from .columns import no_time
from .options import Options, hint, to_duration, to_number
from .series import Series
from .times import zone_that_repeats

SECOND = np.timedelta64(1, "s")
# The days from row to row, and the fewest and the most rows in a year.
_RHYTHMS = {"daily": (1, 252, 366), "weekly": (7, 52, 52), "monthly": (30.4, 12, 12)}


def model_times(series: Series, options: Options) -> tuple[np.ndarray, str | None]:
    """The times `t`, and their unit in words."""
    times, unit = series.times, options.unit
    if unit is not None:
        with contextlib.suppress(ValueError):  # any name will do for a unit that converts nothing
            unit = to_duration("unit", unit)[1]
    if options.time_scale is not None and times is not None and times.dated:
        raise ValueError("Leave out `time_scale`, which needs a time column of numbers, not dates.")
    if options.dt is not None:
        dt = to_number("dt", options.dt)
        rows = "1 row" if dt == 1 else f"{1 / dt:.6g} rows"
        steps = np.arange(len(series.rows))
        if options.ties == "keep" and times is not None:
            steps = np.cumsum(np.r_[False, times.keys()[1:] != times.keys()[:-1]])
        return steps * dt, rows if unit is None else f"{unit} of {rows}"
    if times is None:
        cause = no_time(series.table, series.used, advises=options.time is None)
        raise ValueError(f"{cause} Give the step between rows, as in {hint('dt', 1)}.")
    if not times.dated:
        scale = to_number("time_scale", options.time_scale or 1)
        return times.elapsed * (-scale if options.reverse else scale), unit
    if options.unit is None:
        raise ValueError(
            f"Dates need a time scale. Give the step between rows, as in {hint('dt', '1/252')}, "
            f"or the unit of real elapsed time, as in {hint('unit', 'year')}."
        )
    if times.repeated.any():
        zone = zone_that_repeats(times.local[row := np.argmax(times.repeated)])
        example = "" if zone is None else f", as in {hint('tz', zone)}"
        raise ValueError(
            f"Clocks go back at {series.locate(row)}, so elapsed time needs the time zone"
            f"{example}. Or give the step between rows, as in {hint('dt', 1)}."
        )
    seconds = np.abs(times.elapsed - times.elapsed[0]) / SECOND
    return seconds / to_duration("unit", options.unit)[0], unit


def valid_increments(series: Series, options: Options, notes: Notes) -> np.ndarray | None:
    """False for each increment across a gap, or None if there is none to mask."""
    times, gap = series.times, options.gap
    if times is None:
        return None
    steps = np.abs(np.diff(times.elapsed)) / (SECOND if times.dated else 1)
    if gap is None:
        if options.dt is not None and not times.dated:
            notes += _uneven(series, steps, to_number("dt", options.dt))
        elif options.dt is not None and np.any(steps > 0):
            usual = np.median(steps[steps > 0])
            notes += _other_rhythm(usual, to_number("dt", options.dt))
            long = np.flatnonzero(steps > 10 * usual)
            if long.size:
                notes.append(
                    f"Counted {counted(long.size, 'gap')} of over 10 usual steps as one step each, "
                    f"first before {series.locate(long[0] + 1)}; `gap` (--gap) masks gaps."
                )
        return None
    if gap == "night" and times.dated:
        valid, what = np.diff(times.local.astype("datetime64[D]")).astype(int) == 0, "overnight"
    else:
        longest = to_duration("gap", gap)[0] if times.dated else to_number("gap", gap)
        # A step equal to the limit is no gap, however its times were rounded.
        valid, what = steps <= longest * (1 + 1e-9), f"longer than {gap}"
    if not valid.any():
        raise ValueError(f"Every increment is {what}, so none is left. Leave out `gap`.")
    notes.append(f"Masked {counted(np.sum(~valid), 'increment')} {what}.")
    return None if valid.all() else valid


def _other_rhythm(seconds: float, dt: float) -> list[Finding]:
    """A caution if `dt` is the usual one in years for daily data, say, and the rows are monthly."""
    days = seconds / 86_400
    meant = next(
        (k for k, (_, low, high) in _RHYTHMS.items() if low <= round(1 / dt) <= high), None
    )
    found = next((k for k, (usual, *_) in _RHYTHMS.items() if abs(days / usual - 1) < 0.1), None)
    if meant is None or found in (None, meant):
        return []
    return [
        caution(
            f"The dates are {found}, but a `dt` of 1/{1 / dt:.5g} is usual for {meant} data. For "
            f"time in years, give {hint('dt', f'1/{_RHYTHMS[found][1]}')}."
        )
    ]


def _uneven(series: Series, steps: np.ndarray, dt: float) -> list[Finding]:
    """A caution if `dt` evens out times that skip, as frames do where a particle was lost."""
    moved = np.sort(steps[steps > 0])
    if not moved.size:
        return []
    whole = np.allclose(multiples := moved / moved[0], np.round(multiples), rtol=0.01)
    usual = moved[0] if whole and moved[0] >= moved[len(moved) // 2] / 10 else np.median(moved)
    if not (long := np.flatnonzero(steps > 1.5 * usual)).size:
        return []
    scale = hint("time_scale", float(f"{dt / usual:.6g}"))
    return [
        caution(
            f"Counted {counted(long.size, 'longer step')} of the time column as one `dt` each, "
            f"first before {series.locate(long[0] + 1)}, which inflates the diffusion. To keep "
            f"the real steps, give {scale} in place of `dt`."
        )
    ]
