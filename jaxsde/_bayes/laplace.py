"""The normal approximation of a posterior at its mode."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray, PyTree

from .._compiler.checks import (
    MOST_DRAWS,
    check_between,
    check_count,
    check_key,
    check_product,
    float_dtype,
    is_concrete,
)
from .._compiler.hosted import hosted, offloaded, stop_gradient
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._data.path import Path
from .._estimation.conclude import deliver, shared_fields
from .._estimation.maximum import maximum_fit
from .._inference.covariance import unbounded_where
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._model.sde import SDE
from .._model.status import Status, first_status
from .._numerics.arrays import namespace
from .._numerics.special import LOG_2PI
from .._objective.interface import Vector
from .._objective.penalty import Penalty
from .._objective.problem import Problem
from .._optimisation.curvature import inverse_information
from .._optimisation.implicit import differentiable
from .._optimisation.maximise import exactly, maximise
from .mpcn import normals
from .posterior import Posterior
from .priors import Prior, check_prior
from .target import prior_and_penalty

# Failures of the fit of the likelihood that spoil its posterior too.
INHERITED = np.array(
    [
        Status.NOT_FINITE,
        Status.BAD_DATA,
        Status.COLLAPSED,
        Status.REWRITE_FAILED,
        Status.COARSE_LATTICE,
    ],
    np.int32,
)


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
    draws = check_count("draws", draws, most=MOST_DRAWS)
    if key is not None:
        check_key(key)
        check_product({"`draws`": draws, "parameters": problem.size})
    arguments = check_prior(problem, prior), as_power(temperature), key, draws
    return deliver(lambda own: _laplace(own, *arguments), problem)


def as_power(temperature: Any) -> Any:
    check_between("temperature", temperature, 0)
    if np.ndim(temperature):
        raise ValueError(f"`temperature` must be one number; got shape {np.shape(temperature)}.")
    return (
        np.asarray(1 / temperature, float_dtype()) if is_concrete(temperature) else 1 / temperature
    )


@hosted
def _laplace(problem: Problem, prior: Any, power: Array, key: Any, draws: int) -> Posterior:
    posterior, *_ = approximate(problem, prior, power)
    if key is None:
        return posterior
    return with_fields(posterior, samples=_drawn(posterior, key, draws)[None])


@offloaded
def _drawn(normal: Posterior, key: PRNGKeyArray, draws: int) -> Array:
    assert normal.cov is not None
    free = normal.layout.free
    root = normal.layout.embed(jnp.linalg.cholesky(normal.cov[np.ix_(free, free)]))
    return normal.theta[None] + normals(key, (draws, len(root))) @ root.T


@offloaded
def _typical(prior: Prior) -> Vector:
    return jnp.median(jax.lax.map(prior.draw, jax.random.split(jax.random.key(0), 15)), 0)


def approximate(problem: Problem, prior: Any, power: Array) -> tuple[Posterior, Prior, Penalty]:
    """Laplace's approximation, from the maximum of the likelihood, and what makes its target."""
    fit = maximum_fit(problem, "hessian")
    joint, penalty = prior_and_penalty(problem, prior, fit, power)
    scaled, xp = problem.scaled(penalty), namespace(fit)
    objective, best = stop_gradient((scaled.objective, fit.theta[problem.layout.free]))
    box = stop_gradient(tuple(map(xp.asarray, joint.box)))
    # A prior may vanish on a bound, or not reach the likelihood's maximum at all.
    inside = (box[0] < best) & (best < box[1])
    typical = best if xp is np and inside.all() else stop_gradient(_typical(joint))
    fallback = xp.where(inside, best, xp.clip(typical, *box))
    ascent = maximise(objective, xp.clip(best, *box), box, [exactly(objective)], None, fallback)
    theta, derivatives, verdict, *_ = differentiable(scaled.objective, ascent, box)
    # The prior curves directions in which the data's scores are silent.
    curved = derivatives._replace(outer=derivatives.information)
    cov, curvature = inverse_information(curved, xp.ones(problem.size, bool))
    volume = (problem.size * LOG_2PI - xp.linalg.slogdet(derivatives.information)[1]) / 2
    status = first_status(
        (xp.isin(fit.status, INHERITED), fit.status),
        (~xp.isfinite(derivatives.value), Status.NOT_FINITE),
        (scaled.is_unfaithful(ascent.to_verify), Status.REWRITE_FAILED),
        (verdict.at_edge, Status.AT_EDGE),
        (~verdict.converged, Status.ITERATION_LIMIT),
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
        log_evidence=derivatives.value + volume if problem.likelihood.is_density else None,
    )
    return posterior, joint, penalty
