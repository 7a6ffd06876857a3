"""The bias of the Cauchy scale estimate under Student-Lévy noise."""

import math

import numpy as np

from .._compiler.checks import check_between
from .exponent import ANGLE, FIRST, LAST, NU_RANGE, STEP, log_characteristic


def cauchy_scale_ratio(nu: float, h: float) -> float:
    """The limit of the Cauchy quasi-likelihood's σ over the true σ, at a step of `h` periods.

    The scale `s` fitted to `J_h` solves `E s²/(s² + J_h²) = ∫ s e^(−su) c(u)^h du = ½`, and the
    ratio is `s/h`. It is 1 at ν = 1, and tends to 1 as `h → 0`. ν runs from 0.5 to 50.
    """
    check_between("nu", nu, *NU_RANGE, closed=True)
    check_between("h", h, 0)
    # Beyond the table, log c(u) is −u + (ν − 1)/2 · log u + constant, to within ν²/u.
    u = np.exp(np.arange(FIRST, max(LAST + 1, math.log(200 / h) / STEP)) * STEP + 1j * ANGLE)
    real, imaginary = log_characteristic(np, np.float64(nu))
    edge, rest = u[LAST - FIRST], u[LAST - FIRST + 1 :]
    known = real + 1j * imaginary
    log_c = np.r_[known, known[-1] + edge - rest + (nu - 1) / 2 * np.log(rest / edge)]

    def excess(log_ratio: float) -> float:
        s = h * math.exp(log_ratio)
        return STEP * (s * u * np.exp(h * log_c - s * u)).real.sum() - 0.5

    # By bisection, since every two-step fit calls this and SciPy's solvers are slow to import.
    low, high = -20.0, 15.0
    while high - low > 1e-12:
        middle = (low + high) / 2
        low, high = (middle, high) if excess(middle) < 0 else (low, middle)
    return math.exp(low)
