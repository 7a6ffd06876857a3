"""The summary and table of a function of the parameters."""

from typing import Any

import jax
import numpy as np

from .._data.host import describe, to_dict, to_frame
from .._inference.derived import Derived
from .plain import JSON_FORMAT, plain
from .summary import Summary

_FIELDS = ("value", "stderr", "lower", "upper")
_MOST_ROWS = 100


@describe.register
def _describe(derived: Derived) -> Summary:
    share = f"{100 * np.ravel(derived.level)[0]:g}%"
    header = ("quantity", "estimate", "std. error", f"{share} lower", f"{share} upper")
    rows = [[name, *row] for name, row in _rows(derived).items()]
    note = f"The table shows the first {_MOST_ROWS}; .to_frame() gives them all."
    notes = [note] if len(rows) > _MOST_ROWS else []
    return Summary("Derived from a fit", (), header, rows[:_MOST_ROWS], notes)


@to_frame.register
def _frame(derived: Derived) -> Any:
    import pandas as pd

    table = pd.DataFrame.from_dict(_rows(derived), "index", columns=["estimate", *_FIELDS[1:]])
    return table.rename_axis("quantity")


@to_dict.register
def _dict(derived: Derived) -> dict[str, Any]:
    figures = {name: jax.tree.map(plain, getattr(derived, name)) for name in (*_FIELDS, "level")}
    return {"format": JSON_FORMAT, **figures}


def _rows(derived: Derived) -> dict[str, list[float]]:
    rows = {}
    columns = [jax.tree.leaves(getattr(derived, name)) for name in _FIELDS]
    for (where, _), *parts in zip(jax.tree.leaves_with_path(derived.value), *columns, strict=True):
        name, table = jax.tree_util.keystr(where, simple=True, separator="."), np.stack(parts, -1)
        for index in np.ndindex(table.shape[:-1]):
            rows[(name or "value") + (str(list(index)) if index else "")] = table[index].tolist()
    return rows
