"""How far a point is from a maximum, without a matrix the size of the parameters."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._objective.interface import Vector

_MOST_DIRECTIONS = 20
_PROBES = 8


def score_statistic(
    terms: Callable[[Vector], Float[Array, " n"]],
    theta: Vector,
    movable: Callable[[Vector], Bool[Array, " p"]],
) -> Float[Array, ""]:
    """Rao's `gᵀM⁻¹g`: the squared distance to the maximum of a sum, in standard errors.

    `g` is the sum of the terms' gradients, and `M` that of their outer products. The statistic is
    what a regression of ones on those gradients explains, so it is at most `n`, in any units.
    Conjugate gradients approach it from below. `movable` picks the parameters, given `g`.
    """
    values, pull = jax.vjp(terms, theta)
    ones = jnp.ones_like(values)
    # Transposing twice also serves coefficients that have only a reverse rule.
    (gradient,), push = jax.vjp(pull, ones)

    signs = jax.random.rademacher(jax.random.key(0), (_PROBES, len(values)), values.dtype)
    sizes = jnp.abs(jax.lax.map(pull, signs)[0]).mean(0)
    unit = jnp.where(movable(gradient), _ratio(jnp.ones_like(sizes), sizes), 0)

    def improve(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        residual, direction, previous = state
        slope = unit * pull(residual)[0]
        direction = slope + _ratio(slope @ slope, previous) * direction
        (change,) = push((unit * direction,))
        length = _ratio(change @ residual, change @ change)
        return residual - length * change, direction, slope @ slope

    start = ones, jnp.zeros_like(theta), jnp.zeros((), theta.dtype)
    fitted = 1 - jax.lax.fori_loop(0, min(len(theta), _MOST_DIRECTIONS), improve, start)[0]
    return jnp.where(jnp.isfinite(gradient).all(), fitted @ fitted, jnp.nan)


def _ratio(top: Array, bottom: Array) -> Array:
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1), 0)
