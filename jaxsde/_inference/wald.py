"""Wald tests."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.stats import chi2
from jaxtyping import Array, Int, PyTree

from .._compiler.checks import are_numbers, is_concrete, listing
from .._compiler.settings import own_settings
from .._model.sde import Scalar
from .._model.status import Status
from .few_series import hotelling_pvalue
from .result import Estimate, check_estimate


class _Figures(NamedTuple):
    statistic: Scalar
    dof: Int[Array, ""]
    pvalue: Scalar


@jax.tree_util.register_pytree_with_keys_class
class WaldTest(_Figures):
    """A chi-squared `statistic` with `dof` degrees of freedom, and its `pvalue`.

    It unpacks as those three. Its `status` is that of the fit, so that a study can leave out the
    paths whose fit failed.

    Example:
        >>> path = js.Path([0, 1, 2], [0.0, 3.0, 4.0])
        >>> int(js.wald(js.fit(js.models.brownian(), path), {"mu": 0}).dof)
        1
    """

    status: Any = np.int32(Status.CONVERGED)

    def __new__(cls, statistic: Any, dof: Any, pvalue: Any, status: Any = status) -> Self:
        test = super().__new__(cls, statistic, dof, pvalue)
        test.status = status
        return test

    def _replace(self, **changes: Any) -> Self:  # type: ignore[override]
        return type(self)(**self._asdict() | {"status": self.status} | changes)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], None]:
        names = (*self._fields, "status")
        return [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in names], None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Any) -> Self:
        return cls(*leaves)

    def __repr__(self) -> str:
        single = are_numbers(*self) and is_concrete(self) and not any(x.ndim for x in self)
        shown = [f"{x.item():.4g}" if single else repr(x) for x in self]
        caveat = f", status={Status(int(self.status)).label!r}" if single and self.status else ""
        return "WaldTest(statistic={}, dof={}, pvalue={}{})".format(*shown, caveat)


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
    if is_concrete(correlation, untestable, fit.status):
        if (status := Status(int(fit.status))).failed and not jnp.isfinite(correlation).all():
            raise ValueError(f"`fit` failed, and has no covariance to test with. {status.message}")
        if untestable:
            raise ValueError("`null` involves a parameter that the data do not determine.")
        if not (len(gap) and jnp.linalg.eigvalsh(correlation)[0] > 1e-10):
            raise ValueError("`null` must put independent restrictions on free parameters.")
    statistic = (gap / scale) @ jnp.linalg.solve(correlation, gap / scale)
    statistic = jnp.where(untestable, 0, statistic)
    pvalue = chi2.sf(statistic, len(gap))
    if (degrees := getattr(fit, "degrees", None)) is not None:
        fewest = jnp.where((slopes != 0).any(0), degrees, jnp.inf).min()
        pvalue = jnp.where(jnp.isinf(fewest), pvalue, hotelling_pvalue(statistic, len(gap), fewest))
    return WaldTest(statistic, jnp.asarray(len(gap)), pvalue, fit.status)
