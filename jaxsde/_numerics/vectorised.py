"""The logarithm, sine and cosine in plain arithmetic, which a CPU does on several numbers at once.

In float64 XLA calls the C library for each number, which takes several times as long. `special`
gives them quicker derivatives. Their own must be right too, since JAX 0.10 drops a custom rule from
the values of a scan that it reverses.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

_ROOT_HALF = np.float64(0.5**0.5).view(np.int64)
_TWO_TO_52 = np.float64(2.0**52).view(np.int64)
# π in parts whose products with a whole number below a million are exact.
_PI = (3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21)


def horner(x: Array, coefficients: list[float]) -> Array:
    """`Σ coefficients[k] x^k`."""
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * x
    return total + coefficients[0]


def log_size(x: Array) -> Array:
    """`log |x|`, as `e log 2 + 2 atanh((m − 1)/(m + 1))` where `|x| = m 2^e` with `m` near 1."""
    x = jnp.abs(x)
    if x.dtype != np.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, np.int64)
    biased = lax.shift_right_logical(bits + ((1023 << 52) - _ROOT_HALF), np.int64(52))
    biased = lax.min(biased, np.int64(2046))
    m = x * lax.bitcast_convert_type((2047 - biased) << 52, np.float64) * 0.5
    e = lax.bitcast_convert_type(biased | _TWO_TO_52, np.float64) - (2.0**52 + 1023)
    s = (m - 1) / (m + 1)
    log = e * math.log(2) + s * horner(s * s, [2 / k for k in range(1, 21, 2)])
    return lax.select(x < np.inf, lax.select(x > 0, log, x - np.inf), x)


def waves(x: Array) -> tuple[Array, Array]:
    """The sine and the cosine, to within the rounding of 1 or of `x`, whichever is larger."""
    if x.dtype != np.float64:
        return jnp.sin(x), jnp.cos(x)
    nearest = lax.RoundingMethod.TO_NEAREST_EVEN
    turns = lax.round(x * (1 / math.pi), nearest)
    sign = 1 - 2 * jnp.abs(turns - 2 * lax.round(turns * 0.5, nearest))
    for part in _PI:
        x = x - turns * part
    x = lax.clamp(-2.0, x, 2.0)
    even, odd = ([(-1) ** k / math.factorial(2 * k + i) for k in range(11)] for i in (0, 1))
    return sign * x * horner(x * x, odd), sign * horner(x * x, even)
