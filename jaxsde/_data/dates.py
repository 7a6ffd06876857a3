"""The dates of times beyond the ends of a path."""

import numpy as np

from .path import Path

_DAY = np.timedelta64(1, "D")
_FEWEST = 15  # days that show which are never traded


def calendar_times(path: Path, times: np.ndarray) -> np.ndarray | None:
    """Along the trading days, if time counts them; or else at the pace of the path's own dates."""
    if (stamps := path.origin.stamps) is None or path.t.ndim > 1:
        return None
    t = np.asarray(path.t, float)
    pace = (stamps[-1] - stamps[0]) / _DAY / (t[-1] - t[0])
    days = (np.asarray(times, float) - t[-1]) * pace
    if not (pace > 0 and np.abs(days).max() < 1e6):
        return None
    if trading := _trading_days(path, times):
        ahead, later = trading
        days = np.interp(ahead, np.arange(len(later)), (later - later[0]) / _DAY)
    return stamps[-1].astype("M8[us]") + np.round(days * 86_400e6).astype("m8[us]")


def _trading_days(path: Path, times: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """How many steps ahead the times are, and the trading days from the path's last one on.

    None unless each step is one trading day. The market is taken to stay shut on the days of the
    week that the data lack, and on the holidays that they lack every year.
    """
    stamps, dt = np.asarray(path.origin.stamps), np.asarray(path.dt, float)
    known, step = stamps.astype("M8[D]"), np.median(dt)
    gaps = np.diff(stamps) / _DAY
    if len(known) < _FEWEST or np.median(gaps) != 1 or np.any(gaps % 1) or gaps.min() < 1:
        return None
    week = np.isin(np.arange(7), (known.astype(int) + 3) % 7)  # day 0 was a Thursday
    if week.all() or not np.allclose(dt, step, rtol=1e-3, atol=0):
        return None
    ahead = (np.asarray(times, float) - float(np.asarray(path.t)[-1])) / step
    ahead = np.where(np.abs(ahead - ahead.round()) < 0.01, ahead.round(), ahead)
    days = np.arange(known[0], known[-1] + 7 * int(ahead.max() + 2))
    days = days[np.is_busday(days, week.tolist())]
    shut = (days < known[-1]) & ~np.isin(days, known)
    is_open = days >= known[-1]
    for each, traded in zip(_yearly(days), _yearly(known), strict=True):
        marks, years = np.unique(each[shut], return_counts=True)
        is_open &= ~np.isin(each, np.setdiff1d(marks[years > 1], traded))
    return ahead, days[is_open]


def _yearly(days: np.ndarray) -> list[np.ndarray]:
    """Numbers for the ways to name a day: 4 July, a month's third Monday, or its last Monday."""
    months, weekday = days.astype("M8[M]"), days.astype(int) % 7
    since, until = (days - months).astype(int), ((months + 1) - days).astype(int) - 1
    within = since, since // 7 * 7 + weekday, until // 7 * 7 + weekday
    return [months.astype(int) % 12 * 35 + each for each in within]


def later_dates(path: Path, times: np.ndarray) -> np.ndarray | None:
    """Those times as the path would have them: as months, trading days, days or seconds."""
    if (dates := calendar_times(path, times)) is None or (stamps := path.origin.stamps) is None:
        return None
    t = np.asarray(path.t, float)
    if trading := _trading_days(path, times):
        ahead, later = trading  # a time between two closes belongs to the later day
        hour = stamps[-1] - later[0]
        found = later[np.ceil(ahead).astype(int)]
        return found + hour.astype("m8[s]") if hour else found
    if np.any(stamps != (known := stamps.astype("M8[D]"))):
        return dates if np.any(stamps != stamps.astype("M8[s]")) else _rounded(dates, "s")
    for shift in 0 * _DAY, _DAY:  # the first of each month, or the last
        if np.all(known + shift == (months := (known + shift).astype("M8[M]"))):
            ahead = (times - t[-1]) * (months[-1] - months[0]).astype(int) / (t[-1] - t[0])
            if np.allclose(ahead, ahead.round(), rtol=0, atol=0.02):
                return (months[-1] + ahead.round().astype(int)).astype("M8[D]") - shift
    dates = _rounded(dates, "D")
    skips_weekends = len(known) >= _FEWEST and np.is_busday(known).all()
    return np.busday_offset(dates, 0, roll="forward") if skips_weekends else dates


def earlier_date(stamps: np.ndarray) -> np.datetime64:
    """A usual step before the first of some dates, in months or weekdays if they keep to those."""
    steps, days = np.sort(np.diff(stamps)), stamps.astype("M8[D]")
    usual = steps[len(steps) // 2]
    if np.all(stamps == days):
        for shift in 0 * _DAY, _DAY:  # the first of each month, or the last
            if np.all(days + shift == (months := (days + shift).astype("M8[M]"))):
                step = np.sort(np.diff(months))[len(steps) // 2]
                return (months[0] - step).astype("M8[D]") - shift
    if abs(usual) == _DAY and len(days) >= _FEWEST and np.is_busday(days).all():
        return stamps[0] - (days[0] - np.busday_offset(days[0], -int(usual / _DAY)))
    return stamps[0] - usual


def _rounded(dates: np.ndarray, unit: str) -> np.ndarray:
    half = np.timedelta64(1, unit).astype("m8[us]") // 2  # type: ignore[call-overload]
    return (dates + half).astype(f"M8[{unit}]")
