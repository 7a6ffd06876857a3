"""Small matrices, in forms that vectorise over increments."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .special import log_and_inverse

Scalar = Float[Array, ""]
# Up to this size, arithmetic that is written out beats a call to LAPACK or BLAS.
_SMALL = 3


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
    if len(cov) > _SMALL:
        return jnp.linalg.cholesky(cov)
    columns = []
    for index in range(len(cov)):
        columns.append(
            jnp.where(np.arange(len(cov)) < index, 0, cov[index] / jnp.sqrt(cov[index, index]))
        )
        cov = cov - jnp.outer(columns[-1], columns[-1])
    return jnp.stack(columns, 1)


def inverse_root(cov: Float[Array, "d d"]) -> tuple[Float[Array, "d d"], Scalar]:
    """`L⁻¹` and `log det cov`, for the Cholesky factor `L`; NaN unless `cov` is positive."""
    size = len(cov)
    if size > _SMALL:
        root = jnp.linalg.cholesky(cov)
        inverse = jax.scipy.linalg.solve_triangular(root, jnp.eye(size), lower=True)
        return inverse, 2 * jnp.log(root.diagonal()).sum()
    rows, log_det, rest = [], jnp.zeros(()), jnp.eye(size)
    for _ in range(size):
        log_pivot, inverse_pivot = log_and_inverse(cov[0, 0])
        rows.append(rest[0] * jnp.sqrt(inverse_pivot))
        log_det += log_pivot
        share = cov[1:, :1] * inverse_pivot
        cov, rest = cov[1:, 1:] - share * cov[:1, 1:], rest[1:] - share * rest[:1]
    return jnp.stack(rows), log_det
