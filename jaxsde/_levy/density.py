"""The density of `J_h`, tabulated by Fourier inversion along a rotated contour.

    f(x) = (1/π) Re ∫ exp(iux) c(u)^h du

The grid is even in `g`, with `x = scale · sinh(sinh g)`: fine in the bulk, coarse far out.
Functions take `xp`, which is NumPy for known parameters, so that they are float64 whatever
JAX's setting, and jax.numpy for traced ones.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from .exponent import ANGLE, FIRST, STEP, log_characteristic

H_RANGE = (1e-5, 10.0)
SPACING, POINTS = 0.0125, 400
GRID = SPACING * np.arange(POINTS)
_INVERTED = 322  # grid points found by inversion; the rest follow the tail
_CENTRAL = 90  # of those, the ones with x below twice the scale
_NODES = np.arange(-705, 80)  # of the contour, in units of 1/scale
_STENCIL = np.arange(-3, 5)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL - 0.5, increasing=True))


class DensityTable(NamedTuple):
    nu: Any
    scale: Any
    log_values: Any


def density_table(xp: Any, nu: Any, h: Any) -> DensityTable:
    # A scale on the contour's own grid makes the inversion one constant matrix.
    shift = xp.ceil(-xp.log(xp.minimum(h, xp.sqrt(h / 50))) / STEP).astype(int)
    scale = xp.exp(-shift * STEP)
    log_modulus, phase = h * log_characteristic(xp, nu)[:, _NODES - FIRST + shift]
    sine, cosine = xp.exp(log_modulus) * xp.sin(phase), xp.exp(log_modulus) * xp.cos(phase)
    # Away from 0, subtracting 1 from c^h changes nothing but leaves far less to cancel.
    less_one = xp.expm1(log_modulus) * xp.cos(phase) - 2 * xp.sin(phase / 2) ** 2
    central, outer = xp.concatenate([cosine, sine]), xp.concatenate([less_one, sine])
    matrix = _inversion_matrix()
    values = xp.concatenate([matrix[:_CENTRAL] @ central, matrix[_CENTRAL:] @ outer]) / scale

    x = scale * np.sinh(np.sinh(GRID))
    rounding = np.abs(matrix[_CENTRAL:]) @ xp.abs(outer) / scale
    reliable = values[_CENTRAL:] > xp.maximum(1e-12 * rounding, 1e-14 * h / x[_CENTRAL:_INVERTED])
    last = _CENTRAL - 1 + xp.cumprod(reliable).sum()
    known = np.arange(POINTS) <= last
    log_values = xp.log(xp.where(known, xp.pad(values, (0, POINTS - _INVERTED)), 1))

    # Further out f(x) tends to h f₁(x); the gap goes on shrinking at the rate last seen.
    limit = xp.log(h) + _log_unit_density(xp, x, nu)
    gap, w = log_values - limit, xp.asarray(np.sinh(GRID))
    visible = (xp.abs(gap[last]) > 1e-7) & (gap[last - 1] * gap[last] > 0)
    ratio = xp.where(visible, gap[last - 1], 1) / xp.where(visible, gap[last], 1)
    rate = xp.clip(xp.log(ratio) / (w[last] - w[last - 1]), 0.4, 20)
    tail = limit + gap[last] * xp.exp(-rate * xp.maximum(w - w[last], 0))
    return DensityTable(nu, scale, xp.where(known, log_values, tail))


def log_density(xp: Any, table: DensityTable, x: Any) -> Any:
    return log_density_at(xp, table, xp.arcsinh(x / table.scale))


def log_density_at(xp: Any, table: DensityTable, w: Any) -> Any:
    """At `x = scale · sinh w`, by Lagrange's polynomial through eight points."""
    w = xp.where(w < 0, -w, w)
    top = float(np.sinh(GRID[-6]))
    position = xp.arcsinh(xp.minimum(w, top)) / SPACING
    cell = xp.clip(xp.nan_to_num(position).astype(int), 0, POINTS - 6)
    neighbours = table.log_values[np.abs(np.arange(POINTS - 5)[:, None] + _STENCIL[None])]
    level = neighbours[:, 3]
    coefficients = (neighbours - level[:, None]) @ _LAGRANGE.T
    offset, value = position - cell - 0.5, 0
    for power in reversed(range(len(_STENCIL))):
        value = value * offset + coefficients[:, power][cell]
    return level[cell] + value - (table.nu + 1) * xp.maximum(w - top, 0)


def _log_unit_density(xp: Any, x: Any, nu: Any) -> Any:
    from scipy.special import gammaln

    log_gamma = gammaln if xp is np else jax.scipy.special.gammaln
    constant = log_gamma((nu + 1) / 2) - log_gamma(nu / 2) - np.log(np.pi) / 2
    return constant - (nu + 1) / 2 * xp.log1p(x**2)


@cache
def _inversion_matrix() -> np.ndarray:
    """The trapezoid rule in log u, acting on the real and then the imaginary parts of `c^h`."""
    u = np.exp(_NODES * STEP + 1j * ANGLE)
    weights = np.exp(1j * np.outer(np.sinh(np.sinh(GRID[:_INVERTED])), u)) * u * STEP / np.pi
    matrix = np.concatenate([weights.real, -weights.imag], axis=1)
    return np.where(np.abs(matrix) < 1e-100, 0, matrix)  # subnormal numbers are slow
