"""Small matrices, in forms that vectorise over increments."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .special import log_and_inverse

Scalar = Float[Array, ""]
# Up to this size, arithmetic is written out. Beyond it LAPACK is still avoided: batches of its
# calls can wait on each other for threads, for ever.
_SMALL = 4


def product(left: Array, right: Array) -> Array:
    """Of two matrices, or a matrix and a vector, at full precision on any device."""
    if len(right) > _SMALL:
        return jnp.matmul(left, right, precision="highest")
    if right.ndim == 1:
        return sum((left[:, k] * right[k] for k in range(1, len(right))), left[:, 0] * right[0])
    terms = [left[:, k, None] * right[None, k] for k in range(len(right))]
    return sum(terms[1:], terms[0])


def whiten_by_root(root: Float[Array, "d r"], vector: Float[Array, " d"]) -> tuple[Array, Scalar]:
    """`L⁻¹ vector` and `log det(L Lᵀ)`, where `L Lᵀ = root rootᵀ`, by Gram-Schmidt on the rows."""
    z, log_det = [], jnp.zeros(())
    for _ in range(len(root)):
        log_square, inverse_square = log_and_inverse((root[0] ** 2).sum())
        z.append(vector[0] * jnp.sqrt(inverse_square))
        log_det += log_square
        share = (root[1:] * root[:1]).sum(1) * inverse_square
        root, vector = root[1:] - share[:, None] * root[:1], vector[1:] - share * vector[0]
    return jnp.stack(z), log_det


def cholesky(cov: Float[Array, "d d"]) -> Float[Array, "d d"]:
    """The lower triangular root; NaN unless `cov` is positive."""

    def column(rest: Array, index: Any) -> tuple[Array, Array]:
        found = jnp.where(
            jnp.arange(len(cov)) < index, 0, rest[index] / jnp.sqrt(rest[index, index])
        )
        return rest - jnp.outer(found, found), found

    return small_scan(column, cov, np.arange(len(cov)))[1].T


def inverse_root(cov: Float[Array, "d d"]) -> tuple[Float[Array, "d d"], Scalar]:
    """`L⁻¹` and `log det cov`, for the Cholesky factor `L`; NaN unless `cov` is positive."""

    def row(state: tuple[Array, Array], index: Any) -> tuple[Any, Any]:
        rest, inverse = state
        log_pivot, inverse_pivot = log_and_inverse(rest[index, index])
        share = (rest[index] * inverse_pivot)[:, None]
        state = rest - share * rest[index][None], inverse - share * inverse[index][None]
        return state, (inverse[index] * jnp.sqrt(inverse_pivot), log_pivot)

    _, (rows, logs) = small_scan(row, (cov, jnp.eye(len(cov))), np.arange(len(cov)))
    return rows, logs.sum()


def solve(matrix: Float[Array, "d d"], sides: Float[Array, "d r"]) -> Float[Array, "d r"]:
    """`matrix⁻¹ sides`, by Gauss-Jordan elimination with partial pivoting."""
    places = jnp.arange(len(matrix))

    def eliminate(rows: Array, index: Any) -> tuple[Array, None]:
        best = jnp.argmax(jnp.where(places < index, -1, jnp.abs(rows[:, index])))
        pivot = rows[best] * log_and_inverse(rows[best, index])[1]
        rows = jnp.where((places == best)[:, None], rows[index][None], rows)
        rows -= jnp.outer(rows[:, index], pivot)
        return jnp.where((places == index)[:, None], pivot[None], rows), None

    rows, _ = small_scan(eliminate, jnp.concatenate([matrix, sides], 1), np.arange(len(matrix)))
    return rows[:, len(matrix) :]


def rank(rows: Float[Array, "m d"], tolerance: float) -> Array:
    """By Gram-Schmidt, longest row first. A row counts above `tolerance` times the first."""

    def project(rest: Array, _: Any) -> tuple[Array, Scalar]:
        squares = (rest**2).sum(1)
        longest, square = rest[jnp.argmax(squares)], squares.max()
        shares = product(rest, longest) / jnp.where(square > 0, square, 1)
        return rest - jnp.outer(shares, longest), square

    _, squares = jax.lax.scan(project, rows, length=min(rows.shape))
    return (squares > tolerance**2 * squares[0]).sum()


def small_scan(advance: Callable[[Any, Any], Any], state: Any, items: Any) -> tuple[Any, Any]:
    """`lax.scan`, written out if it is short."""
    if (count := len(jax.tree.leaves(items)[0])) > _SMALL:
        return jax.lax.scan(advance, state, items)
    found = []
    for index in range(count):
        state, each = advance(state, jax.tree.map(itemgetter(index), items))
        found.append(each)
    return state, jax.tree.map(lambda *parts: jnp.stack(parts), *found)
