"""The Bayesian estimate of a drift on a basis: its arguments and its errors."""

from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike

from ..._compiler.checks import check_between, check_choice, check_key, is_concrete
from ..._compiler.settings import own_settings
from ..._compiler.trees import with_fields
from ..._data.host import Attachment, announce
from ..._data.path import Path
from ..._model.status import Status
from ..cleaning import as_floats, as_number, noted_origin, require_enough, scalar_path
from ..noise import check_block
from .bases import Basis, FaberSchauder, OnDomain, as_basis
from .conditioning import DEFAULT_LEVEL, Prepared, condition, prepare
from .posterior import DriftPosterior
from .weights import given_diffusion

MAX_ENTRIES = 2**28  # of the matrices kept when levels are compared


@own_settings
def drift_posterior(
    path: Path,
    basis: Any = None,
    *,
    diffusion: Any = None,
    prior: tuple[ArrayLike, ArrayLike] | None = None,
    scale: ArrayLike | str = "empirical",
    select: str | None = None,
    block: int | str = "auto",
    period: ArrayLike | None = None,
    hyperprior: tuple[ArrayLike, ArrayLike] | None = None,
    key: Array | None = None,
) -> DriftPosterior:
    """The posterior of the drift `b = Σ θ_k φ_k` of `dX = b(X) dt + σ(X) dW`.

    Under the prior `θ ~ N(μ, λ²Σ)`, with `m = Σ_j φ(Y_j) ΔY_j/σ²` and `G = Σ_j φ φᵀ Δt_j/σ²`,

        θ | data ~ N(V (m + Σ⁻¹μ/λ²), V),    V = (G + Σ⁻¹/λ²)⁻¹

    (van Waaij, "Posterior distribution", 2021). Noisy data are first averaged in blocks, and each
    block mean is paired with the next slope, as in `kernel_drift`. Steps and blocks should be short
    beside the time the process takes to revert. The diffusion is treated as known.

    Args:
        path: One series, or a list of independent ones.
        basis: `FaberSchauder(...)`, `Fourier(...)`, or a list of functions of one state. By
            default, Faber-Schauder functions up to level 5 on the range of the data.
        diffusion: `σ`: a number, a function of one state, a `Fit`, or a `kernel_diffusion` curve.
            By default it is estimated with a kernel.
        prior: `(μ, Σ)`, with `Σ` a matrix, a vector of variances or one variance. By default
            `μ = 0`, and `Σ` is the basis's own (the identity for a list of functions).
        scale: `λ`: a number; "empirical" to maximise the evidence; or "hierarchical" to draw it
            by Gibbs sampling, which needs `key`.
        select: "finest" uses every function, "best" the level of highest evidence, and "average"
            all levels, weighted by it. By default "finest", or "average" without a `basis`.
        block: The observations in a block; 1 uses plain increments, and "auto" follows the noise.
        period: The length of a turn if the state is an angle. A periodic basis implies it.
        hyperprior: `(A, B)` of `λ² ~ InvGamma(A, B)`. By default `A = 1/2`, and `√B` is the
            standard error of the combination of coefficients that the data determine best.
        key: The sampler's random key.

    Example:
        >>> model, truth = js.models.ou(), {"kappa": 1.0, "mean": 0.0, "sigma": 1.0}
        >>> path = js.simulate(model, truth, np.arange(20_001) / 50, 0.0, key=jax.random.key(0))
        >>> curve = js.drift_posterior(path).curve([-1.0, 1.0])
        >>> jnp.round(curve.mean).tolist()
        [1.0, -1.0]
    """
    path, length = scalar_path(path), check_block(block)
    select = ("average" if basis is None else "finest") if select is None else select
    check_choice("select", select, ("finest", "best", "average"))
    basis = None if basis is None else as_basis(basis)
    period = _period(period, basis)
    functions = basis or FaberSchauder(DEFAULT_LEVEL, periodic=period is not None)
    if select != "finest" and len(functions._sizes) * functions._sizes[-1] ** 2 > MAX_ENTRIES:
        raise ValueError("`basis` has too many levels to compare. Use select='finest'.")
    mean, cov = _prior(prior, functions)
    scale, hyperprior = _scale(scale, hyperprior, key)

    data = prepare(path, basis, length, period, diffusion is None)
    if is_concrete(data):
        require_enough(np.count_nonzero(data.slopes.valid), data.block)
    if (sigma := data.diffusion) is None:
        sigma = given_diffusion(diffusion, path, data.slopes, data.block)
    if is_concrete(data, sigma):
        _check_data(path, data, sigma)
    posterior = condition(data, sigma, mean, cov, scale, select, hyperprior, key)
    if is_concrete(posterior) and posterior.status.item() == Status.BAD_DATA:
        raise ValueError(
            "The posterior is not finite. Check that every function of `basis` is finite on the "
            "data, and that the data are not constant over the blocks in use."
        )
    if is_concrete(posterior):
        announce(posterior)
    return with_fields(posterior, _origin=Attachment(noted_origin(path, period)))


def _period(period: Any, basis: Basis | None) -> Any:
    own = None if basis is None else basis.period
    if period is None:
        return own
    period = as_number("period", period)
    if isinstance(basis, OnDomain) and (
        own is None or (is_concrete(own, period) and abs(own / period - 1) > 1e-6)
    ):
        raise ValueError("`period` needs a periodic `basis` whose domain is that long.")
    return period


def _prior(prior: Any, basis: Basis) -> tuple[Any, Any]:
    """The mean as a vector, and the covariance as a matrix or a vector of variances."""
    size = basis._sizes[-1]
    if prior is None:
        return as_floats(np.zeros(size)), as_floats(basis.prior_sd**2)
    if not isinstance(prior, tuple | list) or len(prior) != 2:
        raise TypeError(f"`prior` must be a pair (mean, cov); got {type(prior).__name__}.")
    mean, cov = map(as_floats, prior)
    if mean.shape not in ((), (size,)) or cov.shape not in ((), (size,), (size, size)):
        raise ValueError(
            f"`prior` needs a mean of shape ({size},) and a covariance of shape ({size}, {size}), "
            f"as the basis has {size} functions; got {mean.shape} and {cov.shape}."
        )
    if is_concrete(mean) and not np.isfinite(mean).all():
        raise ValueError("The mean of `prior` must be finite.")
    if is_concrete(cov) and not _positive_definite(cov):
        raise ValueError("The covariance of `prior` must be symmetric and positive definite.")
    ones = np.ones(size, mean.dtype)
    return mean * ones, cov if cov.ndim else cov * ones


def _positive_definite(cov: np.ndarray) -> bool:
    variances = np.diag(cov) if cov.ndim == 2 else cov
    if not (np.isfinite(cov).all() and (variances > 0).all()):
        return False
    if cov.ndim < 2:
        return True
    correlation = cov / np.sqrt(variances)[:, None] / np.sqrt(variances)
    try:
        np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        return False
    return np.allclose(correlation, correlation.T, atol=1e-5)


def _scale(scale: Any, hyperprior: Any, key: Any) -> tuple[Any, Any]:
    if isinstance(scale, str):
        check_choice("scale", scale, ("empirical", "hierarchical"))
    else:
        scale = as_number("scale", scale)
    if isinstance(scale, str) and scale == "hierarchical":
        check_key(key)
    elif hyperprior is not None:
        raise ValueError("`hyperprior` belongs to scale='hierarchical'.")
    if hyperprior is None:
        return scale, None
    check_between("hyperprior", hyperprior, 0)
    if as_floats(hyperprior).shape != (2,):
        raise ValueError(f"`hyperprior` must be a pair (A, B); got {hyperprior}.")
    return scale, as_floats(hyperprior)


def _check_data(path: Path, data: Prepared, sigma: Any) -> None:
    if isinstance(data.basis, OnDomain) and (rows := np.flatnonzero(data.outside)).size:
        low, high = np.asarray(data.basis.domain)
        y = np.ravel(path.y)
        raise ValueError(
            f"{rows.size} observations lie outside the basis's domain ({low:g}, {high:g}), first "
            f"{y[rows[0]]:g} at {path.origin.locate(rows[0])}. The data run from "
            f"{np.nanmin(y):g} to {np.nanmax(y):g}: widen `domain`."
        )
    sigma = np.asarray(sigma)
    bad = np.flatnonzero(np.asarray(data.slopes.valid) & ~(np.isfinite(sigma) & (sigma != 0)))
    if bad.size:
        raise ValueError(
            f"`diffusion` must be finite and not zero, but it is {sigma[bad[0]]:g} at the state "
            f"{float(data.slopes.state[bad[0]]):g}, from "
            f"{path.origin.locate(bad[0] * int(data.block))}. Give another `diffusion` or `block`."
        )
