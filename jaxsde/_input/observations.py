"""From a source to the NumPy arrays of a path."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.notes import Notes, counted
from .._data.path import ERRORS, LOGGED, Origin, Path
from .codes import likely_codes, spelled
from .covariates import join, read_other, sort_covariates
from .division import one_series
from .options import JoinedOptions, Options, as_list, brief, hint, missing_hint, quoted, to_number
from .returns import with_a_start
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

    def as_path(self, options: Options) -> Path:
        ties: Any = "keep" if options.ties == "keep" else None
        missing = bool(np.isnan(self.y).any())
        parts = self.t, self.y, self.covariates, self.valid
        return Path(*parts, missing=missing, ties=ties, origin=self.origin)


@dataclass(frozen=True)
class Covariates:
    """By name: columns of the table itself, and series from other sources."""

    own: dict[str, int]
    others: dict[str, Series]

    @classmethod
    def of(cls, table: Table, options: Options, notes: Notes) -> "Covariates":
        own, sources = sort_covariates(table, options.covariates)
        if options.error_column and ERRORS in {*own, *sources}:
            raise ValueError(f"The errors take the name {ERRORS!r}, so give the covariate another.")
        # A covariate has one exact value at a time.
        its = replace(
            options, error_column=None, ties=options.ties if options.ties != "keep" else None
        )
        others = {
            name: read_other(f"Covariate {name!r}", source, column, its, notes)
            for name, (source, column) in sources.items()
        }
        return cls(own, others)


def observe(sources: Sequence[Any], options: Options, notes: Notes) -> Observations:
    """The one series of a source; or that of each of several, as the states of one path."""
    (first, its), *others = _with_columns(sources, options)
    table = load(first, its)
    notes += table.notes
    covariates = Covariates.of(table, options, notes)
    series = one_series(table, list(covariates.own.values()), its, notes)
    if len(series.rows) < 2:
        found = counted(len(series.rows), "row")
        raise ValueError(f"{quoted(series.labels)} has a value in {found}; a path needs 2.")
    if not others:
        return prepared(series, covariates, its, notes, source_name(first))
    series = replace(series, labels=[_state_name(series, first), *series.labels[1:]])
    for number, (source, its) in enumerate(others, 2):
        name = source_name(source) or f"Source {number}"
        other = read_other(name, source, its.column, its, notes)
        series = join(series, _state_name(other, source), other, options, notes, state=True)
    return prepared(series, covariates, replace(options, column=series.labels), notes, None)


def _with_columns(sources: Sequence[Any], options: Options) -> list[tuple[Any, Options]]:
    """Each source, with the options that name its own columns."""
    found = []
    for index, (source, column) in enumerate(map(with_column, sources)):
        own = {name: getattr(options, name) for name in ("column", "error_column")}
        for name, value in own.items():
            if len(sources) > 1 and isinstance(value, list | tuple):
                if len(value) != len(sources):
                    raise ValueError(
                        f"`{name}` must be one name, or one for each of the {len(sources)} "
                        f"sources; got {quoted(value)}."
                    )
                own[name] = value[index]
        own["column"] = column or own["column"]
        its = JoinedOptions.of(options, **own) if sources[1:] else replace(options, **own)
        found.append((source, its))
    return found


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
        series = join(series, name, other, options, notes)
    if options.reverse:
        notes.append("Reversed time.")
        series = series[::-1]
    if options.increments:
        series = with_a_start(series, notes)
    t, unit = model_times(series, options)
    valid = valid_increments(series, options, notes)

    extra = [*covariates.own, *covariates.others]
    width = series.states
    names = series.labels[:width] + extra
    values = series.values.copy()
    if (scale := to_number("scale", options.scale)) != 1:
        notes.append(f"Multiplied {quoted(names[:width])} by {scale:g}.")
        values[:, :width] *= scale
    errors = None if series.errors is None else series.errors * abs(scale)
    if logged := _logged(options.log, names, width):
        shown = []
        for column in logged:
            is_return = options.increments and column < width
            shown.append(f"1 + {names[column]}" if is_return else names[column])
            _check_positive(values[:, column] + is_return, shown[-1], column, series, options)
            if errors is not None and column < width:
                errors[:, column] /= values[:, column]  # to first order
            values[:, column] = (np.log1p if is_return else np.log)(values[:, column])
        notes.append(f"{LOGGED} {quoted(shown)}.")
    if options.increments:
        values[:, :width] = values[:, :width].cumsum(0)

    columns = tuple(f"log {names[i]}" if i in logged else names[i] for i in range(width))
    title, times = ", ".join(columns) + (f" of {label}" if label else ""), series.times
    is_lined = series.table.lines[0] > 0 and series.rows.min() >= 0
    origin = Origin(
        name=f"{title} in {file}" if file else title,
        unit=unit,
        notes=tuple(map(str, notes)),
        stamps=times.local if times is not None and times.dated and not times.dateless else None,
        lines=series.table.lines[series.rows] if is_lined else None,
        columns=columns,
    )
    y = values[:, :width] if isinstance(options.column, list | tuple) else values[:, 0]
    x = {name: values[:, width + i] for i, name in enumerate(extra)}
    if errors is not None:
        # That of a coordinate which was not read is never used, but a path holds no NaN there.
        usual = np.ma.median(np.ma.masked_invalid(errors), 0).filled(1)
        x[ERRORS] = np.where(np.isnan(errors), usual, errors).reshape(y.shape)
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


def _check_positive(
    values: np.ndarray, name: str, column: int, series: Series, options: Options
) -> None:
    if not (bad := np.flatnonzero(values <= 0)).size:
        return
    cures, written = ["Leave out `log` (--log)."], series.values[:, column]
    if set(written[bad].tolist()) <= set(codes := likely_codes(written)):
        option = missing_hint(options, list(map(spelled, codes)))
        cures.append(f"Or, if that stands for no value, give {option}.")
    elif (times := series.times) is not None and not times.dateless:
        later = np.unique(times.local[times.local > times.local[bad].max()])
        if len(later) > 1:
            start = str(np.datetime_as_string(later[0], "auto")) if times.dated else later[0].item()
            cures.append(f"Or keep the rows after the last of them, by {hint('start', start)}.")
    raise ValueError(
        f"{brief(name)} has no logarithm: it is zero or negative in {counted(bad.size, 'row')}, "
        f"first {values[bad[0]]:g} at {series.locate(bad[0])}. {' '.join(cures)}"
    )
