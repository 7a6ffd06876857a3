"""From a file, an open file or a pandas object to a table."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from typing import IO, Any

from .._data.notes import Notes
from .across import melted
from .calendar import unstacked
from .delimited import split_text
from .frames import as_pandas, from_pandas, is_table
from .options import Options, check_size, hint, quoted
from .records import from_json
from .structure import lay_out
from .table import MAX_CELLS, Table
from .workbook import sheet_rows

MAX_BYTES = 500 * 10**6
WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}  # .xlsx, .xlsb and .ods
GUESSED_ENCODING = "Not UTF-8, so read as cp1252"
COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def source_name(source: Any) -> str | None:
    """The name of a file without its folder."""
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    named = isinstance(name, str | os.PathLike) and not is_table(source)
    return os.path.basename(str(name)) if named else None


def is_file(name: Any) -> bool:
    return isinstance(name, str | os.PathLike) and os.path.isfile(os.path.expanduser(name))


def with_column(source: Any) -> tuple[Any, str | None]:
    """A source, and the column that it names as in "file.csv:column"."""
    if isinstance(source, str) and not is_file(source):
        file, _, column = source.rpartition(":")
        if is_file(file):
            return file, column
    return source, None


def load(source: Any, options: Options) -> Table:
    table = melted(unstacked(_as_written(source, options), options), options)
    table.file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    return table


def _as_written(source: Any, options: Options) -> Table:
    if is_table(source):
        return from_pandas(as_pandas(source), options)
    if isinstance(source, str | os.PathLike):
        if re.match(r"[a-z][a-z0-9+]+://", str(source), re.IGNORECASE):
            raise ValueError("An address is never fetched. Download the file and give its name.")
        with open(os.path.expanduser(source), "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size)
            content = _read_all(file)
    elif hasattr(source, "read"):
        content = _read_all(source)
    else:
        raise TypeError(
            "`source` must be a file name, an open file, or a table or column of pandas, polars "
            f"or Arrow; got {type(source).__name__}. For arrays use js.Path(t, y)."
        )
    if isinstance(content, str):
        return _from_text(content, options, [])
    content = _unpacked(content)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _from_workbook(content, options)
    if content.startswith(b"PAR1") and content.endswith(b"PAR1"):
        return _from_parquet(content, options)
    notes: Notes = []
    return _from_text(_decoded(content, options.encoding, notes), options, notes)


def _check_size(size: int) -> None:
    check_size(size, MAX_BYTES, "bytes once unpacked")


def _read_all(file: IO[Any]) -> Any:
    chunks, size = [file.read(0)], 0
    while chunk := file.read(2**22):
        chunks.append(chunk)
        _check_size(size := size + len(chunk))
    return chunks[0].join(chunks)


def _unpacked(content: bytes) -> bytes:
    """The file inside a compressed one; a workbook, which is a zip archive too, stays whole."""
    try:
        for magic, module in COMPRESSIONS.items():
            if content.startswith(magic):
                return _read_all(module.open(io.BytesIO(content)))
        if not content.startswith(b"PK\x03\x04"):
            return content
        archive = zipfile.ZipFile(io.BytesIO(content))
        _check_size(sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not re.search(r"^__MACOSX|/$", name)]
        if WORKBOOK_PARTS.intersection(names):
            return content
        if len(names) != 1:
            raise ValueError(f"The archive holds {quoted(names)}. Unpack the file to read.")
        return _read_all(archive.open(names[0]))
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as e:
        raise ValueError(f"The file cannot be unpacked: {e}.") from None


def _decoded(content: bytes, encoding: str | None, notes: Notes) -> str:
    marked = (name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark))
    encoding = encoding or next(marked, None)
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if encoding is None and abs(even - odd) > len(content[:400]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"`encoding` must name a text encoding; got {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            cause = f"The file is not {encoding} at byte {error.start}."
            raise ValueError(cause + _other_encoding(content)) from None
        mended = content.decode("utf-8", "replace")
        if len(mended) - len(mended.encode("ascii", "ignore")) > 2 * mended.count("\ufffd"):
            notes.append(f"Read as UTF-8, though byte {error.start} is not.")
            return mended
    # Digits are the same in every code page, so a wrong guess can only garble names.
    notes.append(f"{GUESSED_ENCODING}; if names look wrong, try {hint('encoding', 'cp1250')}.")
    return content.decode("cp1252", "replace")


def _other_encoding(content: bytes) -> str:
    for name in "utf-8", "cp1252", "latin-1", "utf-16":
        with contextlib.suppress(UnicodeError):
            if "\0" not in content.decode(name):
                return f" Give its encoding, as in {hint('encoding', name)}."
    return ""


def _from_text(text: str, options: Options, notes: Notes) -> Table:
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    text = re.sub(r"\x1b\[[\d;]*m", "", text)  # a terminal's colours, in a log
    if "\0" in text:
        raise ValueError("The file is not text, a spreadsheet or Parquet. Save it as CSV.")
    if re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise ValueError("The file holds HTML or XML, not a table. Save the data as CSV.")
    is_json = re.match(r'\s*(\{\s*"|\[\s*([{\[]|-?[\d.]+\s*,))', text)
    table = (from_json if is_json else split_text)(text, options)
    table.notes[:0] = notes
    return table


def _from_workbook(content: bytes, options: Options) -> Table:
    rows, notes = sheet_rows(content, options.sheet, MAX_CELLS)
    table = lay_out(rows, list(range(1, len(rows) + 1)), options, row_word="row")
    table.notes[:0] = notes
    return table


def _from_parquet(content: bytes, options: Options) -> Table:
    try:
        import pyarrow as arrow
        from pyarrow import parquet
    except ImportError:
        raise ValueError("This kind of file needs: pip install 'jaxsde[parquet]'") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        check_size(file.metadata.num_rows * file.metadata.num_columns, MAX_CELLS, "cells")
        return from_pandas(file.read().to_pandas(), options)
    except (OSError, arrow.ArrowException) as error:
        raise ValueError(f"The Parquet file is damaged: {error}") from None
