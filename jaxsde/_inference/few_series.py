"""Intervals and tests for what is learned from only so many series."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betainc, gammainc, ndtri
from jaxtyping import Array, Float

from .._compiler.checks import is_concrete

Vector = Float[Array, " p"]
_HALVINGS, _LOG_REACH = 50, 30.0


def student_quantile(degrees: Any, level: Any) -> Any:
    """The half-width of a central interval, which for infinite `degrees` is the normal one."""
    if is_concrete(degrees, level):
        from scipy.stats import t

        return t.ppf((1 + np.asarray(level)) / 2, np.asarray(degrees)).astype(degrees.dtype)
    some = jnp.where(jnp.isinf(degrees), 1, degrees)
    square = _inverse(lambda x: 1 - betainc(some / 2, 0.5, some / (some + x)), level, some)
    return jnp.where(jnp.isinf(degrees), ndtri((1 + level) / 2), jnp.sqrt(square))


def limits_among(
    theta: Vector, stderr: Vector, degrees: Vector, is_spread: np.ndarray, level: Any
) -> tuple[Vector, Vector]:
    """Student's intervals; and for a spread, one that is lopsided as that of a variance is.

    With equal series, `sd² + w` is a multiple of χ², where `w` is one series' own uncertainty. The
    standard error gives that multiple.
    """
    xp: Any = np if is_concrete(theta, stderr, degrees, level) else jnp
    theta, stderr, degrees = map(xp.asarray, (theta, stderr, degrees))
    margin = student_quantile(degrees, level) * stderr
    if not is_spread.any():
        return theta - margin, theta + margin
    spreads, some = np.broadcast_to(is_spread, theta.shape), xp.where(xp.isinf(degrees), 1, degrees)
    is_known = spreads & xp.isfinite(stderr) & (stderr > 0)
    total = xp.where(is_known, stderr, 0) * theta * xp.sqrt(2 * (some + 1))

    def end(share: Any) -> Vector:
        square = theta**2 + total * ((some + 1) / _chi2_quantile(some, share) - 1)
        return xp.where(is_known & (square > 0), xp.sqrt(xp.where(square > 0, square, 1)), 0)

    lower, upper = end((1 + level) / 2), xp.maximum(end((1 - level) / 2), theta + margin)
    return (
        xp.where(spreads & (stderr > 0), lower, theta - margin),
        xp.where(spreads, upper, theta + margin),
    )


def hotelling_pvalue(statistic: Array, count: int, degrees: Array) -> Array:
    """Of Wald's statistic for `count` restrictions, whose covariance has finite `degrees`."""
    degrees = jnp.where(jnp.isinf(degrees), count, degrees)
    rest = degrees - count + 1
    found = betainc(jnp.maximum(rest, 1e-3) / 2, count / 2, degrees / (degrees + statistic))
    return jnp.where(rest > 0, found, 1)


def _chi2_quantile(degrees: Any, share: Any) -> Any:
    if is_concrete(degrees, share):
        from scipy.stats import chi2

        return chi2.ppf(share, degrees).astype(degrees.dtype)
    return _inverse(lambda x: gammainc(degrees / 2, x / 2), share, degrees)


def _inverse(rising: Callable[[Array], Array], height: Any, like: Array) -> Array:
    """Of a distribution function, by bisection: JAX has no such quantiles."""

    def halve(turn: Array, middle: Array) -> Array:
        step = _LOG_REACH * 0.5 ** (turn + 1).astype(like.dtype)
        return middle + jnp.where(rising(jnp.exp(middle)) < height, step, -step)

    return jnp.exp(jax.lax.fori_loop(0, _HALVINGS, halve, jnp.zeros_like(like)))
