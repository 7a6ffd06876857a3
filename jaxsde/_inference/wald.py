"""Wald tests."""

from collections.abc import Callable, Mapping, Sequence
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
from .._model.status import FAILED, Status, first_status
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
def wald(
    fit: Estimate,
    null: Mapping[str, Any] | Callable[[PyTree], Any] | Estimate,
    *,
    among: str | Sequence[str] | None = None,
) -> WaldTest:
    """Test that `r(θ) = 0` by `rᵀ (R V Rᵀ)⁻¹ r`, with `R = ∂r/∂θ` and `V` the fit's covariance.

    It needs the null to lie inside the bounds, with every parameter identified there: it is no
    test of `kappa = 0`. Wald (1943).

    Given a fit of other, independent data, it tests that the two have the same parameters, by
    `(θ₁ − θ₂)ᵀ (V₁ + V₂)⁻¹ (θ₁ − θ₂)`. Two stretches of one path count as independent, if you did
    not choose the cut by looking at it.

    Args:
        null: Values by name, the function `r` of the parameters, or the other fit.
        among: With another fit, the parameters to compare; by default, all that are free in both.

    Example:
        >>> fit = js.fit(js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0]))
        >>> round(float(js.wald(fit, {"mu": 0}).statistic), 3)
        8.0
        >>> round(float(js.wald(fit, lambda p: p["mu"] - 2 * p["sigma"]).pvalue), 3)
        1.0
    """
    named = {"fit": fit, "null": null} if isinstance(null, Estimate) else {"fit": fit}
    for each in named.values():
        check_estimate(each)
        if each.cov is None:
            raise ValueError("A fit by an optax optimiser has no covariance to test with.")
    if isinstance(null, Estimate):
        gap, slopes = _differences(fit, null, among)
    elif among is None:
        gap, slopes = _restrictions(fit, null)
    else:
        raise ValueError("`among` is for comparing two fits. Here `null` says what is tested.")

    fits: list[tuple[Any, Any]] = list(zip(named.values(), slopes, strict=True))
    cov: Any = sum(R @ jnp.where(jnp.isinf(x.cov), 0, x.cov) @ R.T for x, R in fits)
    untestable = sum((jnp.isinf(x.cov.diagonal())[None] & (R != 0)).sum() for x, R in fits) > 0
    scale = jnp.sqrt(cov.diagonal())
    correlation, codes = cov / jnp.outer(scale, scale), [x.status for x in named.values()]
    if is_concrete(correlation, untestable, codes):
        for name, each in named.items():
            if (status := Status(int(each.status))).failed and not jnp.isfinite(correlation).all():
                raise ValueError(
                    f"`{name}` failed, and has no covariance to test with. {status.message}"
                )
        if untestable:
            raise ValueError("`null` involves a parameter that the data do not determine.")
        if not (len(gap) and jnp.linalg.eigvalsh(correlation)[0] > 1e-10):
            raise ValueError("`null` must put independent restrictions on free parameters.")
    statistic = (gap / scale) @ jnp.linalg.solve(correlation, gap / scale)
    statistic = jnp.where(untestable, 0, statistic)
    worst = first_status(
        *((jnp.asarray(FAILED)[code], code) for code in codes), *((x != 0, x) for x in codes)
    )
    pvalue = chi2.sf(statistic, len(gap))
    few = [(x.degrees, R) for x, R in fits if getattr(x, "degrees", None) is not None]
    if few:
        fewest = jnp.concatenate([jnp.where((R != 0).any(0), x, jnp.inf) for x, R in few]).min()
        pvalue = jnp.where(jnp.isinf(fewest), pvalue, hotelling_pvalue(statistic, len(gap), fewest))
    return WaldTest(statistic, jnp.asarray(len(gap)), pvalue, worst)


def _restrictions(fit: Estimate, null: Any) -> tuple[Array, list[Any]]:
    """Their values at the estimate, and their slopes."""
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

    return restrictions(fit.theta), [jax.jacfwd(restrictions)(fit.theta)]


def _differences(fit: Estimate, other: Estimate, among: Any) -> tuple[Array, list[Any]]:
    """Of the parameters that are compared, and their slopes in each fit's own."""
    sums: Any = [getattr(x, "checksum", np.nan) for x in (fit, other)]
    if is_concrete(sums, fit.n, other.n) and fit.n == other.n and sums[0] == sums[1]:
        raise ValueError(
            "The two fits are of the same data, so they are not independent. To test a smaller "
            "model, use js.ratio_test."
        )
    first, second = (
        [
            x.names[i]
            for i in x.layout.free[... if among is None else x.layout.chosen("among", among)]
        ]
        for x in (fit, other)
    )
    if not (names := [name for name in first if name in second]):
        raise ValueError(
            f"The fits have no free parameter in common: {listing(first)}; and {listing(second)}."
        )
    slopes = [(np.array(names)[:, None] == np.array(x.names)).astype(float) for x in (fit, other)]
    own, others = (x.theta[R.argmax(1)] for x, R in zip((fit, other), slopes, strict=True))
    return jnp.asarray(own) - others, slopes
