"""Wald tests."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.stats import chi2
from jaxtyping import Array, Int, PyTree

from .._compiler.checks import are_numbers, is_concrete, listing
from .._compiler.settings import own_settings
from .._model.sde import Scalar
from .result import Estimate, check_estimate


class WaldTest(NamedTuple):
    """A chi-squared `statistic` with `dof` degrees of freedom, and its `pvalue`.

    Example:
        >>> path = js.Path([0, 1, 2], [0.0, 3.0, 4.0])
        >>> int(js.wald(js.fit(js.models.brownian(), path), {"mu": 0}).dof)
        1
    """

    statistic: Scalar
    dof: Int[Array, ""]
    pvalue: Scalar

    def __repr__(self) -> str:
        single = are_numbers(*self) and is_concrete(self) and not any(x.ndim for x in self)
        shown = [f"{x.item():.4g}" if single else repr(x) for x in self]
        return "WaldTest(statistic={}, dof={}, pvalue={})".format(*shown)


@own_settings
def wald(fit: Estimate, null: Mapping[str, Any] | Callable[[PyTree], Any]) -> WaldTest:
    """Test that `r(θ) = 0` by `rᵀ (R V Rᵀ)⁻¹ r`, with `R = ∂r/∂θ` and `V` the fit's covariance.

    It needs the null to lie inside the bounds, with every parameter identified there: it is no
    test of `kappa = 0`. Wald (1943).

    Args:
        null: Values by name, or the function `r` of the parameters.

    Example:
        >>> fit = js.fit(js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0]))
        >>> round(float(js.wald(fit, {"mu": 0}).statistic), 3)
        8.0
        >>> round(float(js.wald(fit, lambda p: p["mu"] - 2 * p["sigma"]).pvalue), 3)
        1.0
    """
    check_estimate(fit)
    if fit.cov is None:
        raise ValueError("A fit by an optax optimiser has no covariance to test with.")
    layout = fit.layout
    values = {} if callable(null) else layout.by_name("null", null, flat=True)
    places = {name: layout.locate("null", name) for name in values}
    if held := [name for name, (entry, index) in places.items() if entry.held[index].any()]:
        raise ValueError(f"`null` names {listing(held)}, which the fit held fixed.")

    def restrictions(theta: Array) -> Array:
        if callable(null):
            return ravel_pytree(null(layout.unpack(theta)))[0]
        found = layout.split(theta)
        return ravel_pytree([found[e.name][at] - values[k] for k, (e, at) in places.items()])[0]

    gap, slopes = restrictions(fit.theta), jax.jacfwd(restrictions)(fit.theta)
    unknown = jnp.isinf(fit.cov.diagonal())
    cov = slopes @ jnp.where(jnp.isinf(fit.cov), 0, fit.cov) @ slopes.T
    scale = jnp.sqrt(cov.diagonal())
    correlation, untestable = cov / jnp.outer(scale, scale), (unknown[None] & (slopes != 0)).any()
    if is_concrete(correlation, untestable):
        if untestable:
            raise ValueError("`null` involves a parameter that the data do not determine.")
        if not (len(gap) and jnp.linalg.eigvalsh(correlation)[0] > 1e-10):
            raise ValueError("`null` must put independent restrictions on free parameters.")
    statistic = (gap / scale) @ jnp.linalg.solve(correlation, gap / scale)
    statistic = jnp.where(untestable, 0, statistic)
    return WaldTest(statistic, jnp.asarray(len(gap)), chi2.sf(statistic, len(gap)))
