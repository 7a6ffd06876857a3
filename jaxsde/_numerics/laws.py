"""The tails of the laws that test statistics follow."""

import math
from functools import cache
from typing import Any

import jax.scipy.special
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .arrays import namespace

_NODES, _SPACING = 400, 0.075
_HALVINGS = 50
_TABLE, _SMALLEST = 4000, 1e-9  # its points; and the tail below which a series would be rounding


def chi2_1_threshold(tail: Any) -> Float[Array, ""]:
    """The value that `χ²₁` passes with this probability."""
    if namespace(tail) is not np:
        return jax.scipy.special.ndtri(tail / 2) ** 2
    from scipy.special import ndtri

    return ndtri(tail / 2) ** 2


def weighted_chi2_tail(x: Any, weights: Float[Array, " k"]) -> Float[Array, ""]:
    """`P(Σ w_j Z_j² > x)` for independent standard normal `Z_j`, and weights that are at least 0.

    It is `∫ exp(K(s) − s x) ds / (2πi s)`, with `K` the cumulant generating function. The contour
    is a hyperbola through the saddle point, so that a far tail keeps its relative accuracy.
    """
    xp = namespace(x, weights)
    largest = weights.max()
    x, weights = xp.maximum(x, 0) / largest, weights / largest
    # The saddle point lies between the pole at 0 and the first branch point at 1/2.
    saddle, half = xp.full_like(x, 0.25), 0.125
    for _ in range(20):
        slope = (weights / (1 - 2 * weights * saddle)).sum() - x - 1 / saddle
        saddle, half = saddle - xp.sign(slope) * half, half / 2
    width = (2 * ((weights / (1 - 2 * weights * saddle)) ** 2).sum() + saddle**-2) ** -0.5
    u = _SPACING * (xp.arange(_NODES) + 0.5)
    s = saddle + width * (1j * xp.sinh(u) + (xp.cosh(u) - 1) / 2)
    ds = width * (1j * xp.cosh(u) + xp.sinh(u) / 2)
    exponent = -xp.log(1 - 2 * weights[:, None] * s[None]).sum(0) / 2 - s * x
    tail = (xp.exp(exponent) * ds / s).imag.sum() * _SPACING / np.pi
    return xp.where(x == 0, 1, xp.clip(tail, 0, 1))


def bridge_tail(radius: ArrayLike, dimension: int) -> Float[Array, ""]:
    """The chance that a Brownian bridge in so many dimensions strays further from 0 than this."""
    xp, (radii, logs) = namespace(radius), _bridge_table(dimension)
    far = xp.maximum(radius, radii[-1])
    # Beyond the table, the tail is in proportion to `r^(d − 1) exp(−2r²)`.
    beyond = (dimension - 1) * xp.log(far / radii[-1]) - 2 * (far**2 - radii[-1] ** 2)
    return xp.exp(xp.interp(radius, radii, logs) + beyond)


@cache
def _bridge_table(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Radii, and the logarithm of the tail at each, by the series of Kiefer (1959)."""
    from scipy.special import jv

    order, reach = dimension / 2 - 1, math.sqrt(dimension) / 2 + 4
    grid = np.arange(max(order, 0) + 0.25, reach * (math.sqrt(dimension) + 10), 0.5)
    low = grid[:-1][np.diff(np.sign(jv(order, grid))) != 0]
    zeros, half, sign = low + 0.25, 0.125, np.sign(jv(order, low))
    for _ in range(_HALVINGS):
        zeros, half = zeros + half * sign * np.sign(jv(order, zeros)), half / 2
    radii = np.linspace(0.1, reach, _TABLE)[:, None]
    terms = 2 * order * np.log(zeros) - 2 * np.log(np.abs(jv(order + 1, zeros)))
    scale = math.log(4) - math.lgamma(order + 1) - (order + 1) * np.log(2 * radii**2)
    tails = 1 - np.exp(scale + terms - zeros**2 / (2 * radii**2)).sum(1)
    return radii[tails > _SMALLEST, 0], np.log(tails[tails > _SMALLEST])
