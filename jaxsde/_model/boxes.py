"""Limits on parameters and states: checked, and kept as tuples so that `jit` can compare them."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

# One value for all the scalars of an array, or one for each, row by row.
Each = Any


@dataclass(frozen=True)
class Entry:
    """One parameter: a named scalar or array, or an array in a pytree."""

    name: str
    shape: tuple[int, ...] = ()
    low: Each = -math.inf
    high: Each = math.inf
    fixed: Each = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def names(self) -> list[str]:
        """One for each scalar."""
        return [indexed(self.name, index) for index in np.ndindex(self.shape)]

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        return _shaped(self.low, self.shape, float), _shaped(self.high, self.shape, float)

    @property
    def held(self) -> np.ndarray:
        """Which of the scalars are fixed."""
        return _shaped(self.fixed, self.shape, bool)


@lru_cache(maxsize=1024)
def _shaped(values: Each, shape: tuple[int, ...], kind: type) -> np.ndarray:
    """Read-only, since callers share it."""
    array: np.ndarray = np.broadcast_to(np.asarray(values, kind), math.prod(shape))
    return np.broadcast_to(array.reshape(shape), shape)


def indexed(name: Any, index: tuple[int, ...]) -> str:
    """The name of one scalar of an array, such as `w[0, 1]`."""
    return f"{name}{list(index) if index else ''}"


def frozen(values: np.ndarray) -> Each:
    """The one value that all share, or else a tuple of them."""
    each = tuple(values.ravel().tolist())
    return each[0] if len(set(each)) == 1 else each


def as_entry(name: str, pair: Any) -> Entry:
    low, high = as_limits(f"bounds[{name!r}]", pair)
    return Entry(name, low.shape, frozen(low), frozen(high))


def as_limits(argument: str, pair: Any) -> tuple[np.ndarray, np.ndarray]:
    """A pair of numbers or arrays, checked and brought to one shape."""
    try:
        low, high = np.broadcast_arrays(*(np.asarray(side).astype(float) for side in pair))
    except (TypeError, ValueError):
        raise ValueError(
            f"`{argument}` must be a pair of numbers, or of arrays of one shape; got {pair!r}."
        ) from None
    if not (low.size and np.all(low < high)):
        raise ValueError(
            f"`{argument}` needs low < high; got {pair}. To hold a parameter at a value, "
            "use `fixed`."
        )
    return low, high


def locate(entries: tuple[Entry, ...], name: Any) -> tuple[Entry, Any] | None:
    """The parameter that a name such as `A` or `A[0, 1]` means, and the index into it."""
    for entry in entries:
        if entry.name == name:
            return entry, ...
    compact = str(name).replace(" ", "")
    for entry in entries:
        if compact.startswith(f"{entry.name}[".replace(" ", "")):
            for index in np.ndindex(entry.shape):
                if indexed(entry.name, index).replace(" ", "") == compact:
                    return entry, index
    return None
