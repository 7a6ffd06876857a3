"""The logarithm of the characteristic function `c` of `J₁`, along two complex contours.

JAX has no Bessel K, so SciPy tabulates it once, as Chebyshev series in log ν that JAX can
differentiate. The table comes from Grosswald's (1976) form of the Student law,

    −log c(u) = ∫ log(1 + u²/v²) · 2/(π² v |H_(ν/2)(v)|²) dv,

with H the Hankel function. Unlike `log K` it keeps its relative accuracy as u → 0, its
phase is continuous, and nothing overflows.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

NU_RANGE = (0.5, 50.0)
# The ray is u = exp(k·STEP + i·ANGLE). Past π/4, `c^h` would grow where the law is near normal.
ANGLE, STEP = np.pi / 8, 0.06
FIRST, LAST = -700, 280
# The raised contour has the nodes u = iν·AXIS, and then the same ray from u = iν·TURN.
TURN = 0.4
_GROWTH = np.exp(0.1 * np.arange(-940, 37))
AXIS, AXIS_WEIGHTS = -TURN * np.expm1(-_GROWTH), 0.1 * TURN * _GROWTH * np.exp(-_GROWTH)

_PANELS, _DEGREE = 8, 24
_EDGES = np.linspace(np.log(NU_RANGE[0]), np.log(NU_RANGE[1]), _PANELS + 1)
_HALF_WIDTH = 0.52 * (_EDGES[1] - _EDGES[0])  # panels overlap, so no ν is at a series' end


def log_characteristic(xp: Any, nu: Any) -> Any:
    """The real and imaginary parts of `log c` at every `k`; `xp` is NumPy or jax.numpy."""
    return _interpolated(xp, _on_ray, nu)


def log_characteristic_raised(xp: Any, nu: Any) -> tuple[Any, Any]:
    """On the axis, `log |c|` and `log(−arg c)`; on the raised ray, the two parts of `log c`."""
    return _interpolated(xp, _on_axis, nu), _interpolated(xp, _on_raised_ray, nu)


def _interpolated(xp: Any, function: Callable[[np.ndarray], np.ndarray], nu: Any) -> Any:
    panel = (xp.log(nu) >= _EDGES[1:-1]).sum()
    x = (xp.log(nu) - _EDGES[0] - (panel + 0.5) * (_EDGES[1] - _EDGES[0])) / _HALF_WIDTH
    chebyshev = xp.cos(np.arange(_DEGREE) * xp.arccos(x))
    if xp is np:
        return _series(function, int(panel)) @ chebyshev
    every = np.stack([_series(function, each) for each in range(_PANELS)])
    return xp.asarray(every)[panel] @ chebyshev


@cache
def _series(function: Callable[[np.ndarray], np.ndarray], panel: int) -> np.ndarray:
    """The Chebyshev coefficients of a function of the orders ν/2, which are its last axis."""
    angles = np.pi * (np.arange(_DEGREE) + 0.5) / _DEGREE
    orders = np.exp(_EDGES[panel : panel + 2].mean() + _HALF_WIDTH * np.cos(angles)) / 2
    transform = np.cos(np.outer(angles, np.arange(_DEGREE))) * 2 / _DEGREE
    transform[:, 0] /= 2
    return function(orders) @ transform


def _on_ray(orders: np.ndarray) -> np.ndarray:
    from scipy import special

    half_steps = np.arange(-4000, 1700)
    v = np.exp(half_steps * STEP / 2)[:, None]
    level = np.minimum(v, 1e8)  # from here on, v |H|² is constant to rounding
    with np.errstate(all="ignore"):
        squares = np.abs(special.hankel1e(orders[None], level)) ** 2
        weights = np.nan_to_num(STEP * v / (np.pi**2 * level * squares))

    lags = np.arange(2 * FIRST - half_steps[-1], 2 * LAST - half_steps[0] + 1)
    kernel = special.log1p(np.exp(lags * STEP + 2j * ANGLE))
    parts = np.stack([kernel.real, kernel.imag])
    windows = np.lib.stride_tricks.sliding_window_view(parts, len(v), axis=1)[:, ::2]
    return -np.ascontiguousarray(windows) @ np.ascontiguousarray(weights[::-1])


def _on_axis(orders: np.ndarray) -> np.ndarray:
    """From `c(iv) = −π (v/2)^a (Y_a(v) + i J_a(v))/Γ(a)`, with `a = ν/2`."""
    from scipy import special

    v = 2 * np.outer(AXIS, orders)
    log_front = np.log(np.pi) + orders * np.log(v / 2) - special.gammaln(orders)
    leading = 2 * log_front - np.log(np.pi * orders)  # of the phase, where Y would overflow
    with np.errstate(all="ignore"):
        j, y = special.jv(orders, v), special.yv(orders, v)
        direct = log_front + np.log(np.hypot(j, y)), np.log(np.arctan2(j, -y))
    return np.where(leading > -600, direct, [0 * leading, leading])


def _on_raised_ray(orders: np.ndarray) -> np.ndarray:
    """From `c(u) = 2 (u/2)^a K_a(u)/Γ(a)`."""
    from scipy import special

    u = np.exp(np.arange(FIRST, LAST + 1) * STEP + 1j * ANGLE)[:, None] + 2j * TURN * orders
    scaled = 2 * (u / 2) ** orders * special.kve(orders, u) / special.gamma(orders)
    # At the ray's start the phase of `c` is near 0, which settles the number of turns.
    phase = np.unwrap(np.angle(scaled), axis=0) - u.imag
    phase -= 2 * np.pi * np.round(phase[0] / (2 * np.pi))
    return np.stack([np.log(np.abs(scaled)) - u.real, phase])
