"""Standardised residuals."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, PyTree

from .._compiler.hosted import hosted
from .._compiler.settings import own_settings
from .._data.increments import Increments
from .._data.path import Path
from .._data.pieces import row_by_row
from .._filters.stepper import Stepper
from .._inference.result import Estimate
from .._model.sde import SDE
from .._schemes.step import Step
from .fitted import Fitted


@own_settings
def residuals(model: SDE, path: Path | Sequence[Path], fit: Estimate) -> Float[Array, "n *d"]:
    """Each increment, standardised to be near standard normal if the model holds; NaN if masked.

    Under Euler's scheme that is `z = S^(−1/2) (ΔY − b h)/√h` at the estimate (Eguchi and Masuda);
    any other scheme uses its own mean and covariance. A fit by `Cauchy` or `Student` gives the
    normal score of its Cauchy residual, and a model with jumps that of its mixture. A hidden state
    gives the filter's innovations. The path need not be the one that was fitted.

    Example:
        >>> model, path = js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0])
        >>> js.residuals(model, path, js.fit(model, path)).round(4).tolist()
        [1.0, -1.0]
    """
    return standardised(Fitted.of(model, path, fit))


@hosted
def standardised(fitted: Fitted) -> Float[Array, "n *d"]:
    spec, stepper, path = fitted.spec, fitted.stepper, fitted.path
    exact, heavy = spec.scheme == "exact", spec.is_heavy_tailed
    return _standardised(stepper.rows(path), stepper, fitted.params, exact, heavy)[-len(path.dt) :]


@row_by_row
def _standardised(
    rows: Increments, stepper: Stepper, params: PyTree, by_exact_law: bool, heavy: bool
) -> Float[Array, "n *d"]:
    def score(step: Step) -> Array:
        if by_exact_law:
            exact = getattr(step.model.transition, "residual", None)
            return (
                exact(step.y, step.dy, step.h, step.params)
                if exact
                else step.under("shoji-ozaki").z
            )
        if heavy:
            tail = jnp.arctan2(jnp.sqrt(step.h), jnp.abs(step.z)) / jnp.pi
            return -jnp.sign(step.z) * ndtri(tail)
        return step.predictive.normal_score

    return stepper.map(lambda step: jnp.where(step.known, score(step), jnp.nan), params, rows)
