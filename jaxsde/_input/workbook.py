"""The cells of an Excel sheet, as the text that a CSV file would hold."""

import io
import warnings
from typing import Any

from .options import hint, quoted


def sheet_rows(
    openpyxl: Any, content: bytes, name: str | None, most: int
) -> tuple[list[tuple[str, ...]], list[str]]:
    """The rows of the sheet with this name, or else of the only or first one, and notes."""
    rows, size = [], 0
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            title = next(iter(sheets)) if name is None else name
            if title in sheets:
                sheets[title].reset_dimensions()  # some programs declare the wrong size
                for row in sheets[title].iter_rows(values_only=True):
                    rows.append(tuple("" if cell is None else str(cell) for cell in row))
                    if (size := size + len(row) + 1) > most:
                        break
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise ValueError(f"The workbook is damaged: {error}") from None
    if title not in sheets:
        raise ValueError(f"There is no sheet {name!r}. The sheets are {quoted(sheets)}.")
    if size > most:
        raise ValueError(f"The sheet exceeds the limit of {most:,} cells.")
    if name is not None or len(sheets) == 1:
        return rows, []
    remedy = hint("sheet", list(sheets)[1])
    if not any(cell[:1].isdigit() for row in rows for cell in row):
        raise ValueError(f"The first of the sheets {quoted(sheets)} has no data. Try {remedy}.")
    return rows, [f"Read the first of the sheets {quoted(sheets)}; {remedy} reads another."]
