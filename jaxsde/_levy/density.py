"""The density of `J_h`, tabulated by Fourier inversion along a rotated contour.

    f(x) = (1/π) Re ∫ exp(iux) c(u)^h du

In the bulk the contour is a ray from 0. Its terms are of the size of the peak, so in the tail they
would cancel to rounding error. There the contour first climbs the imaginary axis, where the terms
are of the size of `f(x)` itself, and the ray starts from the top.

The grid is even in `g`, with `x = scale · sinh(sinh g)`: fine in the bulk, coarse far out.
Functions take `xp`, which is NumPy for known parameters, so that they are float64 whatever
JAX's setting, and jax.numpy for traced ones.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .exponent import (
    ANGLE,
    AXIS,
    AXIS_WEIGHTS,
    FIRST,
    STEP,
    TURN,
    log_characteristic,
    log_characteristic_raised,
)

H_RANGE = (1e-5, 10.0)
SPACING, POINTS = 0.0125, 400
GRID = SPACING * np.arange(POINTS)
_ON_RAY = 322  # grid points that a ray's nodes resolve; beyond them its share is nil
_BULK = 1e-6  # the share of the peak density at which the tail begins
_NODES = np.arange(-705, 80)  # of a ray, in units of 1/scale
_STENCIL = np.arange(-3, 5)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL - 0.5, increasing=True))


class DensityTable(NamedTuple):
    nu: Any
    scale: Any
    log_values: Any


def density_table(xp: Any, nu: Any, h: Any) -> DensityTable:
    # A scale on the ray's own grid makes the inversion one constant matrix.
    shift = xp.ceil(-xp.log(xp.minimum(h, xp.sqrt(h / 50))) / STEP).astype(int)
    scale = xp.exp(-shift * STEP)
    x, nodes = scale * np.sinh(np.sinh(GRID)), _NODES - FIRST + shift

    def along_ray(real: Any, imaginary: Any) -> Any:
        values = _inversion_matrix() @ xp.concatenate([real, imaginary]) / scale
        return xp.pad(values, (0, POINTS - _ON_RAY))

    log_modulus, phase = h * log_characteristic(xp, nu)[:, nodes]
    bulk = along_ray(xp.exp(log_modulus) * xp.cos(phase), xp.exp(log_modulus) * xp.sin(phase))

    on_axis, on_ray = log_characteristic_raised(xp, nu)
    power = -(nu + 1) / 2 * xp.log1p(x**2)  # taken out of the tail, which would underflow
    log_modulus, log_phase = h * on_axis[0], xp.log(h) + on_axis[1]
    exponents = (log_modulus + log_phase)[None] - nu * AXIS[None] * x[:, None]
    sine_ratio = xp.sinc(xp.maximum(xp.exp(log_phase), 1e-9) / np.pi)
    tail = xp.exp(exponents - power[:, None]) @ (nu * AXIS_WEIGHTS * sine_ratio) / np.pi
    # Away from 0, subtracting 1 from c^h changes nothing but leaves far less to cancel.
    log_modulus, phase = h * on_ray[:, nodes]
    less_one = xp.expm1(log_modulus) * xp.cos(phase) - 2 * xp.sin(phase / 2) ** 2
    tail += xp.exp(-nu * TURN * x - power) * along_ray(
        less_one, xp.exp(log_modulus) * xp.sin(phase)
    )

    in_bulk = bulk > _BULK * bulk[0]
    log_values = xp.log(xp.where(in_bulk, bulk, tail)) + xp.where(in_bulk, 0, power)
    return DensityTable(nu, scale, log_values)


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


@cache
def _inversion_matrix() -> np.ndarray:
    """The trapezoid rule in log u, acting on the real and then the imaginary parts of `c^h`."""
    u = np.exp(_NODES * STEP + 1j * ANGLE)
    weights = np.exp(1j * np.outer(np.sinh(np.sinh(GRID[:_ON_RAY])), u)) * u * STEP / np.pi
    matrix = np.concatenate([weights.real, -weights.imag], axis=1)
    return np.where(np.abs(matrix) < 1e-100, 0, matrix)  # subnormal numbers are slow
