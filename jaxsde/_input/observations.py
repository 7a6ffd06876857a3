"""From a source to the NumPy arrays of a path."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.notes import Notes, counted
from .._data.path import LOGGED, Origin
from .covariates import join, read_other, sort_covariates
from .division import one_series
from .options import Options, as_list, brief, quoted, to_number
from .series import Series
from .sources import load, source_name, with_column
from .spacing import model_times, valid_increments
from .table import Table


@dataclass(frozen=True)
class Observations:
    """The arguments of a `Path`."""

    t: np.ndarray
    y: np.ndarray
    covariates: dict[str, np.ndarray]
    valid: np.ndarray | None
    origin: Origin


@dataclass(frozen=True)
class Covariates:
    """By name: columns of the table itself, and series from other sources."""

    own: dict[str, int]
    others: dict[str, Series]

    @classmethod
    def of(cls, table: Table, options: Options, notes: Notes) -> "Covariates":
        own, sources = sort_covariates(table, options.covariates)
        others = {
            name: read_other(f"Covariate {name!r}", source, column, options, notes)
            for name, (source, column) in sources.items()
        }
        return cls(own, others)


def observe(sources: Sequence[Any], options: Options, notes: Notes) -> Observations:
    """The one series of a source; or that of each of several, as the states of one path."""
    (first, column), *others = _with_columns(sources, options)
    table = load(first, its := replace(options, column=column))
    notes += table.notes
    covariates = Covariates.of(table, options, notes)
    series = one_series(table, list(covariates.own.values()), its, notes)
    if len(series.rows) < 2:
        found = counted(len(series.rows), "row")
        raise ValueError(f"{quoted(series.labels)} has a value in {found}; a path needs 2.")
    if not others:
        return prepared(series, covariates, its, notes, source_name(first))
    series = replace(series, labels=[_state_name(series, first), *series.labels[1:]])
    for state, (source, column) in enumerate(others, 1):
        other = read_other(source_name(source) or f"Source {state + 1}", source, column, its, notes)
        series = join(series, _state_name(other, source), other, notes)
        order = [*range(state), -1, *range(state, len(series.labels) - 1)]  # covariates come last
        labels = [series.labels[i] for i in order]
        series = replace(series, values=series.values[:, order], labels=labels)
    return prepared(series, covariates, replace(options, column=series.labels), notes, None)


def _with_columns(sources: Sequence[Any], options: Options) -> list[tuple[Any, Any]]:
    columns = [options.column] * len(sources)
    if len(sources) > 1 and isinstance(options.column, list | tuple):
        columns = list(options.column)
        if len(columns) != len(sources):
            raise ValueError(
                f"`column` must be one name, or one for each of the {len(sources)} sources; got "
                f"{quoted(columns)}."
            )
    pairs = zip(map(with_column, sources), columns, strict=True)
    return [(source, named or column) for (source, named), column in pairs]


def _state_name(series: Series, source: Any) -> str:
    file = source_name(source)
    return f"{series.labels[0]} in {file}" if file else series.labels[0]


def prepared(
    series: Series,
    covariates: Covariates,
    options: Options,
    notes: Notes,
    file: str | None,
    label: str | None = None,
) -> Observations:
    """A tidy series with its covariates, scaled and timed."""
    for name, other in covariates.others.items():
        series = join(series, name, other, notes)
    if options.reverse:
        notes.append("Reversed time.")
        series = series[::-1]
    t, unit = model_times(series, options)
    valid = valid_increments(series, options, notes)

    extra = [*covariates.own, *covariates.others]
    width = len(series.labels) - len(extra)
    names = series.labels[:width] + extra
    values = series.values.copy()
    if (scale := to_number("scale", options.scale)) != 1:
        notes.append(f"Multiplied {quoted(names[:width])} by {scale:g}.")
        values[:, :width] *= scale
    if logged := _logged(options.log, names, width):
        for column in logged:
            values[:, column] = _logarithm(values[:, column], names[column], series)
        notes.append(f"{LOGGED} {quoted(names[column] for column in logged)}.")

    columns = tuple(f"log {names[i]}" if i in logged else names[i] for i in range(width))
    title, times = ", ".join(columns) + (f" of {label}" if label else ""), series.times
    origin = Origin(
        name=f"{title} in {file}" if file else title,
        unit=unit,
        notes=tuple(map(str, notes)),
        stamps=times.local if times is not None and times.dated and not times.dateless else None,
        lines=series.table.lines[series.rows] if series.table.lines[0] > 0 else None,
        columns=columns,
    )
    y = values[:, :width] if isinstance(options.column, list | tuple) else values[:, 0]
    x = {name: values[:, width + i] for i, name in enumerate(extra)}
    return Observations(t, y, x, valid, origin)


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
