"""A column of increments, such as returns, as the path that they add up to."""

from dataclasses import replace

import numpy as np

from .._data.dates import earlier_date
from .._data.finding import Finding, caution
from .._data.notes import Notes, counted
from .options import quoted
from .series import Series


def with_a_start(series: Series, notes: Notes) -> Series:
    """With an increment of zero in front, a usual step before the first row."""
    names = quoted(series.labels[: series.states])
    if len(series.labels) > series.states:
        notes.append(
            f"Summed the increments in {names} from 0 at the first row. Its own is left out, "
            "since the covariates are not known before it."
        )
        return _from_zero(series)
    notes.append(
        f"Summed the {counted(len(series.rows), 'increment')} in {names} from 0, a step before "
        "the first row."
    )
    times, series = series.times, _from_zero(series[np.r_[0, : len(series.rows)]])
    if times is not None and series.times is not None:
        if times.dated:
            step = times.local[0] - earlier_date(times.local)
        else:
            step = np.median(np.diff(times.local))
        local, elapsed = (np.r_[x[:1] - step, x] for x in (times.local, times.elapsed))
        series = replace(series, times=replace(series.times, local=local, elapsed=elapsed))
    return series


def on_lost_increments(series: Series, kept: np.ndarray) -> list[Finding]:
    """A warning if rows with an increment are left out between those that are `kept`."""
    between = np.logical_or.accumulate(kept) & np.logical_or.accumulate(kept[::-1])[::-1]
    lost = between & ~kept & ~np.isnan(series.values[:, : series.states]).all(1)
    if not lost.any():
        return []
    doubt = (
        f"Left out the increments of {counted(lost.sum(), 'row')} that the other series lack, "
        f"first at {series.locate(np.argmax(lost))}, so the path misses those moves. To keep "
        "them, sum the increments yourself and read the levels."
    )
    return [caution(doubt)]


def _from_zero(series: Series) -> Series:
    values = series.values.copy()
    values[0, : series.states] = 0
    return replace(series, values=values)
