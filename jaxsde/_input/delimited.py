"""Splitting text into rows of cells: comments and the separator."""

import re
from collections import Counter
from dataclasses import replace

from .cells import COMMENT, holds_data, kind_of, usual_kind
from .logs import table_in_log
from .options import Options, hint
from .splitting import Split, cells_of, misquoted, split_lines
from .structure import Comments, RaggedRow, lay_out
from .table import NoSuchTable, Table

SEPARATORS = ("\t", ";", "|", ",", " ")  # the earlier ones are less likely to be part of a cell
NO_SEPARATOR = "\0"
_TRIED = 2000  # lines, on which another layout is tried first


def split_text(text: str, options: Options) -> Table:
    """The table that a text is, or else the one that it holds among other lines."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    sep = options.sep
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):  # Excel's convention
        sep, lines[0] = sep or declared[1], ""
    comments = {i: s for i, s in enumerate(lines, 1) if not s[:1].isdigit() and COMMENT.match(s)}
    for number in comments:
        lines[number - 1] = ""
    seps, sep = [sep] if sep else SEPARATORS, sep or _separator(lines)
    for number in _named_like_comments(comments, lines, sep):
        lines[number - 1] = comments.pop(number)

    def in_log() -> Table | None:
        headings = {each: _headings(comments, each) for each in seps}
        return table_in_log(lines, headings, options)

    try:
        table = _laid_out(split := split_lines(lines, sep), comments, sep, options)
        return (_holds_sentences(table, split) and in_log()) or table
    except ValueError as error:
        try:
            if found := in_log():
                return found
        except (RaggedRow, NoSuchTable) as other:
            # It is a log if it holds more tables as one.
            if getattr(other, "count", 0) > getattr(error, "count", 0):
                raise other from None
        if not isinstance(error, RaggedRow) or options.is_joined:
            raise
        raise ValueError(f"{error}{_other_layouts(lines, comments, sep, options)}") from None


def _laid_out(split: Split, comments: dict[int, str], sep: str, options: Options) -> Table:
    """Stray quotes are harmless in a title, but in the data they may have moved a cell."""
    suspect = set(split.misquoted)
    for row, line in zip(split.rows, split.lines, strict=True) if suspect else ():
        if line in suspect and 2 * sum(holds_data([cell]) for cell in row) >= max(2, len(row)):
            raise misquoted(line)
    table = lay_out(split.rows, split.lines, options, sep=sep, comments=_headings(comments, sep))
    if suspect and (inside := suspect.intersection(table.lines.tolist())):
        raise misquoted(min(inside))
    return table


def _holds_sentences(table: Table, split: Split) -> bool:
    """Whether lines of text were taken for rows, with all the words in a first column of data."""
    pairs = zip(split.rows, split.lines, strict=True)
    lone = {line for row, line in pairs if len(row) == 1 and " " in row[0].strip()}
    if not lone or (len(table.names) > 1 and usual_kind(table.sample(0)) == "text"):
        return False
    cells = zip(table.columns[0], table.lines.tolist(), strict=True)
    return any(line in lone and kind_of(cell) == "text" for cell, line in cells)


def _other_layouts(lines: list[str], comments: dict[int, str], sep: str, options: Options) -> str:
    """Advice on the options that do give a table of numbers, since each was tried."""

    def works(lines: list[str], changed: Options) -> bool:
        try:
            its = changed.sep or sep
            table = _laid_out(split_lines(lines, its), comments, its, changed)
        except ValueError:
            return False
        kinds = [usual_kind(table.sample(column)) for column in range(len(table.names))]
        return "number" in kinds and len(kinds) > 1

    trials = {"the separator is another": ("sep", [each for each in SEPARATORS if each != sep])}
    trials |= {"the names do not belong to the columns": ("header", [0])}  # type: ignore[list-item]
    advice = ""
    for cause, (name, values) in trials.items():
        for value in values:
            changed = replace(options, **{name: value})  # type: ignore[arg-type]
            if works(lines[:_TRIED], changed) and works(lines, changed):
                advice += f" Or, if {cause}, give {hint(name, value)}."
                break
    return advice


def _named_like_comments(comments: dict[int, str], lines: list[str], sep: str) -> list[int]:
    """The lines of a long table whose series has a name such as #1 or @home."""
    first = next((number for number, line in enumerate(lines, 1) if line.strip()), len(lines))
    below = {number: cells_of(line, sep) for number, line in comments.items() if number > first}
    if sep == " " or not below:
        return []
    widths = {len(cells_of(line, sep)) for line in lines[first - 1 : first + 50]}
    rows = {i: row[0] for i, row in below.items() if len(row) in widths and holds_data(row[2:])}
    counts, plain = Counter(rows.values()), {line.partition(sep)[0].strip('" ') for line in lines}

    def is_name(cell: str) -> bool:
        """Rather than the start of a row that someone has commented out."""
        bare = cell.lstrip("#%/@ ")
        return counts[cell] > 1 and bare not in plain and kind_of(bare) in ("text", "number")

    return [number for number, cell in rows.items() if is_name(cell)]


def _headings(comments: dict[int, str], sep: str) -> Comments:
    """Each comment, with the column names that it would give."""

    def names(comment: str) -> list[str]:
        text = re.sub(r"^\s*[#%/!]+\s*(FIELDS\s|(?i:columns?):)?", "", comment)
        return cells_of(text, sep if sep in text else " ")

    return {line: (text, names(text)) for line, text in list(comments.items())[:1000]}


def _separator(lines: list[str]) -> str:
    """The separator that leaves the most cells with digits readable as numbers or dates."""
    filled = [line[:2000] for line in lines[:2000] if line.strip()]
    sample = filled[:: max(1, len(filled) // 30)]

    def score(sep: str) -> float:
        total = 0.0
        for line in sample:
            cells = cells_of(line, sep)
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
