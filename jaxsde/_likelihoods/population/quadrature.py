"""Gauss-Hermite quadrature, centred and scaled for each series (Liu and Pierce, 1994)."""

from collections.abc import Callable
from itertools import product as combinations
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._compiler.hosted import stop_gradient
from ..._numerics.matrices import inverse_root, product
from .law import Law

Points = Float[Array, "series m"]
# The log-likelihood of each series at its own point, with its gradient and Hessian.
Expand = Callable[[Points], list[Array]]

_MOST_STEPS = 50
_CLOSE = 1e-4  # squared standard deviations, before a last step that is not checked
_LONGEST_LOG_STEP = 1.5


class Quadratic(NamedTuple):
    """A series' log-likelihood, to second order about `point`."""

    point: Array
    gradient: Array
    information: Array


class Nodes(NamedTuple):
    """A sum of `exp(log_weights)` times a function at `points` is its mean under the law."""

    points: Float[Array, "series q m"]
    log_weights: Float[Array, "series q"]


def adapted_nodes(law: Law, near: Quadratic, count: int) -> Nodes:
    """Those of the normal law that the quadratics and the effects' law give each series.

    They move with the law, and not with the data. That keeps the derivatives of long series exact.
    """
    x, weights = np.polynomial.hermite_e.hermegauss(count)
    size, dtype = law.loading.shape[1], law.centre.dtype
    grid: Any = np.array(list(combinations(x, repeat=size)), dtype)
    logs = np.log(list(combinations(weights / weights.sum(), repeat=size))).sum(1)
    logs = (logs + (grid**2).sum(1) / 2).astype(dtype)

    def of_series(centre: Array, near: Quadratic) -> Nodes:
        mode, root, log_det = _normal(law.loading, centre, near)
        shocks = mode[None] + product(grid, root)
        points = centre[None] + product(shocks, law.loading.T)
        return Nodes(points, logs - ((shocks**2).sum(1) + log_det) / 2)

    return jax.vmap(of_series)(law.centre, near)


def at_modes(expand: Expand, law: Law, is_log: np.ndarray, is_quadratic: bool) -> Quadratic:
    """The quadratics at each series' mode, by Newton's method with halving, for all at once."""
    law = stop_gradient(law)
    count, size = len(law.centre), law.loading.shape[1]

    def evaluated(shocks: Array) -> tuple[Array, Quadratic]:
        points = law.centre + product(shocks, law.loading.T)
        value, gradient, hessian = expand(points)
        value = value - (shocks**2).sum(1) / 2 + 0 * hessian.sum((1, 2))
        information = jax.vmap(_concave, (None, 0))(law.loading, -hessian)
        return value, Quadratic(points, gradient, information)

    def newton(centre: Array, shock: Array, near: Quadratic) -> tuple[Array, Array]:
        step = _normal(law.loading, centre, near)[0] - shock
        move = product(law.loading, step)
        longest = jnp.where(is_log, jnp.abs(move), 0).max() / _LONGEST_LOG_STEP
        distance = (step**2).sum() + (move * product(near.information, move)).sum()
        return step / jnp.maximum(longest, 1), distance

    def advance(state: Any) -> Any:
        turn, old, step, _ = state
        new = old[0] + step, *evaluated(old[0] + step)
        better = (new[1] >= old[1]) | (turn == 0)
        best = jax.vmap(lambda x, *both: jax.tree.map(lambda a, b: jnp.where(x, a, b), *both))(
            better, new, old
        )
        proposal, distance = jax.vmap(newton)(law.centre, best[0], best[2])
        shorter = jnp.where(better[:, None], proposal, step / 2)
        is_moving = (shorter**2).sum(1) > _CLOSE**2 * (proposal**2).sum(1)
        return turn + 1, best, shorter, ((distance > _CLOSE) & is_moving).any()

    zero = jnp.zeros((count, size))
    if is_quadratic:
        return evaluated(zero)[1]
    square = jnp.zeros((*law.centre.shape, law.centre.shape[1]))
    blank = zero, zero[:, 0], Quadratic(law.centre, law.centre, square)
    state = jnp.int32(0), blank, zero, jnp.array(True)
    return jax.lax.while_loop(lambda x: x[3] & (x[0] < _MOST_STEPS), advance, state)[1][2]


def _normal(loading: Array, centre: Array, near: Quadratic) -> tuple[Array, Array, Array]:
    """The shocks' mode, a root `R` of their covariance `RᵀR`, and `log det` of its inverse."""
    slope = near.gradient + product(near.information, near.point - centre)
    root, log_det = inverse_root(_precision(loading, near.information))
    return product(root.T, product(root, product(loading.T, slope))), root, log_det


def _precision(loading: Array, information: Array) -> Array:
    return jnp.eye(loading.shape[1]) + product(loading.T, product(information, loading))


def _concave(loading: Array, information: Array) -> Array:
    """Where a log-likelihood bends upward so much as to flatten the law, its diagonal's size."""
    is_sound = jnp.isfinite(inverse_root(_precision(loading, 2 * information))[0]).all()
    return jnp.where(is_sound, information, jnp.diag(jnp.abs(information.diagonal())))
