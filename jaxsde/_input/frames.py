"""A DataFrame or Series, of pandas or of any library with Arrow's interface, as a table."""

from typing import Any

import numpy as np

from .options import Options
from .table import Table


def is_table(source: Any) -> bool:
    return any(hasattr(source, x) for x in ("iloc", "__arrow_c_stream__", "__arrow_c_array__"))


def as_pandas(source: Any) -> Any:
    """A DataFrame, or a Series for a single column."""
    import pandas as pd

    if hasattr(source, "iloc"):
        return source
    name = getattr(source, "name", None)
    name = name if isinstance(name, str) and name else None
    try:
        import pyarrow as arrow
    except ImportError:
        if hasattr(source, "get_columns"):  # polars does without pyarrow
            return pd.DataFrame({each.name: each.to_list() for each in source.get_columns()})
        if hasattr(source, "to_list"):
            return pd.Series(source.to_list(), name=name)
        raise ValueError("This kind of table needs: pip install 'jaxsde[parquet]'") from None
    data = source if isinstance(source, arrow.Table) else arrow.chunked_array(source)
    if isinstance(data, arrow.ChunkedArray) and not arrow.types.is_struct(data.type):
        return data.to_pandas(date_as_object=False).rename(name)
    table = data if isinstance(data, arrow.Table) else arrow.Table.from_struct_array(data)
    return table.to_pandas(date_as_object=False)


def from_pandas(source: Any, options: Options) -> Table:
    """The columns, followed by the levels of the index unless it merely numbers the rows."""
    import pandas as pd

    frame = source.to_frame(source.name or "value") if source.ndim == 1 else source
    if frame.empty:
        raise ValueError("There are no rows of data.")
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    columns = [frame.iloc[:, i] for i in range(len(names))]
    index, position = frame.index, None
    # Unnamed whole numbers are row labels, left by filtering or sorting, unless a Series has
    # no other times.
    timed = source.ndim == 1 and options.dt is None and not isinstance(index, pd.RangeIndex)
    counting = index.name is None and index.dtype.kind in "iu"
    if not counting or (timed and index.is_monotonic_increasing):
        position = len(names)
        names += [str(name or "index") for name in index.names]
        columns += [pd.Series(index.get_level_values(level)) for level in range(index.nlevels)]
    return Table(names, list(map(_cells, columns)), np.arange(len(frame)), "row", index=position)


def _cells(column: Any) -> Any:
    import pandas as pd

    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return pd.DatetimeIndex(column)
    if column.dtype.kind == "m":
        return pd.TimedeltaIndex(column)
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return np.array(["" if absent else str(cell).strip() for cell, absent in pairs], object)
