"""Tables with a row for each series and a column for each time."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .cells import MONTHS, TIME_NAME, Row, kind_of, trimmed, usual_kind
from .epochs import as_text
from .options import Options, brief
from .table import Table

_YEAR = re.compile(r"(?:X|YR|Y)?((?:1[6-9]|2[01])\d\d)(?: \[YR\d{4}\])?")
_LEAST_TIMES = 3


def heads_times(row: Row, following: Row) -> bool:
    """Whether a row is column names, though it looks like data: dates, or years at even steps."""

    def lists_times(cells: list[str]) -> bool:
        kinds = [kind_of(cell) for cell in cells]
        if "number" not in kinds:
            return kinds[-_LEAST_TIMES:] == ["date"] * _LEAST_TIMES and "text" in kinds
        years = [int(cell) for cell in cells if cell.isdecimal() and _YEAR.fullmatch(cell)]
        even = {later - year for year, later in pairwise(years)} in ({1}, {-1}, {5})
        return even and len(cells) > kinds.count("number") == len(years) >= _LEAST_TIMES

    return lists_times(trimmed(row)) and not lists_times(trimmed(following))


def melted(table: Table, options: Options) -> Table:
    """Such a table with a row for each value. Any other is left as it is."""
    years = {c: year[1] for c, name in enumerate(table.names) if (year := _YEAR.fullmatch(name))}
    times = years or {c: name for c, name in enumerate(table.names) if kind_of(name) == "date"}
    kept = [c for c in range(len(table.names)) if c not in times]
    if (
        options.column is not None
        or options.time is not None
        or len(set(times.values())) < max(_LEAST_TIMES, len(times))
        or any(_runs_down(table, c) for c in kept)
    ):
        return table
    labels = [c for c in kept if usual_kind(as_text(table.columns[c][:60])) == "text"]
    rows = len(table.lines)
    # A column whose rows all differ names the series, and the others merely describe them.
    labels = [c for c in labels or kept if len(set(table.columns[c])) == rows][:1] or labels
    if not labels and rows > 1:
        return table
    first, *_, last = (brief(table.names[c]) for c in times)
    note = (
        f"Read {first} to {last} as the times of each row's series; `column` (--column) reads one "
        "of those columns instead."
    )
    cells = np.column_stack([as_text(table.columns[c]) for c in times]).ravel()
    return replace(
        table,
        names=[*(table.names[c] or "series" for c in labels), "year" if years else "date", "value"],
        columns=[
            *(table.columns[c].repeat(len(times)) for c in labels),
            np.tile(np.array(list(times.values()), object), rows),
            cells,
        ],
        lines=table.lines.repeat(len(times)),
        index=None,
        aliases=[],
        naming=list(range(len(labels))) if rows > 1 else [],
        notes=[*table.notes, note],
    )


def _runs_down(table: Table, column: int) -> bool:
    """Whether time runs down the rows after all, as beside the expiry dates of futures."""
    cells = as_text(table.columns[column][:60]).tolist()
    return bool(
        TIME_NAME.fullmatch(table.names[column])
        or usual_kind(cells) in ("date", "clock")
        or all(cell.lower() in MONTHS for cell in cells)
    )
