"""Rows in pieces of one size, so that an eager call compiles the same for a path of any length."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from .._compiler.devices import has_accelerator
from .._compiler.hosted import offloaded, on_host
from .._numerics.arrays import namespace
from .increments import Increments

_CPU_PIECE, _ACCELERATOR_PIECE = 4096, 2**18
_SHORTEST = 128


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
    if rows.end is None:
        return rows
    grain = max(_SHORTEST, 2 ** (len(rows.h).bit_length() - 3))
    return padded(rows, -(-len(rows.h) // grain) * grain)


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

        size = _ACCELERATOR_PIECE if has_accelerator() else _CPU_PIECE
        parts = pieces(rows, size) if divisible and rows.end is None else [whole(rows)]
        return jax.tree.map(joined, *(of_piece(piece, *shared) for piece in parts))

    return call
