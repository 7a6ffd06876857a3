"""Splitting lines of text into cells, at a known separator."""

import csv
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from .cells import Row
from .table import MAX_COLUMNS

_MOST_MISQUOTED = 1000


class Split(NamedTuple):
    rows: list[Row]
    lines: list[int]  # on which each row starts
    misquoted: list[int]  # the lines whose quotes do not pair up, which were split one by one


def split_lines(lines: list[str], sep: str) -> Split:
    """A quoted cell may span lines. Stray quotes harm only their own line, which may be a title."""
    found, done = Split([], [], []), 0
    while done < len(lines):
        first, reader = done, _reader(map(lines.__getitem__, range(done, len(lines))), sep)
        try:
            for row in reader:
                found.rows.append(tuple(row))  # the garbage collector skips tuples of strings
                found.lines.append(done + 1)
                done = first + reader.line_num
        except csv.Error:
            found.rows.append(tuple(cells_of(lines[done], sep, strict=False)))
            found.lines.append(done := done + 1)
            found.misquoted.append(done)
            if len(found.misquoted) > _MOST_MISQUOTED:
                raise misquoted(found.misquoted[0]) from None
    return found


def misquoted(line: int) -> ValueError:
    return ValueError(f"Line {line} cannot be split into cells. Mend its quotes.")


def cells_of(line: str, sep: str, *, strict: bool = True) -> list[str]:
    """Those of one line; none if it cannot be split."""
    try:
        return [cell.strip() for cell in next(_reader([line], sep, strict), [])][:MAX_COLUMNS]
    except csv.Error:
        return []


def _reader(lines: Iterable[str], sep: str, strict: bool = True) -> Any:
    if sep == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # Strict, since a quote that is never closed would swallow the rows after it.
    tidy = (re.sub(r'" +(?=[,;\t|]|$)', '"', line) if '" ' in line else line for line in lines)
    return csv.reader(tidy, delimiter=sep, skipinitialspace=True, strict=strict)
