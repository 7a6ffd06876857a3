"""Reading a path from a file or a pandas object."""

import os
from collections.abc import Mapping, Sequence
from typing import IO, TYPE_CHECKING, Any

from .._model.path import Origin, Path

if TYPE_CHECKING:
    import pandas as pd


def read(
    source: "str | os.PathLike[str] | IO[Any] | pd.DataFrame | pd.Series",
    *,
    column: str | Sequence[str] | None = None,
    time: str | Sequence[str] | bool | None = None,
    dt: float | str | None = None,
    unit: str | None = None,
    log: bool | str | Sequence[str] = False,
    covariates: "str | Sequence[Any] | Mapping[str, Any] | pd.Series | None" = None,
    scale: float | str = 1.0,
    start: Any = None,
    end: Any = None,
    hours: str | None = None,
    reverse: bool = False,
    gap: float | str | None = None,
    ties: str | None = None,
    tz: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    sep: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Path:
    """Read a path from a file as it was downloaded, or from a DataFrame or Series.

    A numeric time column is used as it is. Dates need `dt` or `unit`. Rows are sorted by time,
    those without a value are dropped and repeats are merged; `path.origin.notes` says what was
    done. Whatever is ambiguous is refused, with the option that settles it.

    Args:
        source: A file name, an open file, a DataFrame or a Series. A file may be delimited
            text, compressed or not, an Excel workbook or Parquet.
        column: The values, or a list of columns for a multivariate path. By default the only
            column of numbers, or an obvious one such as Close. A name may differ in case, or
            be any part of a name that only one column has.
        time: The time column, or two for the date and the time of day. False ignores times.
        dt: The step between rows that have a value, such as `1 / 252` or `"1/252"`.
        unit: The unit in which dates become real elapsed time: `"year"`, `"day"`, `"6.5h"`.
            With `dt` or numeric times, it only names their unit.
        log: True takes logarithms of the values and the covariates. Names take those of some
            series only; `"y"` stands for the values.
        covariates: Columns, other files (`"file.csv"` or `"file.csv:column"`) or pandas
            objects, in a list or in a dict by name. Other sources are joined by time.
        scale: A factor for the values, applied before any logarithm.
        start: The first time or date to keep.
        end: The last one. A year, month or day counts in full.
        hours: The local times of day to keep, such as `"09:30-16:00"`.
        reverse: Whether the time column runs against time, as an age does.
        gap: Masks increments longer than this: a duration such as `"30min"` for dates, or a
            number for numeric times. `"night"` masks those from one day to another.
        ties: The value to take where rows share a time: `"first"`, `"last"`, `"mean"` or
            `"median"`. Without it, such rows keep their order under `dt`, or else are refused.
        tz: The time zone of local times, such as `"Europe/Berlin"`.
        dates: How dates are written: `"dmy"`, `"mdy"`, `"ymd"`, a `strptime` format, Unix
            time in `"s"`, `"ms"`, `"us"` or `"ns"`, or `"excel"` for serial numbers.
        decimal: The decimal mark, `"."` or `","`.
        missing: Further words or numbers that stand for no value, such as -999.
        sep: The character between cells; `" "` stands for any run of blanks.
        header: The line of the column names, counted from 1, or 0 if there are none.
        encoding: The encoding of a text file.
        sheet: The name of an Excel sheet; by default the first.

    Raises:
        ValueError: If the data or an option are wrong or ambiguous.
        OSError: If the file cannot be opened.

    Example:
        >>> import io
        >>> file = io.StringIO("date,rate\\n2024-01-02,4.5\\n2024-01-03,.\\n2024-01-04,4.25\\n")
        >>> path = js.read(file, unit="day")
        >>> path.t.tolist(), path.y.tolist()
        ([0.0, 2.0], [4.5, 4.25])
        >>> path.origin.notes
        ('Dropped 1 row with no value, first at line 3.',)
    """
    options = {name: value for name, value in locals().items() if name != "source"}
    # Imported here to keep `import jaxsde` quick.
    from .observations import observe
    from .options import Options

    found = observe(source, Options(**options))
    origin = Origin(found.name, found.unit, found.notes, found.stamps, found.lines)
    return Path(found.t, found.y, found.covariates, found.valid, origin=origin)
