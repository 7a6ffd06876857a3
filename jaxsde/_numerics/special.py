"""Elementary functions in forms that are accurate near their limits and quick to differentiate."""

import math
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import gammaln, ndtri
from jaxtyping import Array

from .arrays import namespace
from .vectorised import horner, log_size, waves

LOG_2PI = math.log(2 * math.pi)
_TAYLOR_RADIUS = 0.03
_STIRLING_FROM = 25.0


def generic_point(shape: tuple[int, ...]) -> np.ndarray:
    """Numbers between 0 and 1 with no special values, and no simple relation between them."""
    values = 0.6 + np.sin(np.arange(math.prod(shape)) ** 2 + 1.0) / 4
    return values.reshape(shape).astype(jnp.result_type(float))


def exp_remainder(x: Array, order: int) -> Array:
    """`(e^x − 1)/x` for order 1 and `(e^x − 1 − x)/x²` for order 2, smooth through zero."""
    xp = namespace(x)
    small = xp.abs(x) < _TAYLOR_RADIUS
    near, far = xp.where(small, x, 0), xp.where(small, 1, x)
    direct = xp.expm1(far) / far if order == 1 else (xp.expm1(far) / far - 1) / far
    return xp.where(small, _exp_taylor(near, order), direct)


def _exp_taylor(x: Array, order: int) -> Array:
    return horner(x, [1 / math.factorial(k + order) for k in range(7)])


@jax.custom_jvp
def box_cox(log_x: Array, lam: Array) -> Array:
    """`(x^λ − 1)/λ`, which is `log x` at λ = 0."""
    power = lam * log_x
    near = log_x * _exp_taylor(power, 1)
    return lax.select(jnp.abs(power) < _TAYLOR_RADIUS, near, (jnp.exp(power) - 1) * (1 / lam))


def _box_cox_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (log_x, lam), (d_log_x, d_lam) = primals, tangents
    power = lam * log_x
    parts = []
    if not isinstance(d_log_x, SymbolicZero):
        parts.append(jnp.exp(power) * d_log_x)
    if not isinstance(d_lam, SymbolicZero):
        parts.append(log_x**2 * (exp_remainder(power, 1) - exp_remainder(power, 2)) * d_lam)
    return box_cox(log_x, lam), sum(parts[1:], parts[0])


box_cox.defjvp(_box_cox_jvp, symbolic_zeros=True)


@jax.custom_jvp
def log_and_inverse(x: Array) -> tuple[Array, Array]:
    """`log |x|` and `1/x`, whose derivatives of any order need no further division."""
    inverse = 1 / x
    return -once(log_size(inverse), inverse), inverse


@log_and_inverse.defjvp
def _log_and_inverse_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    log, inverse = log_and_inverse(*primals)
    relative = tangents[0] * inverse
    return (log, inverse), (relative, -relative * inverse)


@jax.custom_jvp
def sine_and_cosine(x: Array) -> tuple[Array, Array]:
    """Each computed once, for derivatives of any order."""
    sine, cosine = waves(x)
    return once(sine, x), once(cosine, x)


@sine_and_cosine.defjvp
def _sine_and_cosine_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    sine, cosine = sine_and_cosine(*primals)
    return (sine, cosine), (cosine * tangents[0], -sine * tangents[0])


QUICK_WAVES = {"sin": lambda x: sine_and_cosine(x)[0], "cos": lambda x: sine_and_cosine(x)[1]}


def once(value: Array, source: Array) -> Array:
    """XLA computes a value anew for each use, but never repeats a division, even by a hidden 1."""
    return value / lax.select(source == source, jnp.ones_like(source), source)


def log_normal(x: Array, mean: Array, variance: Array) -> Array:
    return -((x - mean) ** 2 / variance + jnp.log(variance) + LOG_2PI) / 2


def normal_quantile(probability: Any) -> Array:
    """Of one probability."""
    xp = namespace(probability)
    if xp is np and 0 < probability < 1:
        return xp.asarray(NormalDist().inv_cdf(float(probability)))
    return xp.asarray(ndtri(probability))


def log_gamma_ratio(x: Array) -> Array:
    """`log(Γ(x + ½)/Γ(x))`, by Stirling's expansion where the two logarithms would cancel."""
    large = x > _STIRLING_FROM
    near, far = jnp.where(large, 1, x), jnp.where(large, x, _STIRLING_FROM)
    expansion = jnp.log(far) / 2 + horner(far**-2, [-1 / 8, 1 / 192, -1 / 640, 17 / 14336]) / far
    return jnp.where(large, expansion, gammaln(near + 0.5) - gammaln(near))
