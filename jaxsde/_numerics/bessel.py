"""The modified Bessel function I of real order, which JAX lacks."""

from functools import cache

import jax.numpy as jnp
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Array, Float
from numpy.polynomial import Polynomial

from .special import LOG_2PI, horner

_DEBYE_FROM = 25.0


def log_scaled_bessel_i(order: Float[Array, ""], x: Float[Array, ""]) -> Float[Array, ""]:
    """`log(e^−x I_order(x))` for `order > −1` and `x > 0`, differentiable in both."""
    large = order**2 + x**2 > _DEBYE_FROM**2
    near = _ascending_sum(order, jnp.where(large, 1, x))
    return jnp.where(large, _debye(order, jnp.where(large, x, _DEBYE_FROM)), near)


def _ascending_sum(order: Array, x: Array) -> Array:
    k = jnp.arange(45.0)
    return logsumexp((2 * k + order) * jnp.log(x / 2) - gammaln(k + 1) - gammaln(k + order + 1)) - x


def _debye(order: Array, x: Array) -> Array:
    """The uniform expansion (DLMF 10.41.3), in powers of `1/√(order² + x²)`."""
    radius = jnp.sqrt(order**2 + x**2)
    ratio = (order / radius) ** 2
    correction = sum(horner(ratio, u) / radius**k for k, u in enumerate(_debye_polynomials(), 1))
    excess = order**2 / (radius + x)
    exponent = excess - order * jnp.log1p((order + excess) / x)
    return exponent - (LOG_2PI + jnp.log(radius)) / 2 + jnp.log1p(correction)


@cache
def _debye_polynomials() -> list[list[float]]:
    """The coefficients of `U_k(p)/p^k` in powers of `p²`, by DLMF 10.41.9."""
    p, u, found = Polynomial([0, 1]), Polynomial([1]), []
    for k in range(1, 7):
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
        found.append(u.coef[k::2].tolist())
    return found
