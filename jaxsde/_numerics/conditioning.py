"""Conditioning a normal law on linear readings, one at a time and in Joseph's positive form."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from .matrices import product, small_scan
from .special import log_and_inverse


class Normal(NamedTuple):
    """Its covariance is `cov + D Dᵀ`. The diffuse root `D` may be vast, and so is kept apart."""

    mean: Float[Array, " k"]
    cov: Float[Array, "k k"]
    diffuse_root: Float[Array, "k k"] | None = None


class Conditioned(NamedTuple):
    law: Normal
    residuals: Float[Array, " m"]  # of each reading, given those before it
    variances: Float[Array, " m"]


def condition(
    law: Normal, slope: Float[Array, "m k"], noise: Array, innovation: Float[Array, " m"]
) -> Conditioned:
    """Given that `slope · (x − mean)`, plus an error, equals `innovation`.

    `noise` is the error's covariance or its variances, and may be singular.
    """
    if noise.ndim == 2:
        mixing, noise = unit_triangular(noise)
        slope, innovation = _unmixed(mixing, slope), _unmixed(mixing, innovation[:, None])[:, 0]

    def read(moved: Normal, row: Any) -> tuple[Normal, Any]:
        (move, cov, root), (weights, own, value) = moved, row
        link = total = product(cov, weights)
        variance = _dot(weights, link) + own
        if root is not None:
            reach = product(root.T, weights)
            total, variance = link + product(root, reach), variance + _dot(reach, reach)
        gain, residual = total * _inverse_or_zero(variance), value - _dot(weights, move)
        half = cov - jnp.outer(gain, link)
        cov = half - jnp.outer(product(half, weights) - own * gain, gain)
        root = None if root is None else root - jnp.outer(gain, reach)
        return Normal(move + gain * residual, symmetric(cov), root), (residual, variance)

    start, rows = law._replace(mean=jnp.zeros_like(law.mean)), (slope, noise, innovation)
    moved, found = small_scan(read, start, rows)
    return Conditioned(moved._replace(mean=law.mean + moved.mean), *found)


def unit_triangular(cov: Float[Array, "m m"]) -> tuple[Float[Array, "m m"], Float[Array, " m"]]:
    """`L` and `d` with `cov = L diag(d) Lᵀ`, also where it is singular."""
    columns, pivots, least = [], [], 8 * jnp.finfo(cov.dtype).eps * cov.diagonal()
    for index, axis in enumerate(jnp.eye(len(cov))):
        pivots.append(jnp.where(cov[index, index] <= least[index], 0, cov[index, index]))
        below = jnp.arange(len(cov)) > index
        columns.append(jnp.where(below, cov[index] * _inverse_or_zero(pivots[-1]), axis))
        cov = cov - pivots[-1] * jnp.outer(columns[-1], columns[-1])
    return jnp.stack(columns, 1), jnp.stack(pivots)


def root_of(cov: Float[Array, "m m"]) -> Float[Array, "m m"]:
    """A lower triangular root, also of a singular covariance."""
    mixing, variances = unit_triangular(cov)
    return mixing * root_or_zero(variances)[None]


def root_or_zero(x: Array) -> Array:
    """The square root, with a finite slope at zero."""
    return jnp.where(x <= 0, 0, jnp.sqrt(jnp.where(x <= 0, 1, x)))


def symmetric(matrix: Array) -> Array:
    return matrix if len(matrix) == 1 else (matrix + matrix.T) / 2


def _unmixed(mixing: Array, rows: Array) -> Array:
    for index in range(len(mixing) - 1):
        rows = rows - jnp.outer(mixing[:, index].at[index].set(0), rows[index])
    return rows


def _dot(left: Array, right: Array) -> Array:
    return product(left[None], right)[0]


def _inverse_or_zero(x: Array) -> Array:
    return log_and_inverse(jnp.where(x == 0, jnp.inf, x))[1]
