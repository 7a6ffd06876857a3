"""Numbers as people write them: decimal marks, thousands separators and currency signs."""

import contextlib
import re

import numpy as np

from .._data.notes import Notes
from .cells import MISSING, NUMBER, SYMBOL
from .options import Options, as_list, brief, can_be_dropped, hint, missing_hint, quoted
from .table import Table

_PLAIN = str.maketrans("−–－．，dD’\xa0\u202f\u2009'", "---.,ee     ")
# One number has one kind of separator between its groups, so a blank leaves no doubt about a comma.
_SPELLING = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?=([{group} ]))(?:(?:\1\d\d)*|(?:\1\d{{3}})*)"
        rf"\1\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def to_numbers(table: Table, column: int, options: Options, notes: Notes) -> np.ndarray:
    """A column as floats, with NaN where it has no value."""
    cells, label = table.columns[column], brief(table.label(column))
    if cells.dtype.kind not in "Oiuf":
        raise ValueError(f"The column {label} holds dates, not numbers.")
    markers = [str(marker).strip().lower() for marker in as_list(options.missing)]
    if cells.dtype == object:
        absent = MISSING.union(markers)
        present = np.array([cell.lower() not in absent for cell in cells], bool)
        values = np.full(len(cells), np.nan)
        values[present] = _parsed(table, column, np.flatnonzero(present), options, notes)
    else:
        values = cells.astype(float)
    for marker in markers:
        with contextlib.suppress(ValueError):
            values[values == float(marker)] = np.nan
    if (bad := np.flatnonzero(np.isinf(values))).size:
        raise _not_a_number(table, column, bad, options)
    return values


def _parsed(
    table: Table, column: int, rows: np.ndarray, options: Options, notes: Notes
) -> np.ndarray:
    cells = table.columns[column][rows]
    text = "\n".join(cells)
    mark = options.decimal or ("," if "," in text else ".")
    if (values := _ungrouped(text, mark)) is not None and len(values) == len(cells):
        # 1.234 and 1,234 may be a thousand, where no other cell rules that out.
        as_thousands = _SPELLING["," if mark == "." else "."].fullmatch
        if options.decimal or mark not in text or not all(map(as_thousands, cells)):
            return values
        marked = next(i for i, cell in enumerate(cells) if mark in cell)
        if _mark_elsewhere(table, column, rows[marked]) == mark:
            return values
    plain = {cell: _plain(cell) for cell in dict.fromkeys(cells)}
    fits = {
        mark: np.array([bool(spelling.fullmatch(plain[cell])) for cell in cells], bool)
        for mark, spelling in _SPELLING.items()
    }
    mark = options.decimal or max(fits, key=lambda mark: fits[mark].sum())
    if not fits[mark].all():
        other = next((each for each in fits if fits[each].all()), None)
        raise _not_a_number(table, column, rows[~fits[mark]], options, other)
    if options.decimal is None and fits["."].all() and fits[","].all():
        doubtful = (i for i, cell in enumerate(cells) if "." in cell or "," in cell)
        if (first := next(doubtful, None)) is not None:
            mark = _mark_elsewhere(table, column, rows[first])
    _check_symbols(table, column, rows, notes)
    to_python = str.maketrans({" ": "", ".": "", ",": ""} | {mark: "."})
    return np.array([float(plain[cell].translate(to_python)) for cell in cells])


def _ungrouped(text: str, mark: str) -> np.ndarray | None:
    """The numbers on the lines of a text, quickly, if they have no sign but the decimal mark."""
    if "_" not in text and (mark == "." or "." not in text):
        with contextlib.suppress(ValueError):
            return np.array(text.replace(mark, ".").split("\n"), object).astype(float)
    return None


def _plain(cell: str) -> str:
    """A number without its currency, and with an ordinary sign in front."""
    text = SYMBOL.sub("", cell).translate(_PLAIN).strip()
    if text[:1] + text[-1:] == "()" or text.endswith("-"):
        text = "-" + (text[1:-1] if text.endswith(")") else text[:-1]).strip()
    return text.replace("- ", "-")


def _mark_elsewhere(table: Table, column: int, row: int) -> str:
    """The decimal mark, for a column such as 1,234 that does not tell, from the other columns."""
    cell = table.columns[column][row]
    texts = [i for i, cells in enumerate(table.columns) if cells.dtype == object]
    numbers = [_plain(c) for i in texts for c in table.sample(i) if NUMBER.fullmatch(c)]
    marks = [mark for mark in ".," if all(map(_SPELLING[mark].fullmatch, numbers))]
    # A point is a thousands separator only on good evidence: semicolons and decimal commas.
    usual_point = table.sep != ";" and "," not in cell
    if len(marks) == 1 and not (usual_point and marks == [","]):
        return marks[0]
    if len(marks) != 1 and (usual_point or (table.sep != ";" and "$" in cell)):
        return "."
    raise ValueError(
        f"{brief(cell)} in column {brief(table.label(column))}, {table.where(row)}, may have a "
        f"decimal mark or a thousands separator. Give the decimal mark: {hint('decimal', '.')} "
        f"or {hint('decimal', ',')}."
    )


def _check_symbols(table: Table, column: int, rows: np.ndarray, notes: Notes) -> None:
    cells, label = table.columns[column][rows], brief(table.label(column))
    found = SYMBOL.findall("\n".join(cells))
    symbols = list(dict.fromkeys(found))
    if len(symbols) > 1 or (symbols == ["%"] and len(found) < len(cells)):
        first = SYMBOL.findall(cells[0])
        row = next((r for r, c in zip(rows, cells, strict=True) if SYMBOL.findall(c) != first), 0)
        raise ValueError(
            f"The column {label} mixes units: {brief(cells[0])} at {table.where(rows[0])} and "
            f"{brief(table.columns[column][row])} at {table.where(row)}."
        )
    if symbols:
        notes.append(f"Dropped the sign {quoted(symbols)} from {label}, without rescaling.")


def _not_a_number(
    table: Table, column: int, rows: np.ndarray, options: Options, mark: str | None = None
) -> ValueError:
    """For the `rows` that are none. `mark` is a decimal mark with which all would be."""
    cells = list(dict.fromkeys(map(str, table.columns[column][rows])))
    remedy = "Mend it."
    if mark is not None:
        remedy = f"The column has another decimal mark: give {hint('decimal', mark)}."
    elif NUMBER.fullmatch(cells[0]) and re.search("[.,]", cells[0]):
        remedy = "Its decimal mark or grouping differs from that of the column."
    elif can_be_dropped(cells, len(table.lines) - len(rows)):
        remedy = f"Mend it, or drop such rows with {missing_hint(options, cells)}."
    return ValueError(
        f"{brief(cells[0])} in column {brief(table.label(column))}, {table.where(rows[0])}, is not "
        f"a finite number. {remedy}"
    )
