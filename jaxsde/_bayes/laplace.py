"""The normal approximation of a posterior at its mode."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray, PyTree

from .._compiler.checks import check_between, check_count, check_key, float_dtype, is_concrete
from .._compiler.hosted import hosted, offloaded, on_host, stop_gradient, xp
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._data.path import Path
from .._estimation.conclude import deliver, shared_fields
from .._estimation.maximum import maximum_fit
from .._inference.covariance import unbounded_where
from .._inference.result import Fit
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._model.sde import SDE
from .._model.status import Status, first_status
from .._numerics.special import LOG_2PI
from .._objective.fast.interleaved import Objective, Vector
from .._objective.problem import Problem
from .._optimisation.curvature import inverse_information
from .._optimisation.implicit import differentiable
from .._optimisation.newton import MAX_STEPS, full_tolerance, newton
from .mpcn import normals
from .posterior import Posterior
from .priors import Prior, check_prior
from .target import Target


@own_settings
def laplace(
    model: SDE,
    path: Path | Sequence[Path],
    likelihood: Likelihood = GAUSSIAN,
    *,
    prior: Mapping[str, Any] | None = None,
    init: PyTree = None,
    fixed: Mapping[str, Any] | None = None,
    temperature: ArrayLike = 1.0,
    key: PRNGKeyArray | None = None,
    draws: int = 1000,
) -> Posterior:
    """The normal law at the mode of `exp(H(θ)/temperature) · prior(θ)`, with its curvature.

    The log evidence is `log π(θ̂) + (p/2) log 2π − ½ log det(−∂² log π)` (Tierney and Kadane,
    1986). It suits a posterior that is near normal and clear of the bounds; otherwise use `sample`,
    whose arguments these are. With `key` it has one chain of independent draws, which the bounds
    do not restrict. `grad` passes through it.

    Example:
        >>> import numpyro.distributions as dist
        >>> path, prior = js.Path([0, 1, 3], [0.0, 3.0, 4.0]), {"mu": dist.Normal(0, 1)}
        >>> posterior = js.laplace(js.models.brownian(), path, prior=prior, fixed={"sigma": 1})
        >>> round(float(posterior.mean["mu"]), 6), round(float(posterior.sd["mu"]), 6)
        (1.0, 0.5)
    """
    problem = Problem.build(model, path, likelihood, init, fixed)
    if key is not None:
        check_key(key)
    arguments = check_prior(problem, prior), as_power(temperature), key, check_count("draws", draws)
    return deliver(_laplace(problem, *arguments), problem)


def as_power(temperature: Any) -> Any:
    check_between("temperature", temperature, 0)
    if np.ndim(temperature):
        raise ValueError(f"`temperature` must be one number; got shape {np.shape(temperature)}.")
    return (
        np.asarray(1 / temperature, float_dtype()) if is_concrete(temperature) else 1 / temperature
    )


@hosted
def _laplace(problem: Problem, prior: Any, power: Array, key: Any, draws: int) -> Posterior:
    posterior, _ = approximate(problem, prior, power)
    if key is None:
        return posterior
    return with_fields(posterior, samples=_drawn(posterior, key, draws)[None])


@offloaded
def _drawn(normal: Posterior, key: PRNGKeyArray, draws: int) -> Array:
    assert normal.cov is not None
    free = normal.layout.free
    root = normal.layout.embed(jnp.linalg.cholesky(normal.cov[np.ix_(free, free)]))
    return normal.theta[None] + normals(key, (draws, len(root))) @ root.T


@partial(offloaded, fetch=False)
def _target(problem: Problem, prior: Any, fit: Fit, power: Array) -> Target:
    return Target(problem, prior, fit, power)


@offloaded
def _typical(prior: Prior) -> Vector:
    return jnp.median(jax.lax.map(prior.draw, jax.random.split(jax.random.key(0), 15)), 0)


def approximate(problem: Problem, prior: Any, power: Array) -> tuple[Posterior, Target]:
    """Laplace's approximation, climbing from the maximum of the likelihood, and its target."""
    fit = maximum_fit(problem, "hessian")
    target = _target(problem, prior, fit, power)
    objective, best = stop_gradient((target.objective, fit.theta[problem.layout.free]))
    box = stop_gradient(tuple(map(xp.asarray, target.box)))
    # A prior may vanish on a bound, or not reach the likelihood's maximum at all.
    inside = (box[0] < best) & (best < box[1])
    typical = best if on_host() and inside.all() else stop_gradient(_typical(target.prior))
    ascent = newton(
        partial(offloaded(Objective.moments), objective),
        xp.clip(best, *box),
        box,
        tolerance=full_tolerance(objective),
        max_steps=MAX_STEPS,
        fallback=xp.where(inside, best, xp.clip(typical, *box)),
    )
    theta, moments, _, converged, _ = differentiable(target.objective, ascent, box)
    # The prior curves directions in which the data's scores are silent.
    curved = moments._replace(outer=moments.information)
    cov, curvature = inverse_information(curved, xp.ones(problem.size, bool))
    volume = (problem.size * LOG_2PI - xp.linalg.slogdet(moments.information)[1]) / 2
    fatal = xp.array([Status.NOT_FINITE, Status.BAD_DATA, Status.COLLAPSED])
    status = first_status(
        (xp.isin(fit.status, fatal), fit.status),
        (~xp.isfinite(moments.value), Status.NOT_FINITE),
        (~converged, Status.ITERATION_LIMIT),
        (curvature.undetermined.any(), Status.NOT_IDENTIFIED),
        (((theta <= box[0]) | (theta >= box[1])).any(), Status.ON_BOUND),
        (fit.status == Status.SEARCH_UNSURE, Status.SEARCH_UNSURE),
    )
    posterior = Posterior(
        **shared_fields(problem, "Laplace"),
        theta=problem.full(theta),
        peak=problem.full(theta),
        cov=problem.layout.embed(unbounded_where(curvature.undetermined, cov)),
        status=status,
        samples=None,
        acceptance=None,
        log_evidence=moments.value + volume if problem.likelihood.is_density else None,
    )
    return posterior, target
