"""Finding the table among rows of cells: titles, column names, data and footers."""

import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from .._data.notes import Notes, counted
from .across import heads_times
from .blocks import later_tables
from .cells import TIME_NAME, TOTAL, Row, holds_data, is_units, kind_of, trimmed, usual_kind
from .headings import names_in_comments, names_in_directives, names_in_rows, with_units_attached
from .options import Options, brief, hint
from .table import MAX_COLUMNS, Table, chosen_table

Comments = dict[int, tuple[str, list[str]]]  # by line: the text, and the names that it would give
_WIDE = 6  # cells, beside which a row of one or two numbers is no row of data


def lay_out(
    rows: Sequence[Row],
    lines: list[int],
    options: Options,
    *,
    sep: str | None = None,
    comments: Comments | None = None,
    row_word: str = "line",
) -> Table:
    """The chosen table in some rows, given the line of each."""
    filled = [i for i, row in enumerate(rows) if "".join(row).strip()]
    rows, lines = [rows[i] for i in filled], [lines[i] for i in filled]
    if max(map(len, rows), default=0) > MAX_COLUMNS:
        raise ValueError(f"The table exceeds the limit of {MAX_COLUMNS:,} columns.")
    start, key, _ = _data_start(rows, lines, options, sep)
    later = later_tables(rows, lines, start, key, options, sep)
    if later and later[0] == start + 1:  # one row of figures about the table below
        rows, lines, later = rows[later[0] :], lines[later[0] :], [i - later[0] for i in later[1:]]
    edges = [0, *later, len(rows)]
    index = chosen_table(options, len(edges) - 1)
    part = slice(edges[index], edges[index + 1])
    options = replace(options, header=None) if index else options
    table = _one_table(rows[part], lines[part], options, sep, comments or {}, row_word)
    table.notes += other_tables(index, [lines[edge] for edge in edges[:-1]], row_word)
    return table


def other_tables(index: int, firsts: list[int], row_word: str) -> list[str]:
    """A note on the next table, if there are several, given the line at which each starts."""
    if len(firsts) < 2:
        return []
    following = (index + 1) % len(firsts)
    return [
        f"Read table {index + 1} of {len(firsts)}; {hint('table', following + 1)} reads the one "
        f"at {row_word} {firsts[following]}."
    ]


def _data_start(
    rows: Sequence[Row], lines: list[int], options: Options, sep: str | None
) -> tuple[int, int, int]:
    """The first row of data, the key column and the usual number of cells."""
    start = bisect_right(lines, options.header or 0)
    sample = [trimmed(row) for row in rows[start :: max(1, len(rows) // 60)]]
    sample = [row for row in sample if holds_data(row)]
    if not sample:
        raise ValueError("There are no rows of data.")
    kinds = [usual_kind(column) for column in zip_longest(*sample, fillvalue="")]
    # The key column, of dates if there are any, tells data from what surrounds them.
    key = next((kinds.index(kind) for kind in ("date", "clock", "number") if kind in kinds), 0)
    widths = Counter(map(len, sample))
    width = max(widths, key=lambda cells: widths[cells] * (cells if sep == " " else 1))
    if options.header is None:
        start = _first_data_row(rows, kinds, key)
        start += start + 1 < len(rows) and heads_times(*rows[start : start + 2])
        while sep == " " and width >= _WIDE and start + 1 < len(rows) and len(rows[start]) <= 2:
            start += 1  # the first and last year, say
    else:  # units and the like may follow the names
        start += max(0, _first_data_row([["name"] * len(kinds), *rows[start:]], kinds, key) - 1)
    return start, key, width


def _one_table(
    rows: Sequence[Row],
    lines: list[int],
    options: Options,
    sep: str | None,
    comments: Comments,
    row_word: str,
) -> Table:
    start, key, width = _data_start(rows, lines, options, sep)
    spaced = sep == " " and width >= _WIDE
    heads = [trimmed(row) for row in rows[:start] if len(row) > 2 or not spaced]
    aliases, widest = heads[-20:], max(map(len, heads), default=0)
    if sep != " " and widest > width:  # a last column may be empty in nearly every row
        longer = (trimmed(row) for row in rows[start:] if "".join(row[width:widest]))
        width = next((len(row) for row in longer if holds_data(row[key : key + 1])), width)
    if sep == " ":
        heads = [row if len(row) <= width else _fitted(row, width) for row in heads]
    commented, axis = False, None
    if options.header is not None:
        named = dict(zip(lines[:start], rows, strict=False))
        named |= {line: cells for line, (_, cells) in comments.items()}
        if options.header and options.header not in named:
            raise ValueError(f"`header` names {row_word} {options.header}, which is empty.")
        names = trimmed(named.get(options.header, []))
        names = _fitted(names, width) if sep == " " else names
    elif not (names := names_in_rows(heads, key, width)):
        above = [comment for line, comment in comments.items() if line < lines[start]]
        names, aliases = names_in_comments([cells for _, cells in above], width)
        axes = names_in_directives([text for text, _ in above], width)
        names, commented = axes or names, True
        if axes and not TIME_NAME.fullmatch(axes[0]):  # the time, if it runs like one
            axis, commented, aliases = 0, False, [["time", *[""] * (width - 1)], *aliases]
    elif is_units(names) and lines[0] - 1 in comments and heads == [names]:
        names = names_in_comments([comments[lines[0] - 1][1]], width)[0] or names
    if 0 < len(names) < width and any(
        len(row) == width and trimmed(row) == names for row in rows[:start]
    ):
        names += [""] * (width - len(names))  # the last columns have empty names
    stop = len(rows)
    while stop > start + 1 and width > 1 and _is_footer(trimmed(rows[stop - 1]), key, spaced):
        stop -= 1

    notes: Notes = []
    if start > bool(names):
        notes.append(f"The data start at {row_word} {lines[start]}, below titles and names.")
    if stop < len(rows):
        text = brief(" ".join(trimmed(rows[stop])))
        notes.append(f"Skipped the footer from {row_word} {lines[stop]}: {text}.")
    if inner := [line for line in comments if lines[start] < line < lines[stop - 1]]:
        notes.append(f"Skipped comments among the data, first at line {inner[0]}.")
    headings = set(rows[:start])
    keep = [i for i in range(start, stop) if rows[i] not in headings]
    if repeats := stop - start - len(keep):
        notes.append(f"Skipped {counted(repeats, 'repeat')} of the heading.")
    if sep == " " and names and all(len(rows[i]) == len(names) + 1 for i in keep):
        first = rows[start][0]  # R's row numbers, or dates that have no name
        unnamed = kind_of(first) == "date" or re.fullmatch(r"1|(1[6-9]|20)\d\d(\d\d){0,2}", first)
        names = ["", *names] if unnamed else names
    aliases = [row for row in aliases if len(row) >= max(2, width)]
    table = Table(names, [], np.array(lines)[keep], row_word, sep, notes=notes, aliases=aliases)
    table.commented, table.index = commented, axis
    _fill(table, [rows[i] for i in keep])
    return table


def _fitted(names: list[str], width: int) -> list[str]:
    return attached if len(attached := with_units_attached(names)) == width else names


def _is_footer(row: Row, key: int, spaced: bool) -> bool:
    """Among many columns with blanks between them, a sentence or a lone number is one too."""
    if spaced and (len(row) == 1 or 2 * sum(kind_of(cell) == "text" for cell in row) > len(row)):
        return not (len(row) >= _WIDE and holds_data(row[key : key + 1]))
    if len(row) > key and (kind_of(row[key]) not in ("text", "missing") or row[key][:1].isdigit()):
        return False
    return not holds_data(row) or bool(TOTAL.match(next(filter(None, row))))


def _first_data_row(rows: Sequence[Row], kinds: list[str], key: int) -> int:
    numeric = [i for i, kind in enumerate(kinds) if kind == "number" and i != key]

    def kinds_in(index: int) -> list[str]:
        return [*map(kind_of, trimmed(rows[index])), *["missing"] * len(kinds)]

    def is_title(index: int) -> bool:
        """Whether this is a lone date or number with column names still to come."""
        following = trimmed(rows[index + 1]) if index + 1 < len(rows) else []
        return len(trimmed(rows[index])) == 1 < len(following) and not holds_data(following)

    found = (i for i in range(len(rows)) if kinds_in(i)[key] == kinds[key] and not is_title(i))
    start = next(found, 0)
    # A row whose key is missing or mistyped is still data, to be dropped or reported as such.
    while start > 0:
        above = kinds_in(start - 1)
        numbers = bool(numeric) and all(above[i] == "number" for i in numeric)
        mistyped = "".join(rows[start - 1][key : key + 1]).strip()[:1].isdigit()
        if not ((numbers and (start > 1 or mistyped)) or set(above) == {"missing"}):
            break
        if start > 1 and not mistyped and _is_units_among_numbers(trimmed(rows[start - 1])):
            break
        if start > 1 and not mistyped and len(trimmed(rows[start - 2])) <= 1 < len(kinds):
            break  # names that are numbers, below a title
        start -= 1
    return start


def _is_units_among_numbers(row: Row) -> bool:
    """A pure number has the unit 1."""
    return "1" in row and all(is_units([cell]) for cell in row if cell)


class RaggedRow(ValueError):
    """A row has another number of cells than the table."""


def _fill(table: Table, rows: list[Row]) -> None:
    """Store the rows as columns, refusing any whose cells may have slipped sideways."""
    if not rows:
        raise ValueError("There are no rows of data.")
    lengths = Counter(map(len, rows))
    width = len(table.names) or lengths.most_common(1)[0][0]
    if table.sep == " " and width in (13, 14) and re.fullmatch(r"(19|20)\d\d", rows[-1][0]):
        rows[-1] = (*rows[-1], *[""] * (width - len(rows[-1])))  # the months of this year so far
    if set(lengths) != {width}:
        for i, row in enumerate(rows):
            if "".join(row[width:]).strip() or (table.sep == " " and len(row) < width):
                raise RaggedRow(
                    f"{table.where(i).capitalize()} has {counted(len(row), 'cell')} where the "
                    f"table has {counted(width, 'column')}. Mend it."
                )
            rows[i] = (*row[:width], *[""] * (width - len(row)))
    table.names = table.names or [""] * width
    table.columns = [np.array([row[i].strip() for row in rows], object) for i in range(width)]
