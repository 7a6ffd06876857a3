"""The test of a smaller model by the ratio of quasi-likelihoods."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._compiler.checks import X64_LINE, are_numbers, check_type, is_concrete, listing
from .._compiler.hosted import hosted, stop_gradient
from .._model.sde import Scalar
from .._model.status import FAILED, Status, first_status
from .._numerics.arrays import namespace
from .._numerics.laws import weighted_chi2_tail
from .._numerics.matrices import inverse_root
from .nesting import check_nested
from .result import Fit, check_estimate

_SLACK = 0.02  # in χ², by which rounding may move the statistic


class RatioTest(eqx.Module):
    """The `statistic` `2 (H − H₀)`, its `dof` and its `pvalue`. It unpacks as those three.

    Attributes:
        weights: Of the `χ²₁` in the statistic's law, largest first. Under `jit`, zeros follow.
        status: That of a fit which did not converge; or `BAD_DATA` if, under `jit`, the fits prove
            not to belong together.

    Example:
        >>> model, path = js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0])
        >>> int(js.ratio_test(js.fit(model, path), js.fit(model, path, fixed={"mu": 0})).dof)
        1
    """

    statistic: Scalar
    dof: Int[Array, ""]
    pvalue: Scalar
    weights: Float[Array, " k"]
    status: Int[Array, ""]

    def __iter__(self) -> Iterator[Array]:
        return iter((self.statistic, self.dof, self.pvalue))

    def __repr__(self) -> str:
        if not (are_numbers(*self) and is_concrete(self)) or self.pvalue.ndim:
            return super().__repr__()
        caveat = f", status={Status(int(self.status)).label!r}" if self.status else ""
        shown = (f"{x.item():.4g}" for x in self)
        return "RatioTest(statistic={}, dof={}, pvalue={}{})".format(*shown, caveat)


def ratio_test(fit: Fit, smaller_fit: Fit) -> RatioTest:
    """Test whether the smaller model is enough, by twice the gain `H − H₀` of the objective.

    That is not χ² unless the objective is the true log-likelihood. It is `Σ w_j χ²₁`, where the
    `w_j` are the eigenvalues of `V (A⁻¹)⁻¹`, with both the larger fit's covariance `V` and its
    inverse information `A⁻¹` cut down to the tested parameters (Kent, 1982). So it serves `Holder`,
    and `cov="hac"`. Every parameter must be identified under the smaller model. If that holds one
    on its bound, the p-value is too large.

    Args:
        smaller_fit: Of the same data and likelihood. Its model is the same with more parameters
            `fixed`, or a special case whose parameters have the same names, as `cir` is of `ckls`.

    Example:
        >>> model, path = js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0])
        >>> js.ratio_test(js.fit(model, path), js.fit(model, path, fixed={"mu": 0}))
        RatioTest(statistic=3.219, dof=1, pvalue=0.07279)
    """
    for name, each in ("fit", fit), ("smaller_fit", smaller_fit):
        check_type(name, each, Fit, "a Fit")
        check_estimate(each)
        if each.information is None or each.method in ("two-step", "bias-corrected"):
            raise ValueError(
                f"`{name}` must be a maximum by js.fit; its method is {each.method!r}."
            )
    same_form = fit.likelihood == smaller_fit.likelihood
    if not same_form or fit.settings.keys() != smaller_fit.settings.keys():
        raise ValueError(
            f"The fits must have one likelihood; got {fit.likelihood} and {smaller_fit.likelihood}."
        )
    if known := is_concrete(fit, smaller_fit):
        _check_known(*jax.device_get((fit, smaller_fit)))
    check_nested(fit, smaller_fit)
    test = _test(fit, smaller_fit)
    if not (known and is_concrete(test)):
        return test
    host = jax.device_get(test)
    _check_result(host, jax.device_get(fit))
    return eqx.tree_at(lambda x: x.weights, test, jax.device_put(host.weights[: host.dof]))


def _differences(fit: Fit, other: Fit) -> tuple[Any, Any]:
    """Whether the data differ, and whether the likelihoods' constants do."""
    xp = namespace(fit, other)
    data = (fit.n != other.n) | ~xp.isclose(fit.checksum, other.checksum, rtol=1e-5, atol=0)
    constants = [~xp.isclose(x, other.settings[name]) for name, x in fit.settings.items()]
    return data, xp.asarray(constants, bool).any()


def _check_known(fit: Fit, smaller: Fit) -> None:
    for name, each in ("fit", fit), ("smaller_fit", smaller):
        if (status := Status(each.status.item())).failed:
            raise ValueError(f"`{name}` failed, so it has no maximum to compare. {status.message}")
    data, constants = _differences(fit, smaller)
    if data:
        raise ValueError(
            "The fits are of different data. To ask whether two sets of data have the same "
            "parameters, use js.wald(fit, other_fit)."
        )
    if constants:
        both = (
            ", ".join(f"{k}={x.item():g}" for k, x in y.settings.items()) for y in (fit, smaller)
        )
        raise ValueError("The fits must have one likelihood; got {} and {}.".format(*both))
    if (unknown := np.isinf(np.asarray(fit.cov).diagonal())).any():
        names = np.array(fit.names)[unknown].tolist()
        raise ValueError(
            f"The test needs every parameter of `fit` identified; not {listing(names)}."
        )


def _check_result(test: RatioTest, fit: Fit) -> None:
    if _is_too_rough(fit, test.weights[0]):
        raise ValueError(
            "The objective is too large for its precision to show the difference of two fits. "
            f"Use js.wald, or add at the top: {X64_LINE}"
        )
    if test.status == Status.BAD_DATA:
        raise ValueError(
            "`smaller_fit` has the higher objective, so either the models are not nested or `fit` "
            "missed its maximum. Fit it again with the smaller fit's values as `init`."
        )


def _is_too_rough(fit: Fit, weight: Scalar) -> Any:
    return np.finfo(fit.loglik.dtype).eps * abs(fit.loglik) > _SLACK * weight


@hosted
def _test(fit: Fit, smaller: Fit) -> RatioTest:
    xp, free = namespace(fit, smaller), fit.layout.free
    cov, own, information = stop_gradient((fit.cov, smaller.cov, fit.information))
    # A selection that was traced shows what it dropped only by variances of zero.
    places = {name: place for place, name in enumerate(smaller.names)}
    shared = xp.append(own.diagonal() != 0, False)[np.array([places.get(x, -1) for x in fit.names])]
    tested = ((cov.diagonal() != 0) & ~shared)[free]
    both, root = xp.outer(tested, tested), _inverse_root(information)
    root = _inverse_root(xp.where(both, root.T @ root, xp.eye(len(free))))
    weights = _eigenvalues(root @ xp.where(both, cov[np.ix_(free, free)], 0) @ root.T)[::-1]
    weights = xp.where(xp.arange(len(free)) < tested.sum(), xp.maximum(weights, 0), 0)

    statistic = 2 * (fit.loglik - smaller.loglik)
    pvalue = weighted_chi2_tail(statistic, weights)
    data, constants = _differences(fit, smaller)
    unsound = data | constants | (statistic < -_SLACK * weights[0]) | _is_too_rough(fit, weights[0])
    codes = fit.status, smaller.status
    status = first_status(
        *((xp.asarray(FAILED)[code], code) for code in codes),
        (unsound, Status.BAD_DATA),
        (~xp.isfinite(pvalue), Status.NOT_FINITE),
        *((code != 0, code) for code in codes),
    )
    return RatioTest(xp.maximum(statistic, 0), tested.sum(), pvalue, weights, status)


def _inverse_root(matrix: Float[Array, "p p"]) -> Float[Array, "p p"]:
    if namespace(matrix) is jnp:
        return inverse_root(matrix)[0]
    try:
        return np.linalg.inv(np.linalg.cholesky(matrix))  # type: ignore[return-value]
    except np.linalg.LinAlgError:
        raise ValueError("`fit` is not at a regular maximum, which the test needs.") from None


def _eigenvalues(matrix: Float[Array, "p p"]) -> Float[Array, " p"]:
    if namespace(matrix) is np:
        return np.linalg.eigvalsh(matrix)  # type: ignore[return-value]
    # One at a time, since batches of LAPACK's calls can wait on each other for threads.
    return jax.custom_batching.sequential_vmap(lambda x: jnp.linalg.eigvalsh(x))(matrix)
