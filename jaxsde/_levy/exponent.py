"""The logarithm of the characteristic function `c` of `J₁`, along a ray in the complex plane.

JAX has no Bessel K, so SciPy tabulates it once, as Chebyshev series in log ν that JAX can
differentiate. The table comes from Grosswald's (1976) form of the Student law,

    −log c(u) = ∫ log(1 + u²/v²) · 2/(π² v |H_(ν/2)(v)|²) dv,

with H the Hankel function. Unlike `log K` it keeps its relative accuracy as u → 0, where the
tails live, its phase is continuous, and nothing overflows.
"""

from functools import cache
from typing import Any

import numpy as np

NU_RANGE = (0.5, 50.0)
# The ray is u = exp(k·STEP + i·ANGLE). Past π/4, `c^h` would grow where the law is near normal.
ANGLE, STEP = np.pi / 8, 0.06
FIRST, LAST = -700, 280

_PANELS, _DEGREE = 8, 24
_EDGES = np.linspace(np.log(NU_RANGE[0]), np.log(NU_RANGE[1]), _PANELS + 1)
_HALF_WIDTH = 0.52 * (_EDGES[1] - _EDGES[0])  # panels overlap, so no ν is at a series' end


def log_characteristic(xp: Any, nu: Any) -> Any:
    """The real and imaginary parts of `log c` at every `k`; `xp` is NumPy or jax.numpy."""
    panel = (xp.log(nu) >= _EDGES[1:-1]).sum()
    x = (xp.log(nu) - _EDGES[0] - (panel + 0.5) * (_EDGES[1] - _EDGES[0])) / _HALF_WIDTH
    chebyshev = xp.cos(np.arange(_DEGREE) * xp.arccos(x))
    if xp is np:
        return _series(int(panel)) @ chebyshev
    return xp.asarray(np.stack([_series(each) for each in range(_PANELS)]))[panel] @ chebyshev


@cache
def _series(panel: int) -> np.ndarray:
    from scipy import special

    angles = np.pi * (np.arange(_DEGREE) + 0.5) / _DEGREE
    orders = np.exp(_EDGES[panel : panel + 2].mean() + _HALF_WIDTH * np.cos(angles)) / 2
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
    values = -np.ascontiguousarray(windows) @ np.ascontiguousarray(weights[::-1])
    transform = np.cos(np.outer(angles, np.arange(_DEGREE))) * 2 / _DEGREE
    transform[:, 0] /= 2
    return values @ transform
