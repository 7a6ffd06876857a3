"""Standardised residuals."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, PyTree

from .._compiler.checks import listing
from .._compiler.hosted import hosted
from .._compiler.settings import own_settings
from .._data.increments import Increments
from .._data.path import Path, as_path
from .._data.pieces import row_by_row
from .._filters.stepper import Stepper
from .._inference.result import Estimate, check_estimate
from .._likelihoods.pairing import check_scheme
from .._model.sde import SCHEME_NAMES, SDE, check_model
from .._schemes.step import Step

HEAVY_TAILED = ("Cauchy", "Student")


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
    path = checked_path(model, path, fit)
    return standardised(stepper_for(model, path, fit), path, fit)


def checked_path(model: SDE, path: Path | Sequence[Path], fit: Estimate) -> Path:
    """The one path, once it is known that the three belong together."""
    check_model(model)
    check_estimate(fit)
    known = {entry.name for entry in fit.layout.entries}
    if missing := [name for name in model.names if name not in known]:
        raise ValueError(f"`fit` is of another model: it has no {listing(missing)}.")
    path = as_path(path)
    model.check_data(path)
    check_scheme(model, path)
    return path


def model_of(model: SDE, fit: Estimate) -> SDE:
    """With the fit's scheme and jumps, where the model was given without them."""
    if hasattr(fit, "choices") and (problem := fit.context) and problem.model.drift is model.drift:
        return problem.model  # `autofit` may have added an observation too
    if model.scheme == "euler" and fit.scheme in SCHEME_NAMES:
        model = model.with_scheme(fit.scheme)
    return model.with_jumps() if fit.family == "Poisson" else model


def stepper_for(model: SDE, path: Path, fit: Estimate) -> Stepper:
    model = model_of(model, fit)
    params = None if model.hidden is None else fit.layout.unpack(fit.theta)
    return Stepper.on(model, path, params, fit.family == "robust")


@hosted
def standardised(stepper: Stepper, path: Path, fit: Estimate) -> Float[Array, "n *d"]:
    params, heavy = fit.layout.unpack(fit.theta), fit.family in HEAVY_TAILED
    z = _standardised(stepper.rows(path), stepper, params, fit.scheme == "exact", heavy)
    return z[-len(path.dt) :]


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
