"""Rows in pieces of one size, so that an eager call compiles the same for a path of any length."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from .._compiler.devices import has_accelerator
from .._compiler.hosted import offloaded, on_host
from .._compiler.trees import with_fields
from .._numerics.arrays import namespace
from .increments import Increments
from .path import Path

_CPU_PIECE, _ACCELERATOR_PIECE = 4096, 2**18
_LONG_FROM, _LONG_PIECE = 2**17, 2**15  # many small calls would cost more than their work
_SHORTEST = 128
_POINTS, _STEPS = ("t", "y", "covariates", "series"), ("dt", "dy", "dx")


def padded(rows: Increments, length: int) -> Increments:
    """Lengthened by masked copies of the last row."""
    if not (spare := length - len(rows.h)):
        return rows

    def lengthened(column: Any, last: Any) -> Any:
        xp = namespace(column)
        return xp.concatenate([column, xp.broadcast_to(last, (spare, *column.shape[1:]))])

    last = jax.tree.map(lambda column: column[-1:], rows)
    return jax.tree.map(lengthened, rows, last._replace(valid=np.False_))


def whole(rows: Increments) -> Increments:
    """Rows that cannot be cut. A filter's are padded to one of four lengths in each doubling."""
    return rows if rows.end is None else padded(rows, rounded_up(len(rows.h)))


def rounded_up(length: int) -> int:
    """To one of four lengths in each doubling."""
    grain = max(_SHORTEST, 2 ** (length.bit_length() - 3))
    return -(-length // grain) * grain


def lengthened(path: Path) -> Path:
    """In NumPy, by masked steps, to one of a few lengths, so that a new one compiles nothing."""
    spare = rounded_up(len(path.t)) - len(path.t)

    def longer(column: Any, mode: Any = "edge") -> np.ndarray:
        return np.pad(column, [(0, spare)] + [(0, 0)] * (column.ndim - 1), mode)

    fields = jax.tree.map(longer, {name: getattr(path, name) for name in (*_POINTS, *_STEPS)})
    valid = np.ones(len(path.dt), bool) if path.valid is None else path.valid
    return with_fields(path, **fields, valid=longer(valid, "constant"))


def at_any_length(path: Path) -> Path:
    """The path to hand to an offloaded function that heeds its mask."""
    return lengthened(path) if on_host() else path


def length_classes(lengths: np.ndarray) -> np.ndarray:
    """Series of like lengths get one number. There are as few as keep the padding to a half."""
    for ratio in np.inf, 16, 4, 2:
        classes = (np.log(lengths.max() / lengths) / np.log(ratio)).astype(int)
        if (lengths.max() / ratio**classes).sum() <= 2 * lengths.sum():
            break
    return classes


def stretches(path: Path, firsts: Any, steps: Any, width: int) -> Path:
    """A batch of paths of `width` steps: so many `steps` from each first value, and masked ones."""
    xp = namespace(path, firsts, steps)
    firsts, steps = xp.asarray(firsts)[:, None], xp.asarray(steps)[:, None]
    places = xp.arange(width + 1)[None]
    points, moves = (firsts + xp.minimum(places, last) for last in (steps, steps - 1))
    fields = jax.tree.map(lambda x: x[points], {k: getattr(path, k) for k in _POINTS})
    fields |= jax.tree.map(lambda x: x[moves[:, :-1]], {k: getattr(path, k) for k in _STEPS})
    return with_fields(path, **fields, valid=(path.mask[moves] & (places < steps))[:, :-1])


def pieces(rows: Increments, size: int) -> Iterator[Increments]:
    for start in range(0, len(rows.h), size):
        yield padded(jax.tree.map(lambda x, part=slice(start, start + size): x[part], rows), size)


def row_by_row(function: Callable[..., Any]) -> Callable[..., Any]:
    """An offloaded `function(rows, ...)`, each of whose entries comes from one row."""
    return _in_pieces(function, lambda parts, count: np.concatenate(parts)[:count])


def over_rows(function: Callable[..., Any]) -> Callable[..., Any]:
    """An offloaded `function(rows, ...)`, whose arrays are sums over the valid rows.

    Both take `divisible=False` for rows that must stay together.
    """
    return _in_pieces(function, lambda parts, _: np.sum(parts, 0))


def _in_pieces(function: Callable[..., Any], join: Callable[..., Any]) -> Callable[..., Any]:
    of_piece = offloaded(function)

    @functools.wraps(function)
    def call(rows: Increments, *shared: Any, divisible: bool = True) -> Any:
        if not on_host():
            return function(rows, *shared)

        def joined(*parts: Any) -> Any:
            return join(parts, len(rows.h)) if isinstance(parts[0], np.ndarray) else parts[0]

        size = _LONG_PIECE if len(rows.h) > _LONG_FROM else _CPU_PIECE
        size = _ACCELERATOR_PIECE if has_accelerator() else size
        parts = pieces(rows, size) if divisible and rows.end is None else [whole(rows)]
        return jax.tree.map(joined, *(of_piece(piece, *shared) for piece in parts))

    return call
