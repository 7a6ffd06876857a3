"""The rows of one series that count: in range, with values, and in order."""

from dataclasses import replace

import numpy as np

from .._data.finding import Finding, caution
from .._data.notes import Notes, counted
from .codes import likely_codes, spelled
from .columns import no_time
from .options import Options, brief, hint, missing_hint
from .returns import on_lost_increments
from .series import Series
from .ties import settled
from .times import on_the_clock, runs_backward
from .window import in_window


def tidied(series: Series, options: Options, notes: Notes) -> Series:
    """The rows of one series that count, in order of time."""
    table, rows, times = series.table, series.rows, series.times
    complete = series.complete
    if times is None:
        _check_needs_no_time(series, options)
    else:
        times = on_the_clock(times, options, lambda index: table.where(rows[index]))
        series = replace(series, times=times)
    inside = in_window(times, len(rows), options, notes)
    notes += _on_lacking(series[inside], complete[inside], options)
    if options.increments:
        notes += on_lost_increments(series[inside], complete[inside])
    series = series[inside & complete]
    notes += _on_codes(series, options)
    return series if times is None else settled(_sorted(series, notes), options, notes)


def _check_needs_no_time(series: Series, options: Options) -> None:
    for name in "start", "end", "hours", "gap", "time_scale":
        if getattr(options, name) is not None:
            cause = no_time(series.table, series.used, advises=options.time is None)
            raise ValueError(f"Leave out `{name}`, which needs a column of times. {cause}")


def _on_lacking(series: Series, complete: np.ndarray, options: Options) -> list[str]:
    notes, absent = [], np.isnan(series.values[:, : series.states])
    partial = absent.any(1) & replace(series, keeps_incomplete=True).complete
    if (empty := np.flatnonzero(~complete & ~partial)).size:
        first = series.table.where(series.rows[empty[0]])
        notes.append(f"Dropped {counted(empty.size, 'row')} with no value, first at {first}.")
    if partial.any():
        first = series.table.where(series.rows[np.argmax(partial)])
        rows = f"{counted(partial.sum(), 'row')} with only some of the values, first at {first}"
        cure = "" if options.increments else f"; {hint('incomplete', 'keep')} keeps them"
        notes.append(f"Kept {rows}." if series.keeps_incomplete else f"Dropped {rows}{cure}.")
    return notes


def _on_codes(series: Series, options: Options) -> list[Finding]:
    columns = list(zip(series.labels, series.values.T, strict=True))
    if series.errors is not None:
        columns += [
            (f"error of {x}", y) for x, y in zip(series.labels, series.errors.T, strict=False)
        ]
    found = []
    for index, (label, values) in enumerate(columns):
        # An input is often switched off.
        codes = [code for code in likely_codes(values) if code or index < series.states]
        if codes:
            rows, words = np.flatnonzero(np.isin(values, codes)), list(map(spelled, codes))
            doubt = (
                f"Kept {' and '.join(map(str, words))} in {counted(rows.size, 'row')} of "
                f"{brief(label)}, first at {series.locate(rows[0])}. If that stands for no value, "
                f"give {missing_hint(options, words)}."
            )
            found.append(caution(doubt))
    return found


def _sorted(series: Series, notes: Notes) -> Series:
    assert series.times is not None
    if runs_backward(series.times.elapsed):
        notes.append("Reversed the rows, which ran from the last time to the first.")
        series = series[::-1]
    times = series.times
    assert times is not None
    keys = [times.elapsed]
    if times.repeated.any():
        first = series.locate(np.argmax(times.repeated))
        notes.append(f"Clocks go back at {first}; kept the repeated hour in the order given.")
        keys += [times.repeated, times.elapsed.astype("datetime64[h]")]
    order = np.lexsort(keys)
    if np.any(np.diff(order) < 0):
        back = np.flatnonzero(times.elapsed[1:] < times.elapsed[:-1]) + 1
        where = series.table.where(series.rows[back[0]])
        notes.append(
            f"Sorted the rows: time went back {counted(back.size, 'time')}, first at {where}."
        )
    return series[order]
