"""The dates of times beyond the end of a path."""

import numpy as np

from .path import Path

_DAY = np.timedelta64(1, "D")


def calendar_times(path: Path, times: np.ndarray) -> np.ndarray | None:
    """At the pace of the path's own dates, so that 252 rows of trading days make a year."""
    if (stamps := path.origin.stamps) is None or path.t.ndim > 1:
        return None
    t = np.asarray(path.t, float)
    pace = (stamps[-1] - stamps[0]) / _DAY / (t[-1] - t[0])
    days = (np.asarray(times, float) - t[-1]) * pace
    if not (pace > 0 and np.abs(days).max() < 1e6):
        return None
    return stamps[-1].astype("M8[us]") + np.round(days * 86_400e6).astype("m8[us]")


def later_dates(path: Path, times: np.ndarray) -> np.ndarray | None:
    """Those times as the path would have them: as months, weekdays, days or seconds."""
    if (dates := calendar_times(path, times)) is None or (stamps := path.origin.stamps) is None:
        return None
    t = np.asarray(path.t, float)
    if np.any(stamps != (known := stamps.astype("M8[D]"))):
        return dates if np.any(stamps != stamps.astype("M8[s]")) else _rounded(dates, "s")
    for shift in 0 * _DAY, _DAY:  # the first of each month, or the last
        if np.all(known + shift == (months := (known + shift).astype("M8[M]"))):
            ahead = (times - t[-1]) * (months[-1] - months[0]).astype(int) / (t[-1] - t[0])
            if np.allclose(ahead, ahead.round(), rtol=0, atol=0.02):
                return (months[-1] + ahead.round().astype(int)).astype("M8[D]") - shift
    dates = _rounded(dates, "D")
    skips_weekends = len(known) > 14 and np.is_busday(known).all()
    return np.busday_offset(dates, 0, roll="forward") if skips_weekends else dates


def _rounded(dates: np.ndarray, unit: str) -> np.ndarray:
    half = np.timedelta64(1, unit).astype("m8[us]") // 2  # type: ignore[call-overload]
    return (dates + half).astype(f"M8[{unit}]")
