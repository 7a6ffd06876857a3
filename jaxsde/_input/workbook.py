"""The cells of a spreadsheet, as the text that a CSV file would hold."""

import io
import re
import zipfile
from typing import Any

from .cells import DATA, kind_of
from .options import hint, quoted

Rows = list[tuple[str, ...]]


def sheet_rows(content: bytes, name: str | None, most: int) -> tuple[Rows, list[str]]:
    """The rows of the sheet with this name, or else of the first that holds data, and notes."""
    import python_calamine as calamine

    too_large = ValueError(f"The sheet exceeds the limit of {most:,} cells.")
    sheets: dict[str, Rows] = {}
    try:
        if _largest_area(content) > most:
            raise too_large
        book = calamine.load_workbook(io.BytesIO(content))
        titles = [s.name for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        if name is not None and name not in titles:
            raise ValueError(f"There is no sheet {name!r}. The sheets are {quoted(titles)}.")
        for title in titles if name is None else [name]:
            sheet = book.get_sheet_by_name(title)
            if sheet.end and (sheet.end[0] + 1) * (sheet.end[1] + 1) > most:
                raise too_large
            sheets[title] = [tuple(map(_text, row)) for row in sheet.to_python(False)]
            if _is_data(sheets[title]):
                break
        else:
            title = max(sheets, key=lambda title: len(_with_numbers(sheets[title])), default="")
    except (calamine.CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(f"The workbook is damaged or has a password: {error}.") from None
    if name is not None or len(titles) < 2:
        return sheets.get(title, []), []
    remedy = hint("sheet", titles[(titles.index(title) + 1) % len(titles)])
    return sheets[title], [
        f"Read {title!r} of the sheets {quoted(titles)}; {remedy} reads another."
    ]


def _largest_area(content: bytes) -> int:
    """Of the wide sheets in an .xlsx file: calamine reserves memory for empty cells too."""
    if not content.startswith(b"PK"):
        return 0
    archive, area = zipfile.ZipFile(io.BytesIO(content)), 0
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            xml = archive.read(name)
            if wide := set(re.findall(rb' r="([A-Z]{2,3})\d+"[^>/]*>', xml)):
                width = max(sum((c - 64) * 26**i for i, c in enumerate(w[::-1])) for w in wide)
                height = max(map(int, re.findall(rb' r="[A-Z]+(\d+)"[^>/]*>', xml)))
                area = max(area, width * height)
    return area


def _text(cell: Any) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _with_numbers(rows: Rows) -> list[list[str]]:
    """The kinds of the filled cells, in each of the first rows that has a number."""
    kinds = ([kind_of(cell.strip()) for cell in row[:50] if cell] for row in rows[:500])
    return [row for row in kinds if "number" in row]


def _is_data(rows: Rows) -> bool:
    """Rather than a cover or a list of contents, whose few numbers stand among words."""
    numeric = _with_numbers(rows)
    plain = sum(2 * sum(kind in DATA for kind in row) > len(row) for row in numeric)
    return plain >= 2 or len(numeric) >= max(20, sum(map(any, rows[:500])) / 2)
