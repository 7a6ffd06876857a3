"""The part of a path between two times or dates."""

import dataclasses
import numbers
import re
from typing import Any

import jax
import numpy as np

from .._compiler.checks import is_concrete
from .._compiler.trees import with_fields
from .._numerics.arrays import namespace
from .host import Attachment

_DATE = re.compile(r"\d{4}(-\d\d){0,2}|[\d-]{10}T[\d:.]+")


def between(path: Any, start: Any, end: Any) -> Any:
    """Cut out where that is one run of known rows; and otherwise with the rest masked."""
    after, before = _inside(path, "start", start), _inside(path, "end", end)
    valid = after[..., :-1] & before[..., 1:] & path.mask
    if not is_concrete(valid):
        return with_fields(path, valid=valid)
    if not np.any(valid):
        raise ValueError(f"No increment lies between {start!r} and {end!r}. {_span(path)}")
    if path.t.ndim > 1 or path.series is not None:
        return with_fields(path, valid=jax.device_put(valid))
    rows = np.flatnonzero(np.asarray(after & before))
    return cut(path, rows[0], rows[-1])


def cut(path: Any, first: int, last: int) -> Any:
    """From one observation to another, with their dates and lines."""

    def part(columns: Any, stop: int) -> Any:
        return jax.tree.map(lambda x: (np.asarray(x) if is_concrete(x) else x)[first:stop], columns)

    fields = part(
        {name: getattr(path, name) for name in ("t", "y", "covariates", "series")}, last + 1
    )
    fields |= part({name: getattr(path, name) for name in ("dt", "dy", "dx", "valid")}, last)
    rows = part({"stamps": path.origin.stamps, "lines": path.origin.lines}, last + 1)
    origin = dataclasses.replace(path.origin, **rows)
    with jax.ensure_compile_time_eval():
        fields = jax.device_put(fields) if isinstance(path.dy, jax.Array) else fields
    return with_fields(path, **fields, _origin=Attachment(origin))


def _inside(path: Any, argument: str, limit: Any) -> Any:
    """Which observations are on the inner side of a limit. A year, month or day counts in full."""
    t = np.asarray(path.t) if is_concrete(path.t) else path.t
    if limit is None:
        return np.ones(t.shape, bool)
    is_array = isinstance(limit, jax.Array | np.ndarray) and limit.dtype.kind in "fiu"
    if isinstance(limit, numbers.Real) or (is_array and not limit.ndim):
        limit = np.asarray(limit) if is_concrete(limit) else limit
        # A time that is written as 0.3 may be held as 0.30000000000000004.
        xp = namespace(t, limit)
        slack = 4 * np.finfo(t.dtype).eps * xp.where(xp.isinf(limit), 0, xp.abs(limit))
        return t >= limit - slack if argument == "start" else t <= limit + slack
    text = str(limit).strip().replace(" ", "T", 1)
    try:
        date = np.datetime64(text if _DATE.fullmatch(text) else "?")
    except ValueError:
        raise ValueError(
            f"`{argument}` must be a time, or a date with the year first and no time zone, such as "
            f"'2020', '2020-03-31' or '2020-03-31 16:00'; got {limit!r}."
        ) from None
    if (stamps := path.origin.stamps) is None:
        raise ValueError(f"`{argument}` is a date, but the path has none. {_span(path)}")
    stamps = stamps if "T" in text else stamps.astype(date.dtype)
    return stamps >= date if argument == "start" else stamps <= date


def _span(path: Any) -> str:
    if not is_concrete(path.t):
        return "Dates are dropped under `jit` and `vmap`."
    text = (
        f"Its times run from {np.nanmin(np.asarray(path.t)):g} to {np.nanmax(np.asarray(path.t)):g}"
    )
    if path.origin.stamps is None:
        return f"{text}."
    first, last = (path.origin.locate(i, briefly=True) for i in (0, -1))
    return f"{text}, and its dates from {first!r} to {last!r}. Write a date as text."
