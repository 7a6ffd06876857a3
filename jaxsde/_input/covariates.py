"""Covariates: further columns of the table, and other sources joined to it by time."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.finding import Finding, caution
from .._data.notes import Notes, counted
from .division import one_series
from .options import Options, as_list, quoted
from .series import Series
from .sources import is_file, is_pandas, load, source_name, with_column
from .table import Table


def sort_covariates(table: Table, covariates: Any) -> tuple[dict[str, int], dict[str, Any]]:
    """By name: the columns of this table, and the other sources, each with its column or None."""
    given: list[tuple[Any, Any]] = []
    for item in as_list(covariates):
        given += item.items() if isinstance(item, Mapping) else [(None, item)]
    own: dict[str, int] = {}
    others: dict[str, Any] = {}
    for name, source in given:
        column = None
        if isinstance(source, str) and source not in table.names:
            source, column = with_column(source)
        in_table = isinstance(source, str) and (source in table.names or not is_file(source))
        if in_table and not table.matches(source):
            raise ValueError(
                f"The covariate {source!r} is neither a file nor one of the columns "
                f"{quoted(table.labels())}."
            )
        name = str(name or column or (source if in_table else _default_name(source)))
        if name in own or name in others:
            raise ValueError(
                f"Two covariates are called {name!r}. Name them, as in covariates={{'x': ...}} "
                "(--covariate x=...)."
            )
        if in_table:
            own[name] = table.find(source)
        else:
            others[name] = source, column
    return own, others


def _default_name(source: Any) -> str:
    """The name of a Series, or that of a file as a word that a formula can use."""
    if is_pandas(source):
        names = [source.name] if source.ndim == 1 else list(source.columns)
        return str(names[0]) if len(names) == 1 and names[0] is not None else "x"
    return re.sub(r"\W+", "_", (source_name(source) or "").partition(".")[0]) or "x"


def read_other(name: str, source: Any, column: Any, options: Options, notes: Notes) -> Series:
    """The one series of another source, to be joined by time. `name` says what it is for."""
    its_notes: Notes = []
    try:
        its = replace(options, column=column, sep=None, header=None, sheet=None, table=None)
        table = load(source, its)
        shared = all(table.matches(time) for time in as_list(options.time))
        # Without `dt`, tied times must be settled, since a join cannot tell them apart.
        unit = options.unit or ("day" if options.dt else None)
        its = replace(its, time=options.time if shared else None, dt=None, unit=unit)
        its = replace(its, start=None, end=None, hours=None, by=None if options.by else options.by)
        other = one_series(table, [], its, its_notes)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    for note in table.notes + its_notes:
        notes.append(caution(f"{name}: {note}") if isinstance(note, Finding) else f"{name}: {note}")
    return other


def join(series: Series, name: str, other: Series, notes: Notes) -> Series:
    """The series with one more column from another, at the times that both have."""
    if series.times is None or other.times is None or series.times.dated != other.times.dated:
        raise ValueError(f"Joining {name!r} needs dates in both sources, or numeric times in both.")
    # Daily rows are stamped at local midnight, which is another instant in each time zone.
    local = not (series.times.zoned and other.times.zoned) or all(
        np.all(times.local == times.local.astype("datetime64[D]"))
        for times in (series.times, other.times)
    )
    ours, theirs = series.times.keys(local=local), other.times.keys(local=local)
    found = np.isin(ours, theirs)
    if found.sum() < 2:
        raise ValueError(f"{name!r} shares {counted(found.sum(), 'time')} with the series.")
    order = np.argsort(theirs, kind="stable")
    partners = order[np.searchsorted(theirs[order], ours[found])]
    unused = len(theirs) - len(np.unique(partners))
    notes.append(
        f"Joined {name!r} by time: {counted(found.sum(), 'row')} in common, leaving out "
        f"{np.sum(~found):,} of the series and {unused:,} of {name!r}."
    )
    series = series[found]
    values = np.column_stack([series.values, other.values[partners]])
    return replace(series, values=values, labels=[*series.labels, name])
