"""How the model's own law of a step differs from the normal one of its scheme.

With the generator `L` and `A = ∂b/∂y`, to second order a step has the mean `b h + L b h²/2` and the
covariance `S h + (A S + S Aᵀ + L S) h²/2`. Each correction is damped as it is in a linear model of
one state, for which the result is exact at any step.
"""

from typing import Any, NamedTuple

from jaxtyping import Array, Float

from .._numerics.arrays import namespace
from .._numerics.special import exp_remainder
from .surroundings import derivatives, finite

Rows = Float[Array, "d n"]
Matrices = Float[Array, "d d n"]


class StepErrors(NamedTuple):
    """The model's mean less the scheme's, in standard deviations; and its variance's excess."""

    mean: Rows
    variance: Rows


def step_errors(
    drifts: Any, roots: Any, reach: Rows, h: Array, own_mean: Rows, whiten: Matrices
) -> tuple[StepErrors, Rows]:
    """The errors, and the skewness, of the residuals `whiten (ΔY − own_mean)`.

    Args:
        drifts: At the points of the `stencil`; so are the `roots` of `S`, as matrices.
    """
    xp, roots = namespace(drifts), roots[: -len(reach) - 1]
    # NumPy's `einsum` makes no large temporary array, as a product and a sum would.
    noises = xp.einsum("pirn,pjrn->pijn", roots, roots)
    b, s = (derivatives(x, reach, h, drifts[0], noises[0]) for x in (drifts, noises))
    carried = xp.einsum("kin,kjn->ijn", b.slopes, s.value)
    x = xp.minimum(xp.trace(b.slopes) / len(reach) * h, 5)
    once, twice = (exp_remainder(k * x, 2)[None] * h[None] ** 2 for k in (1, 2))
    mean = b.value * h[None] + b.generated * once
    cov = s.value * h[None, None] + (carried + carried.swapaxes(0, 1) + s.generated) * twice[None]

    def quadratic(matrices: Matrices) -> Rows:
        return xp.einsum("kin,kjn,ijn->kn", whiten, whiten, matrices)

    errors = StepErrors(xp.einsum("kin,in->kn", whiten, mean - own_mean), quadratic(cov) - 1)
    # The third cumulant of `w·ΔY` is `3h²/2` times the slope of `wᵀS w` along `S w`, at short
    # steps. At long ones it settles, as that of CIR does.
    third = ((h * exp_remainder(x, 1)) ** 2 * (0.5 + xp.exp(x)))[None]
    along = xp.einsum("kin,jin->jkn", whiten, s.value)
    return errors, third * sum(w * quadratic(m) for w, m in zip(along, s.slopes, strict=True))


def unskewed(z: Rows, skewness: Rows) -> Rows:
    """Wilson and Hilferty's normal score of a gamma variable, continued to the whole line."""
    xp = namespace(z)
    skewness = xp.clip(finite(skewness), -2, 2)
    root = xp.cbrt(1 + skewness * z / 2)
    return z * (3 / (root**2 + root + 1)) + skewness / 6
