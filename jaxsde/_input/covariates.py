"""Covariates: further columns of the table, and other sources joined to it by time."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.finding import Finding, caution
from .._data.notes import Notes, counted
from .division import one_series
from .frames import as_pandas, is_table
from .options import JoinedOptions, Options, as_list, quoted
from .returns import on_lost_increments
from .series import Series
from .sources import is_file, load, source_name, with_column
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
    if is_table(source):
        source = as_pandas(source)
        names = [source.name] if source.ndim == 1 else list(source.columns)
        return str(names[0]) if len(names) == 1 and names[0] is not None else "x"
    return re.sub(r"\W+", "_", (source_name(source) or "").partition(".")[0]) or "x"


def read_other(name: str, source: Any, column: Any, options: Options, notes: Notes) -> Series:
    """The one series of another source, to be joined by time. `name` says what it is for."""
    its_notes: Notes = []
    try:
        its: Options = JoinedOptions.of(
            options, column=column, sep=None, header=None, sheet=None, table=None
        )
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


def join(
    series: Series, name: str, other: Series, options: Options, notes: Notes, *, state: bool = False
) -> Series:
    """The series with a covariate or a further `state` from another, at the times that both have.

    A series that keeps incomplete rows also takes a state's readings at other times.
    """
    if series.times is None or other.times is None or series.times.dated != other.times.dated:
        raise ValueError(f"Joining {name!r} needs dates in both sources, or numeric times in both.")
    # Daily rows are stamped at local midnight, which is another instant in each time zone.
    local = not (series.times.zoned and other.times.zoned) or all(
        np.all(times.local == times.local.astype("datetime64[D]"))
        for times in (series.times, other.times)
    )
    ours, theirs = series.times.keys(local=local), other.times.keys(local=local)
    if state and options.ties == "keep":
        ours, theirs = _by_turn(ours, theirs)
    found = np.isin(ours, theirs)
    if not len(theirs):
        raise ValueError(f"{name!r} has no values.")
    order = np.argsort(theirs, kind="stable")
    partners = order[np.searchsorted(theirs[order], ours).clip(max=len(theirs) - 1)]
    values, errors = (
        None if x is None else np.where(found[:, None], x[partners], np.nan)
        for x in (other.values, other.errors)
    )
    assert values is not None
    place = series.states if state else len(series.labels)
    joined = replace(
        series,
        values=np.insert(series.values, [place], values, axis=1),
        labels=[*series.labels[:place], name, *series.labels[place:]],
        errors=series.errors if errors is None else np.c_[series.errors, errors],
        states=series.states + state,
    )
    unused = np.flatnonzero(~np.isin(theirs, ours))
    common = f"Joined {name!r} by time: {counted(found.sum(), 'row')} in common"
    rest = f"{np.sum(~found):,} of the series and {len(unused):,} of {name!r}"
    if state and series.keeps_incomplete:
        if len(series.labels) > series.states:
            notes.append(f"{common}. Left out {len(unused):,} of {name!r}, which lack covariates.")
            return joined
        notes.append(f"{common}, and kept the other {rest}.")
        order = np.argsort(np.r_[ours, theirs[unused]], kind="stable")
        return _followed_by(joined, other[unused], local)[order]
    if found.sum() < 2:
        raise ValueError(f"{name!r} shares {counted(found.sum(), 'time')} with the series.")
    notes.append(f"{common}, leaving out {rest}.")
    if options.increments:
        notes += on_lost_increments(series, found)
        notes += on_lost_increments(other, np.isin(theirs, ours)) if state else []
    return joined[found]


def _by_turn(ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keys that pair the first readings at a time, then the second, so that each counts once."""
    moments = np.split(np.unique(np.r_[ours, theirs], return_inverse=True)[1], [len(ours)])
    keys = []
    for moment in moments:
        order = np.argsort(moment, kind="stable")
        turns = np.arange(len(order)) - np.searchsorted(moment[order], moment[order])
        keys.append(moment * (len(ours) + len(theirs)) + turns[np.argsort(order)])
    return keys[0], keys[1]


def _followed_by(series: Series, last: Series, local: bool) -> Series:
    """With further rows, in which only the last state was read."""
    assert series.times is not None and last.times is not None

    def longer(whole: np.ndarray, part: Any) -> np.ndarray:
        return np.r_[whole, np.pad(part, ((0, 0), (series.states - 1, 0)), constant_values=np.nan)]

    shown, elapsed, repeated = (
        np.r_[getattr(series.times, name), getattr(last.times, name)]
        for name in ("local", "local" if local else "elapsed", "repeated")
    )
    times = replace(series.times, local=shown, elapsed=elapsed, repeated=repeated)
    return replace(
        series,
        values=longer(series.values, last.values),
        errors=None if series.errors is None else longer(series.errors, last.errors),
        rows=np.r_[series.rows, np.full(len(last.rows), -1)],
        times=times,
    )
