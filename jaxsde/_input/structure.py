"""Finding the table among rows of cells: titles, column names, data and footers."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from .cells import TIME_NAME, TOTAL, kind_of, usual_kind
from .options import Options, brief, counted, hint
from .table import Table

MAX_COLUMNS = 10_000
Row = Sequence[str]


def lay_out(
    rows: Sequence[Row],
    lines: list[int],
    options: Options,
    *,
    sep: str | None = None,
    comments: dict[int, list[str]] | None = None,
    row_word: str = "line",
) -> Table:
    """The table in some rows, given the line of each and the cells of any comments by line."""
    filled = [i for i, row in enumerate(rows) if "".join(row).strip()]
    rows, lines = [rows[i] for i in filled], [lines[i] for i in filled]
    if max(map(len, rows), default=0) > MAX_COLUMNS:
        raise ValueError(f"The table exceeds the limit of {MAX_COLUMNS:,} columns.")
    start = bisect_right(lines, options.header or 0)
    sample = [_trimmed(row) for row in rows[start :: max(1, len(rows) // 60)]]
    sample = [row for row in sample if _holds_data(row)]
    if not sample:
        raise ValueError("There are no rows of data.")
    kinds = [usual_kind(column) for column in zip_longest(*sample, fillvalue="")]
    # The key column, of dates if there are any, tells data from what surrounds them.
    key = next((kinds.index(kind) for kind in ("date", "clock", "number") if kind in kinds), 0)
    if options.header is None:
        start = _first_data_row(rows, kinds, key)
        above = [_trimmed(row) for row in rows[:start]]
        width = Counter(map(len, sample)).most_common(1)[0][0]
        names = _names(above, key, width)
        if not names:
            heads = [c for line, c in (comments or {}).items() if line < lines[start]]
            names = next((cells for cells in reversed(heads) if _is_heading(cells, width)), [])
    else:
        named = dict(zip(lines[:start], rows, strict=False)) | (comments or {})
        if options.header and options.header not in named:
            raise ValueError(f"`header` names {row_word} {options.header}, which is empty.")
        names = _trimmed(named.get(options.header, []))
        if options.header:  # units and the like may follow the names
            start += max(0, _first_data_row([["name"] * len(kinds), *rows[start:]], kinds, key) - 1)
    stop = len(rows)
    while stop > start + 1 and len(kinds) > 1 and _is_footer(_trimmed(rows[stop - 1]), key):
        stop -= 1

    notes = []
    if start > bool(names):
        notes.append(f"The data start at {row_word} {lines[start]}, below titles and names.")
    if stop < len(rows):
        text = brief(" ".join(_trimmed(rows[stop])))
        notes.append(f"Skipped the footer from {row_word} {lines[stop]}: {text}.")
    if inner := [line for line in comments or {} if lines[start] < line < lines[stop - 1]]:
        notes.append(f"Skipped comments among the data, first at line {inner[0]}.")
    headings = set(rows[:start])
    keep = [i for i in range(start, stop) if rows[i] not in headings]
    if repeats := stop - start - len(keep):
        notes.append(f"Skipped {counted(repeats, 'repeat')} of the heading.")
    if sep == " " and names and all(len(rows[i]) == len(names) + 1 for i in keep):
        names = ["", *names] if rows[start][0] == "1" else names  # R's row names
    table = Table(names, [], np.array(lines)[keep], row_word, sep, notes=notes)
    _fill(table, [rows[i] for i in keep])
    return table


def _trimmed(row: Row) -> list[str]:
    cells = [" ".join(cell.split()) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _holds_data(row: Row) -> bool:
    return any(kind_of(cell) in ("number", "date", "clock") for cell in row)


def _is_heading(cells: list[str], width: int) -> bool:
    return len(cells) == width and not _holds_data(cells)


def _is_footer(row: Row, key: int) -> bool:
    if len(row) > key and (kind_of(row[key]) not in ("text", "missing") or row[key][:1].isdigit()):
        return False
    return not _holds_data(row) or bool(TOTAL.match(next(filter(None, row))))


def _first_data_row(rows: Sequence[Row], kinds: list[str], key: int) -> int:
    numeric = [i for i, kind in enumerate(kinds) if kind == "number" and i != key]

    def kinds_in(index: int) -> list[str]:
        return [*map(kind_of, _trimmed(rows[index])), *["missing"] * len(kinds)]

    def is_title(index: int) -> bool:
        """Whether this is a lone date or number with column names still to come."""
        following = _trimmed(rows[index + 1]) if index + 1 < len(rows) else []
        return len(_trimmed(rows[index])) == 1 < len(following) and not _holds_data(following)

    found = (i for i in range(len(rows)) if kinds_in(i)[key] == kinds[key] and not is_title(i))
    start = next(found, 0)
    # A row whose key is missing or mistyped is still data, to be dropped or reported as such.
    while start > 0:
        above = kinds_in(start - 1)
        numbers = bool(numeric) and all(above[i] == "number" for i in numeric)
        mistyped = "".join(rows[start - 1][key : key + 1]).strip()[:1].isdigit()
        if not ((numbers and (start > 1 or mistyped)) or set(above) == {"missing"}):
            break
        if start > 1 and not mistyped and len(_trimmed(rows[start - 2])) <= 1 < len(kinds):
            break  # names that are numbers, below a title
        start -= 1
    return start


def _names(above: list[list[str]], key: int, width: int) -> list[str]:
    """The column names: the row above the data that tells the most columns apart."""

    def names_time(row: list[str]) -> bool:
        return len(row) > key and bool(TIME_NAME.fullmatch(row[key]))

    def merit(index: int) -> tuple[int, bool, int]:
        row = above[index]
        others = {cell for i, cell in enumerate(row[:width]) if cell and i != key}
        marked = len(row) > key and (names_time(row) or not row[key])
        return len(others), marked, -index if marked else index

    if not above:
        return []
    timed = [i for i, row in enumerate(above) if names_time(row) and len(row) >= width]
    best = max(timed or range(len(above)), key=merit)
    names = list(above[best])
    if len(names) == 1 < width and not names_time(names):
        return []  # a title
    levels = [row for row in above if len(row) >= width]
    # Names that repeat have several levels, such as field and ticker.
    if levels and (_has_repeats(names) or _has_repeats(levels[0])):
        names = [" ".join(filter(None, parts)) for parts in zip_longest(*levels, fillvalue="")]
    for row in above[best + 1 :]:
        if names_time(row) and len(row) == key + 1 <= len(names):
            names[key] = row[key]  # pandas writes the name of the index on a row of its own
    return names + [""] * (len(above[best]) - len(names))


def _has_repeats(names: list[str]) -> bool:
    filled = [name for name in names if name]
    return len(set(filled)) < len(filled)


def _fill(table: Table, rows: list[Row]) -> None:
    """Store the rows as columns, refusing any whose cells may have slipped sideways."""
    if not rows:
        raise ValueError("There are no rows of data.")
    lengths = Counter(map(len, rows))
    width = len(table.names) or lengths.most_common(1)[0][0]
    if set(lengths) != {width}:
        for i, row in enumerate(rows):
            if "".join(row[width:]).strip() or (table.sep == " " and len(row) < width):
                raise ValueError(
                    f"{table.where(i).capitalize()} has {counted(len(row), 'cell')} where the "
                    f"table has {counted(width, 'column')}. Mend it, or give the separator or "
                    f"the line of the names, as in {hint('sep', ';')} or {hint('header', 2)}."
                )
            rows[i] = (*row[:width], *[""] * (width - len(row)))
    table.names = table.names or [""] * width
    table.columns = [np.array([row[i].strip() for row in rows], object) for i in range(width)]
