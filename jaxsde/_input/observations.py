"""From a source to the NumPy arrays of a path."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .covariates import join, sort_covariates
from .options import Options, as_list, brief, counted, quoted, to_number
from .series import Series, read_series
from .sources import load, source_name
from .spacing import model_times, valid_increments
from .table import Table


@dataclass(frozen=True)
class Observations:
    """The arguments of a `Path` and of its `Origin`."""

    t: np.ndarray
    y: np.ndarray
    covariates: dict[str, np.ndarray]
    valid: np.ndarray | None
    name: str | None
    unit: str | None
    notes: tuple[str, ...]
    stamps: np.ndarray | None
    lines: np.ndarray | None


def observe(source: Any, options: Options) -> Observations:
    table = load(source, options)
    notes = list(table.notes)
    own, others = sort_covariates(table, options.covariates)
    series = read_series(table, list(own.values()), options, notes)
    if len(series.rows) < 2:
        found = counted(len(series.rows), "row")
        raise ValueError(f"{quoted(series.labels)} has a value in {found}; a path needs 2.")
    for name, (other, column) in others.items():
        series = join(series, name, other, column, options, notes)
    if options.reverse:
        notes.append("Reversed time.")
        series = series[::-1]
    t, unit = model_times(series, options)
    valid = valid_increments(series, options, notes)

    covariates = [*own, *others]
    width = len(series.labels) - len(covariates)
    names = series.labels[:width] + covariates
    values = series.values.copy()
    if (scale := to_number("scale", options.scale)) != 1:
        notes.append(f"Multiplied {quoted(names[:width])} by {scale:g}.")
        values[:, :width] *= scale
    if logged := _logged(options.log, names, width):
        for column in logged:
            values[:, column] = _logarithm(values[:, column], names[column], series)
        notes.append(f"Took the logarithm of {quoted(names[column] for column in logged)}.")

    title = ", ".join(f"log {names[i]}" if i in logged else names[i] for i in range(width))
    file, times = source_name(source), series.times
    return Observations(
        t=t,
        y=values[:, :width] if isinstance(options.column, list | tuple) else values[:, 0],
        covariates={name: values[:, width + i] for i, name in enumerate(covariates)},
        valid=valid,
        name=f"{title} in {file}" if file else title,
        unit=unit,
        notes=tuple(notes),
        stamps=times.local if times is not None and times.dated and not times.dateless else None,
        lines=table.lines[series.rows] if table.lines[0] > 0 else None,
    )


def _logged(log: Any, names: list[str], width: int) -> list[int]:
    """The positions in `names` that `log` asks for; "y" stands for the first `width`."""
    if isinstance(log, bool | np.bool_):
        return list(range(len(names))) if log else []
    lookup, chosen = Table(names, [], np.empty(0)), set[int]()
    for name in as_list(log):
        found = list(range(width)) if name == "y" and "y" not in names else lookup.matches(name)
        if not found or (len(found) > 1 and name != "y"):
            raise ValueError(f"`log` must name 'y' or one of {quoted(names)}; got {name!r}.")
        chosen.update(found)
    return sorted(chosen)


def _logarithm(values: np.ndarray, name: str, series: Series) -> np.ndarray:
    if (bad := np.flatnonzero(values <= 0)).size:
        raise ValueError(
            f"{brief(name)} has no logarithm: it is zero or negative in "
            f"{counted(bad.size, 'row')}, first {values[bad[0]]:g} at {series.locate(bad[0])}. "
            "Leave out `log` (--log), or choose a range with `start` and `end` (--start, --end)."
        )
    return np.log(values)
