"""Named columns of cells, whatever they were read from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .options import quoted


@dataclass
class Table:
    """Columns of text (object arrays of stripped strings), of numbers or of dates."""

    names: list[str]  # empty where a column has none
    columns: list[Any]
    lines: np.ndarray  # the line of each row in a file, or its position in a DataFrame
    row_word: str = "line"
    sep: str | None = None
    index: int | None = None  # the column that was the index of a DataFrame
    notes: list[str] = field(default_factory=list)

    def label(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def labels(self) -> list[str]:
        return [self.label(column) for column in range(len(self.names))]

    def where(self, row: Any) -> str:
        return f"{self.row_word} {self.lines[row]}"

    def sample(self, column: int, size: int = 60) -> list[str]:
        """Cells from all over a column of text."""
        cells = self.columns[column]
        return cells[:: max(1, len(cells) // size)].tolist()

    def matches(self, name: Any) -> list[int]:
        """The columns with this name; else with it in any case; else that contain it."""
        wanted, labels = str(name).strip(), self.labels()
        folded = wanted.casefold()
        return (
            [i for i, label in enumerate(labels) if label == wanted]
            or [i for i, label in enumerate(labels) if label.casefold() == folded]
            or [i for i, label in enumerate(labels) if folded and folded in label.casefold()]
        )

    def find(self, name: Any) -> int:
        found = self.matches(name)
        if len(found) == 1:
            return found[0]
        if found:
            candidates = quoted(map(self.label, found))
            raise ValueError(f"{name!r} matches several columns: {candidates}. Name just one.")
        raise ValueError(f"There is no column {name!r}. The columns are {quoted(self.labels())}.")
