"""Sliding windows of a path."""

import dataclasses
from typing import Any

import jax
import numpy as np

from .._compiler.checks import check_count, is_concrete
from .._data.path import Origin, Path, as_path
from .._data.portions import portions
from .._input.limit import check_series_count


def windows(path: Path, length: int, step: int | None = None) -> dict[Any, Path]:
    """Sliding windows by their last time, for `fit_each` to show how parameters change.

    The first starts where the path does, and only whole windows are given. A name is a date as
    text if the path has dates, and otherwise a time. The windows share the path's memory.

    Args:
        length: The increments in a window, which has one observation more.
        step: The increments from one window to the next; by default, a tenth of `length`.

    Example:
        >>> path = js.Path([0, 1, 2, 3, 4], [5.0, 6.0, 7.0, 8.0, 9.0])
        >>> {end: each.y.tolist() for end, each in js.windows(path, 2, 2).items()}
        {2.0: [5.0, 6.0, 7.0], 4.0: [7.0, 8.0, 9.0]}
    """
    if not isinstance(path, Path) or not is_concrete(path):
        raise TypeError(f"`path` must be one Path of known data; got {type(path).__name__}.")
    origin, whole = path.origin, jax.device_get(as_path(path))
    length = check_count("length", length)
    step = max(1, length // 10) if step is None else check_count("step", step)
    if length > len(whole.dt):
        raise ValueError(f"`length` is {length:,}, but the path has {len(whole.dt):,} increments.")
    ends = np.arange(length, len(whole.dt) + 1, step)
    check_series_count(len(ends))

    def span(end: int) -> tuple[int, int, Origin]:
        rows: Any = {"stamps": origin.stamps, "lines": origin.lines}
        rows = jax.tree.map(lambda x: x[end - length : end + 1], rows)
        return end - length, end, dataclasses.replace(origin, **rows)

    each = portions(whole, map(span, ends.tolist()))
    return dict(zip(_names(whole, origin.stamps, ends), each, strict=True))


def _names(path: Path, stamps: np.ndarray | None, ends: np.ndarray) -> list[Any]:
    if stamps is not None and len(np.unique(last := stamps[ends])) == len(ends):
        unit: Any = next(
            u for u in ("D", "m", "s", "ms", "us", "ns") if np.all(last == last.astype(f"M8[{u}]"))
        )
        return [str(text).replace("T", " ") for text in np.datetime_as_string(last, unit)]
    times = np.asarray(path.t, float)[ends]
    if len(np.unique(times)) < len(ends):  # float32 times may be tied where their steps are not
        times = float(path.t[0]) + np.cumsum(path.dt, dtype=float)[ends - 1]
    return times.tolist()
