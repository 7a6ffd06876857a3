"""Standardised residuals."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from .._estimation.result import Estimate
from .._likelihoods.coarse import Exact, Kessler, ShojiOzaki
from .._model.increments import Increments
from .._model.path import Path, as_path
from .._model.sde import SDE, check_model
from .._numerics.checks import check_type, listing
from .._numerics.compiled import compiled
from .._steps.step import Step

HEAVY_TAILED = ("Cauchy", "Student")
BEYOND_EULER = {each._family: each for each in (Exact(), Kessler(), ShojiOzaki())}


def residuals(model: SDE, path: Path | Sequence[Path], fit: Estimate) -> Float[Array, "n *d"]:
    """Each increment, standardised to be near standard normal if the model holds; NaN if masked.

    That is `z = S^(−1/2) (ΔY − b h)/√h` at the estimate (Eguchi and Masuda). A fit by `Exact`,
    `Kessler` or `ShojiOzaki` uses its own mean and variance, and one by `Cauchy` or `Student` the
    normal score of its Cauchy residual. The path need not be the one that was fitted.

    Example:
        >>> model, path = js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0])
        >>> js.residuals(model, path, js.fit(model, path)).round(4).tolist()
        [1.0, -1.0]
    """
    return standardised(model, checked_path(model, path, fit), fit)


def checked_path(model: SDE, path: Path | Sequence[Path], fit: Estimate) -> Path:
    """The one path, once it is known that the three belong together."""
    check_model(model)
    check_estimate(fit)
    if missing := [name for name in model.names if name not in fit.names]:
        raise ValueError(f"`fit` is of another model: it has no {listing(missing)}.")
    path = as_path(path)
    model._check_domain(path)
    return path


def check_estimate(fit: Estimate) -> None:
    check_type("fit", fit, Estimate, "a Fit or a Posterior")
    if fit.theta.ndim != 1:
        raise ValueError("`fit` is a batch. Map over it with jax.vmap or js.batched.")


@compiled
def standardised(model: SDE, path: Path, fit: Estimate) -> Float[Array, "n *d"]:
    params = fit.layout.unpack(fit.theta)

    def of_row(row: Increments) -> Array:
        step = Step(model, params, row)
        if fit._family in BEYOND_EULER:
            z = BEYOND_EULER[fit._family]._residual(step)
        elif fit._family in HEAVY_TAILED:
            tail = jnp.arctan2(jnp.sqrt(step.h), jnp.abs(step.z)) / jnp.pi
            z = -jnp.sign(step.z) * ndtri(tail)
        else:
            z = step.z
        return jnp.where(row.valid, z, jnp.nan)

    return jax.vmap(of_row)(Increments.of(path))
