"""The least λ at which the outliers that pass for ordinary moves do no harm."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._compiler.hosted import xp
from .._compiler.loops import at_once
from .._data.increments import Increments
from .._data.pieces import row_by_row
from .._filters.stepper import Stepper
from .._model.sde import Scalar
from .._objective.interface import Vector
from .._objective.problem import Problem
from .leak import each_alone, has_outliers, leak

LADDER = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1.0])
_HARMLESS = 0.35  # standard errors, at which a 95% interval covers 93.6%
_WINDOW, _CLUSTERED = 25, 5.0
_FEW_ZEROS = 0.01


def enough_lam(problem: Problem, theta: Vector, lam: Scalar) -> Scalar:
    """`lam`, or more if its fit `theta` is still biased by outliers.

    A comparison of fits cannot see this bias, which they all share. A larger λ is no cure where
    the volatility clusters, and risks a collapse where many increments are zero.
    """
    rows = problem.rows
    z = _residuals(rows, problem.stepper, problem.params(theta))
    ladder = LADDER.astype(z.dtype)

    def needed(pair: tuple[Array, Array]) -> Scalar:
        every, z = pair
        count = (~xp.isnan(z)).sum(dtype=z.dtype)
        harm = at_once(lambda lam: leak(xp, z, lam), ladder) * xp.sqrt(count / _variance(ladder))
        least = xp.where(harm < _HARMLESS, ladder, ladder[-1]).min()
        return xp.where(has_outliers(xp, every) & ~_clusters(z, count), least, 0)

    zeros = (rows.valid & ~rows.moving).sum(dtype=z.dtype)
    rounded = zeros > _FEW_ZEROS * rows.valid.sum(dtype=z.dtype)
    return xp.where(
        rounded, lam, xp.maximum(lam, at_once(needed, (z.T, each_alone(xp, z.T))).max())
    )


@row_by_row
def _residuals(rows: Increments, stepper: Stepper, params: PyTree) -> Array:
    return stepper.map(lambda step: jnp.where(step.known, step.z, jnp.nan).ravel(), params, rows)


def _variance(lam: np.ndarray) -> np.ndarray:
    """Of one normal residual's share in Hölder's estimate of the log variance."""
    once, twice = 1 + lam, 1 + 2 * lam
    return once**5 / twice**0.5 * (3 / twice**2 - 2 / (once * twice) + 1 / once**2)


def _clusters(z: Array, count: Scalar) -> Array:
    """Whether a residual's size follows the sum of earlier ones, its neighbour's apart."""
    known, sizes = ~xp.isnan(z), xp.minimum(xp.abs(xp.nan_to_num(z)), 3)
    sizes = xp.where(known, sizes - sizes.sum() / count, 0)
    totals = xp.cumsum(xp.pad(sizes, (_WINDOW + 2, 0)))
    earlier = totals[_WINDOW:-2] - totals[: -_WINDOW - 2]
    return sizes @ earlier > _CLUSTERED * (sizes @ sizes) * xp.sqrt(_WINDOW / count)
