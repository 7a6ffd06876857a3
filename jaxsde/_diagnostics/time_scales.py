"""The step and the span, beside the time that the drift takes to act."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from .._estimation.result import Estimate
from .._model.increments import Increments, masked_mean
from .._model.path import Path
from .._model.sde import SCHEME_NAMES, SDE, Scalar
from .._steps.dynamics import Dynamics

# A series may also approach its level from one side without reaching it, but not this slowly.
_TOO_FEW_TO_SETTLE = 2.0


def scheme_of(model: SDE, path: Path, fit: Estimate) -> str:
    """The law by which the residuals were made; "exact" if no step is too long for it."""
    if model.scheme != "moments":
        return model.scheme if fit.scheme in SCHEME_NAMES else fit.scheme
    y, x = jax.tree.map(lambda column: column[0], (path.y, path.covariates))
    return "exact" if Dynamics(model, fit.layout.unpack(fit.theta), y, x).is_affine else "moments"


def time_scales(
    model: SDE, rows: Increments, fit: Estimate
) -> tuple[Scalar, Scalar, Bool[Array, ""]]:
    """The `coarseness`, `reversions` and `trends` of `Diagnostics`."""

    def slopes_and_drifts(theta: Array) -> tuple[Array, Array, Array]:
        def of_row(row: Increments) -> tuple[Scalar, Scalar, Scalar]:
            def drift(y: Array) -> Array:
                params = fit.layout.unpack(theta)
                return model.coefficients(row.t, y, params, row.covariates)[0]

            slopes = jnp.atleast_2d(jax.jacfwd(drift)(row.y))
            slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)
            # The trace of the square sees a rotation, and does not depend on the states' units.
            square = jnp.abs((slopes * slopes.T).sum()) / len(slopes)
            return slopes.diagonal().mean(), square, drift(row.y).sum()

        return jax.vmap(of_row)(rows)

    direction = np.zeros(len(fit.theta), fit.theta.dtype)
    direction[fit.layout.free] = np.sqrt(fit.layout.free + 2)
    (slopes, squares, drifts), (changes, _, pushes) = jax.jvp(
        slopes_and_drifts, (fit.theta,), (direction,)
    )
    reversions, estimated = -jnp.where(rows.valid, slopes * rows.h, 0).sum(), (changes != 0).any()
    # Exponential decay also has a negative slope, but a drift of one sign.
    turns = (reversions > 0) & (drifts.min() < 0) & (drifts.max() > 0)
    named, trends = "kappa" in fit.layout.split(fit.theta), jnp.array(False)
    if rows.y.ndim == 1:
        # A drift that is only a multiple of the state, as of a price, has no level to find.
        has_level = named | (jnp.abs(pushes - changes * rows.y) > 1e-4 * jnp.abs(pushes)).any()
        trends = estimated & has_level & ~turns & (reversions < _TOO_FEW_TO_SETTLE)
    return (
        masked_mean(jnp.sqrt(squares) * rows.h, rows.valid),
        jnp.where((named | turns) & estimated, reversions, jnp.inf),
        trends,
    )
