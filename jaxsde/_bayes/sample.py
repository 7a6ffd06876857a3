"""Draws from a posterior."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree

from .._compiler.checks import MOST_DRAWS, check_choice, check_count, check_key, check_product
from .._compiler.hosted import hosted, offloaded
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._data.path import Path
from .._estimation.conclude import deliver
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._model.sde import SDE, Scalar
from .._model.status import Status, first_status
from .._numerics.arrays import namespace
from .._objective.interface import Matrix, Vector
from .._objective.problem import Problem
from .chains import mpcn_chain, nuts_chain
from .laplace import INHERITED, approximate, as_power
from .mpcn import Point
from .posterior import Posterior
from .priors import check_prior
from .target import Target

_LEAST_ACCEPTANCE, _MOST_RHAT = 0.02, 1.1
_MOST_CHAINS = 100_000


class _Plan(NamedTuple):
    method: str
    chains: int
    warmup: int
    draws: int


@own_settings
def sample(
    model: SDE,
    path: Path | Sequence[Path],
    likelihood: Likelihood = GAUSSIAN,
    *,
    key: PRNGKeyArray,
    prior: Mapping[str, Any] | None = None,
    init: PyTree = None,
    fixed: Mapping[str, Any] | None = None,
    temperature: ArrayLike = 1.0,
    method: str = "mpcn",
    chains: int = 4,
    warmup: int = 500,
    draws: int = 1000,
) -> Posterior:
    """Draw from the posterior `exp(H(θ)/temperature) · prior(θ)`.

    Chains start around the global mode, in unconstrained coordinates whitened by `laplace`. An
    objective that is no log density, such as `Holder`, is first calibrated so that its curvature
    matches the sandwich covariance. Kamatani, Nogita and Uchida. It works under `jit` and `vmap`.

    Args:
        prior: NumPyro distributions by name, restricted to the model's bounds. The default is
            uniform on finite bounds; ready models bring wide proper priors, scaled to the data.
        init: A start for finding the mode, as for `fit`; so is `fixed`.
        temperature: Divides the calibrated objective.
        method: "mpcn" or "nuts".
        warmup: Steps of each chain that tune it and are discarded.
        draws: Steps of each chain that are kept.

    Example:
        >>> model = js.SDE(lambda t, y, p: p["mu"], lambda t, y, p: 1.0, {"mu": (-9, 9)})
        >>> posterior = js.sample(model, js.Path([0, 2, 4], [0.0, 3.0, 4.0]), key=jax.random.key(0))
        >>> posterior.draws["mu"].shape, round(float(posterior.sd["mu"]), 1)
        ((4, 1000), 0.5)
    """
    check_key(key)
    check_choice("method", method, ("mpcn", "nuts"))
    counts = (
        check_count("chains", chains, most=_MOST_CHAINS),
        check_count("warmup", warmup, 0, MOST_DRAWS),
        check_count("draws", draws, 4, MOST_DRAWS),
    )
    problem = Problem.build(model, path, likelihood, init, fixed)
    length = warmup + draws
    check_product({"`chains`": chains, "(`warmup` + `draws`)": length, "parameters": problem.size})
    prior = check_prior(problem, prior)
    arguments = prior, as_power(temperature), key, _Plan(method, *counts)
    return deliver(lambda own: _sample(own, *arguments), problem)


@hosted
def _sample(
    problem: Problem, prior: Any, power: Array, key: PRNGKeyArray, plan: _Plan
) -> Posterior:
    normal, *parts = approximate(problem, prior, power)
    free, samples, acceptance = _chains(normal, (problem, *parts), key, plan)
    xp = namespace(free)
    mixed = (acceptance.min() > _LEAST_ACCEPTANCE) & (_split_rhat(free) < _MOST_RHAT).all()
    # A mode on a bound, or a flat direction, troubles the normal approximation and not the draws.
    pooled = free.reshape(-1, problem.size)
    return with_fields(
        normal,
        theta=problem.full(pooled.mean(0)),
        cov=problem.layout.embed(xp.atleast_2d(xp.cov(pooled.T))),
        samples=samples,
        acceptance=acceptance,
        status=first_status(
            (xp.isin(normal.status, INHERITED), normal.status),
            (~mixed, Status.POOR_MIXING),
            (normal.status == Status.SEARCH_UNSURE, normal.status),
        ),
        method="MpCN" if plan.method == "mpcn" else "NUTS",
    )


@offloaded
def _chains(normal: Posterior, parts: Any, key: PRNGKeyArray, plan: _Plan) -> tuple[Array, ...]:
    """The draws of the free parameters and of all, and each chain's acceptance."""
    target = Target(*parts)
    prior = target.prior
    centre, root = _whitening(normal, target)

    def place(x: Vector) -> tuple[Vector, Scalar]:
        return prior.constrain(centre + (root * x[None]).sum(1))

    def potential(x: Vector) -> Scalar:
        theta, log_volume = place(x)
        return -target.log_density(theta) - log_volume

    def run(key: PRNGKeyArray) -> tuple[Array, Scalar]:
        start_key, chain_key = jax.random.split(key)
        start = jax.random.normal(start_key, centre.shape)
        # Where the density vanishes, the centre stands in.
        either = jnp.stack([start, jnp.zeros_like(start)])
        energies = jax.lax.map(potential, either)
        which = jnp.where(jnp.isfinite(energies[0]), 0, 1)
        chain = mpcn_chain if plan.method == "mpcn" else nuts_chain
        positions, acceptance = chain(
            potential, Point(either[which], energies[which]), chain_key, plan.warmup, plan.draws
        )
        return jax.vmap(lambda x: place(x)[0])(positions), acceptance

    free, acceptance = jax.vmap(run)(jax.random.split(key, plan.chains))
    full = jax.vmap(jax.vmap(lambda x: prior.layout.pack(prior.layout.fill(x, prior.fixed))))
    return free, full(free), acceptance


def _whitening(normal: Posterior, target: Target) -> tuple[Vector, Matrix]:
    """The normal approximation, carried to unconstrained coordinates by the delta method."""
    assert normal.cov is not None
    free, (low, high) = normal.layout.free, target.box
    mode, cov = normal.peak[free], normal.cov[np.ix_(free, free)]
    guess = jnp.where(jnp.isfinite(high - low), high - low, jnp.where(mode == 0, 1, jnp.abs(mode)))
    cov = jnp.where(jnp.isinf(cov), jnp.diag(guess**2), cov)
    margin = jnp.minimum(jnp.sqrt(cov.diagonal()), (high - low) / 2)
    inner = jnp.clip(mode, low + margin / 2, high - margin / 2)
    centre, slope = jax.jvp(target.prior.unconstrain, (inner,), (jnp.ones_like(inner),))
    # Through a logarithm or a logit, more than one unit of spread is already the whole range.
    bounded = jnp.isfinite(low) | jnp.isfinite(high)
    slope /= jnp.where(bounded, jnp.maximum(jnp.abs(slope) * jnp.sqrt(cov.diagonal()), 1), 1)
    return centre, slope[:, None] * jnp.linalg.cholesky(cov)


def _split_rhat(draws: Float[Array, "chains draws p"]) -> Vector:
    half, xp = draws.shape[1] // 2, namespace(draws)
    halves = xp.concatenate([draws[:, :half], draws[:, -half:]])
    return xp.sqrt(1 - 1 / half + halves.mean(1).var(0, ddof=1) / halves.var(1, ddof=1).mean(0))
