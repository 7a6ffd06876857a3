"""Named columns of cells, whatever they were read from."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._data.notes import Notes, counted
from .options import Options, quoted

MAX_COLUMNS = 10_000
MAX_CELLS = 10**8  # of JSON, Parquet or a sheet, which may be tiny on disk


@dataclass
class Table:
    """Columns of text (object arrays of stripped strings), of numbers or of dates."""

    names: list[str]  # empty where a column has none
    columns: list[Any]
    lines: np.ndarray  # the line of each row in a file, or its position in a DataFrame
    row_word: str = "line"
    sep: str | None = None
    index: int | None = None  # the column that was a DataFrame's index, or a plot's axis
    notes: Notes = field(default_factory=list)
    aliases: list[list[str]] = field(default_factory=list)  # further rows of names
    commented: bool = False  # whether the names come from a comment, which may be any remark
    parts: dict[str, int] = field(default_factory=dict)  # columns known to be parts of a date
    naming: list[int] = field(default_factory=list)  # columns known to name the series
    no_clocks: list[int] = field(default_factory=list)  # columns found not to hold the time
    file: str | None = None  # as the user named it

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def reference(self, column: int) -> str:
        """What to give in an option for this column, since its label may be another's too."""
        label = self.label(column)
        return label if self.matches(label) == [column] else f"column {column + 1}"

    def names_of(self, column: int) -> list[str]:
        return [self.names[column], *(row[column] for row in self.aliases if row[column:])]

    def labels(self) -> list[str]:
        return [self.label(column) for column in range(len(self.names))]

    def where(self, row: Any) -> str:
        return f"{self.row_word} {self.lines[row]}"

    def sample(self, column: int, size: int = 60) -> list[Any]:
        """Cells from all over a column."""
        cells = self.columns[column]
        return cells[:: max(1, len(cells) // size)].tolist()

    def matches(self, name: Any) -> list[int]:
        """The columns with this name or position; else with it in any case, or as a part."""
        wanted = str(name).strip()
        folded, position = wanted.casefold(), re.fullmatch(r"(?i)column (\d{1,9})", wanted)
        tiers = []
        for rows in [self.labels()], self.aliases:
            cells = [pair for row in rows for pair in enumerate(row[: len(self.names)]) if pair[1]]
            tiers += [
                {i for i, cell in cells if cell == wanted},
                {i for i, cell in cells if cell.casefold() == folded},
                {int(position[1]) - 1} & set(range(len(self.names))) if position else set(),
                {i for i, cell in cells if folded and folded in cell.casefold()},
            ]
        found = [sorted(tier) for tier in tiers if tier]
        return next((tier for tier in found if len(tier) == 1), found[0] if found else [])

    def find(self, name: Any) -> int:
        found = self.matches(name)
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(
                f"{name!r} matches several columns: {quoted(map(self.label, found))}. Name just "
                f"one, or give its position, as in 'column {found[0] + 1}'."
            )
        raise ValueError(f"There is no column {name!r}. The columns are {quoted(self.labels())}.")


class NoSuchTable(ValueError):
    count: int


def chosen_table(options: Options, count: int) -> int:
    """The index of the table to read, in a file that holds `count`."""
    if (options.table or 1) > count:
        error = NoSuchTable(
            f"`table` is {options.table}, but the file holds {counted(count, 'table')}."
        )
        error.count = count
        raise error
    return (options.table or 1) - 1
