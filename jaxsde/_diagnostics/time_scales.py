"""The step and the span, beside the time that the drift takes to act."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from .._estimation.result import Estimate
from .._model.increments import Increments, masked_mean
from .._model.layout import Layout
from .._model.path import Path
from .._model.pieces import row_by_row
from .._model.sde import SCHEME_NAMES, SDE, Scalar
from .._numerics.hosted import kernel, xp
from .._steps.dynamics import Dynamics

# A series may also approach its level from one side without reaching it, but not this slowly.
_TOO_FEW_TO_SETTLE = 2.0


def scheme_of(model: SDE, path: Path, fit: Estimate) -> str:
    """The law by which the residuals were made; "exact" if no step is too long for it."""
    if model.scheme != "moments":
        return model.scheme if fit.scheme in SCHEME_NAMES else fit.scheme
    y, x = jax.tree.map(lambda column: column[0], (path.y, path.covariates))
    y = y if model.hidden is None else xp.zeros(model.hidden.state_shape(y.shape))
    return "exact" if _is_affine(model, fit.layout.unpack(fit.theta), y, x) else "moments"


@kernel
def _is_affine(model: SDE, params: PyTree, y: Array, covariates: PyTree) -> bool:
    return Dynamics(model, params, y, covariates).is_affine


def time_scales(
    model: SDE, rows: Increments, fit: Estimate
) -> tuple[Scalar, Scalar, Bool[Array, ""]]:
    """The `coarseness`, `reversions` and `trends` of `Diagnostics`."""

    (slopes, squares, drifts), (changes, pushes) = _slopes(rows, model, fit.layout, fit.theta)
    reversions, estimated = -xp.where(rows.valid, slopes * rows.h, 0).sum(), (changes != 0).any()
    # Exponential decay also has a negative slope, but a drift of one sign.
    turns = (reversions > 0) & (drifts.min() < 0) & (drifts.max() > 0)
    named, trends = "kappa" in fit.layout.split(fit.theta), xp.array(False)
    if rows.y.ndim == 1:
        # A drift that is only a multiple of the state, as of a price, has no level to find.
        has_level = named | (xp.abs(pushes - changes * rows.y) > 1e-4 * xp.abs(pushes)).any()
        trends = estimated & has_level & ~turns & (reversions < _TOO_FEW_TO_SETTLE)
    return (
        masked_mean(xp.sqrt(squares) * rows.h, rows.valid),
        xp.where((named | turns) & estimated, reversions, xp.inf),
        trends,
    )


@row_by_row
def _slopes(rows: Increments, model: SDE, layout: Layout, theta: Array) -> PyTree:
    """The drift's slope, its square and the drift; and how the parameters move two of them."""

    def slopes_and_drifts(theta: Array) -> tuple[Array, Array, Array]:
        def of_row(row: Increments) -> tuple[Scalar, Scalar, Scalar]:
            def drift(y: Array) -> Array:
                params = layout.unpack(theta)
                return model.coefficients(row.t, y, params, row.covariates)[0]

            slopes = jnp.atleast_2d(jax.jacfwd(drift)(row.y))
            slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)
            # The trace of the square sees a rotation, and does not depend on the states' units.
            square = jnp.abs((slopes * slopes.T).sum()) / len(slopes)
            return slopes.diagonal().mean(), square, drift(row.y).sum()

        return jax.vmap(of_row)(rows)

    direction = np.zeros(len(theta), theta.dtype)
    direction[layout.free] = np.sqrt(layout.free + 2)
    found, (changes, _, pushes) = jax.jvp(slopes_and_drifts, (theta,), (direction,))
    return found, (changes, pushes)
