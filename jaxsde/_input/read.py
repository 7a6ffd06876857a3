"""Reading a path from a file or a pandas object."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

from .._data.finding import Finding
from .._data.host import announce
from .._data.notes import Notes
from .._data.path import Path

if TYPE_CHECKING:
    import pandas as pd

    class ArrowTable(Protocol):
        def __arrow_c_stream__(self) -> object: ...

    Source: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame | pd.Series | ArrowTable


def read(
    source: "Source | Sequence[Source]",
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
    table: int | None = None,
    time_scale: float | str | None = None,
    by: Literal[False] | None = None,
    error_column: str | Sequence[str] | None = None,
    incomplete: str | None = None,
    increments: bool = False,
) -> Path:
    """Read a path from a file as it was downloaded, or from a DataFrame or Series.

    A numeric time column is used as it is. Dates need `dt` or `unit`. Rows are sorted by time,
    those without a value are dropped and repeats are merged; `path.origin.notes` says what was
    done. Whatever is ambiguous is refused, with the option that settles it. So is a table of
    several series, which is for `read_many`.

    Args:
        source: A file name, an open file, or a table or column of pandas, polars or Arrow. A
            file may be delimited text, a log or JSON, compressed or not, a spreadsheet or Parquet.
            A list of sources is joined by time into one path, with a state from each.
        column: The values, or a list of columns for a multivariate path. By default the only
            column of numbers, or an obvious one such as Close. A name may differ in case, or
            be any part of a name that only one column has; `"column 4"` is the fourth.
        time: The time column; or those of the date and the time of day or the hour; or those of
            the year, month and day. False ignores times.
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
            `"median"`. `"keep"` keeps each as a reading at that time, for a model with error.
            Without it, such rows are one step each under `dt`, or else are refused.
        tz: The time zone of local times, such as `"Europe/Berlin"`.
        dates: How dates are written: `"dmy"`, `"mdy"`, `"ymd"`, a `strptime` format, Unix
            time in `"s"`, `"ms"`, `"us"` or `"ns"`, or `"excel"` for serial numbers.
        decimal: The decimal mark, `"."` or `","`.
        missing: Further words or numbers that stand for no value, such as -999.
        sep: The character between cells; `" "` stands for any run of blanks.
        header: The line of the column names, counted from 1, or 0 if there are none.
        encoding: The encoding of a text file.
        sheet: The name of a sheet; by default the first that holds data.
        table: Which of several tables in one file to read, counted from 1.
        time_scale: A factor for a numeric time column, such as the seconds between frames.
        by: False reads the table as one series, though a column seems to name several.
        error_column: The column with the standard deviation of each value's error, or a list with
            one for each `column`. It becomes the covariate "error", for `with_known_errors`.
        incomplete: `"keep"` keeps a row that has only some of the values, for a model with error.
            By default it is dropped.
        increments: Whether the values are changes, such as returns. The path is then their sum,
            from 0 a step before the first row. With `log`, it is the sum of `log(1 + value)`.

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

    if isinstance(source, list | tuple) and not source:
        raise ValueError("`source` is an empty list.")
    if by not in (None, False):
        raise ValueError(f"`read` gives one path. For one a series use js.read_many(by={by!r}).")
    notes: Notes = []
    sources = list(source) if isinstance(source, list | tuple) else [source]
    found = observe(sources, checked := Options(**options), notes)
    for note in notes:
        if isinstance(note, Finding):
            announce(note)
    return found.as_path(checked)


def read_many(
    source: "Source | Iterable[Source] | Mapping[str, Source]",
    by: str | Sequence[str] | Literal[False] | None = None,
    **options: Any,
) -> dict[str, Path]:
    """Read several series as a dict of paths by name, for `fit` to pool or for `fit_each`.

    The series are those that a column names, or else the columns of numbers, or else the files.
    Names are text, as written. A series with fewer than two values is left out with a note, and
    one that `read` would refuse is left out with a warning. The limit is 100,000 series.

    Args:
        source: One source, as for `read`; or a list of them, a dict of them by name, or a
            pattern such as `"prices/*.csv"`.
        by: The column that names each row's series, or a list of such columns. By default it is
            found from the names and the data. False says that there is none.
        **options: Those of `read`, for every series. Where no column names the series, a list
            for `column` gives one series each; otherwise it gives the states of each path.

    Example:
        >>> import io
        >>> file = io.StringIO("animal,t,x\\nA,0,1.5\\nB,0,7\\nA,2,1.25\\nB,1,8\\nC,0,3\\n")
        >>> paths = js.read_many(file, by="animal")
        >>> list(paths), paths["A"].y.tolist()
        (['A', 'B'], [1.5, 1.25])
        >>> paths["A"].origin.notes[-1]
        "Left out 1 of 3 series as too short, with fewer than 2 values: 'C'."
    """
    from .many import read_series
    from .options import Options

    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"`read_many` takes the options of `read`; got {min(unknown)!r}.")
    return read_series(source, Options(by=by, **options))
