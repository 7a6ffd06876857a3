"""Splitting text into rows of cells: comments and the separator."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from .cells import COMMENT, holds_data, kind_of
from .options import Options, hint
from .structure import lay_out
from .table import MAX_COLUMNS, Table

SEPARATORS = ("\t", ";", "|", ",", " ")  # the earlier ones are less likely to be part of a cell
NO_SEPARATOR = "\0"


def split_text(text: str, options: Options) -> Table:
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    sep = options.sep
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):  # Excel's convention
        sep, lines[0] = sep or declared[1], ""
    comments = {i: s for i, s in enumerate(lines, 1) if not s[:1].isdigit() and COMMENT.match(s)}
    for number in comments:
        lines[number - 1] = ""
    sep = sep or _separator(lines)
    for number in _named_like_comments(comments, lines, sep):
        lines[number - 1] = comments.pop(number)
    reader = _reader(lines, sep)
    rows, numbers, last = [], [], 0
    try:
        for row in reader:
            rows.append(tuple(row))  # the garbage collector skips tuples of strings
            numbers.append(last + 1)
            last = reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"Line {last + 1} cannot be split into cells ({error}). Check its quotes, or give the "
            f"separator, as in {hint('sep', ';')}."
        ) from None
    headings = {i: (line, _heading(line, sep)) for i, line in list(comments.items())[:1000]}
    return lay_out(rows, numbers, options, sep=sep, comments=headings)


def _named_like_comments(comments: dict[int, str], lines: list[str], sep: str) -> list[int]:
    """The lines of a long table whose series has a name such as #1 or @home."""
    first = next((number for number, line in enumerate(lines, 1) if line.strip()), len(lines))
    below = {number: _cells(line, sep) for number, line in comments.items() if number > first}
    if sep == " " or not below:
        return []
    widths = {len(_cells(line, sep)) for line in lines[first - 1 : first + 50]}
    rows = {i: row[0] for i, row in below.items() if len(row) in widths and holds_data(row[2:])}
    counts, plain = Counter(rows.values()), {line.partition(sep)[0].strip('" ') for line in lines}

    def is_name(cell: str) -> bool:
        """Rather than the start of a row that someone has commented out."""
        bare = cell.lstrip("#%/@ ")
        return counts[cell] > 1 and bare not in plain and kind_of(bare) in ("text", "number")

    return [number for number, cell in rows.items() if is_name(cell)]


def _reader(lines: Iterable[str], sep: str) -> Any:
    if sep == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # Strict, since a quote that is never closed would swallow the rows after it.
    tidy = (re.sub(r'" +(?=[,;\t|]|$)', '"', line) if '" ' in line else line for line in lines)
    return csv.reader(tidy, delimiter=sep, skipinitialspace=True, strict=True)


def _cells(line: str, sep: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(_reader([line], sep), [])][:MAX_COLUMNS]
    except csv.Error:
        return []


def _heading(comment: str, sep: str) -> list[str]:
    """The column names that a comment would give."""
    names = re.sub(r"^\s*[#%/!]+\s*(FIELDS\s|(?i:columns?):)?", "", comment)
    return _cells(names, sep if sep in names else " ")


def _separator(lines: list[str]) -> str:
    """The separator that leaves the most cells with digits readable as numbers or dates."""
    filled = [line[:2000] for line in lines[:2000] if line.strip()]
    sample = filled[:: max(1, len(filled) // 30)]

    def score(sep: str) -> float:
        total = 0.0
        for line in sample:
            cells = _cells(line, sep)
            digits = [cell for cell in cells[:12] if re.search(r"\d", cell)]
            if digits and (len(cells) > 1 or sep == NO_SEPARATOR):
                total += sum(kind_of(cell) != "text" for cell in digits) / len(digits)
        return total

    scores = {sep: score(sep) for sep in (*SEPARATORS, NO_SEPARATOR)}
    enough = 0.7 * max(scores.values())
    sep = next(sep for sep in scores if scores[sep] >= enough)
    # One name above cells like 1,5 or 1 234 heads a single column.
    words = [line for line in filled[:20] if kind_of(line.strip(' "')) == "text"]
    if scores[NO_SEPARATOR] >= enough and words and not any(sep in line for line in words):
        return NO_SEPARATOR
    if sep == " " and filled:
        # Blanks may be inside cells of words, if names and data agree on another separator.
        for other in SEPARATORS[:-1]:
            count = filled[-1].count(other)
            if count and any(s.count(other) == count for s in words if not re.search(r"\d", s)):
                return other
    return sep
