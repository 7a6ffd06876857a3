"""The covariances of an estimate."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._data.increments import Increments
from .._data.pieces import over_rows, padded
from .._likelihoods.base import Likelihood, Sensitivity
from .._numerics.arrays import namespace
from .._numerics.matrices import inverse_root, product
from .._objective.interface import Derivatives, Matrix, Vector
from .._objective.problem import Problem
from .._optimisation.curvature import inverse_information
from .._schemes.scheme import Law
from .._schemes.step import Step
from .clustered import check_clusters, clustered_outer
from .hac import dependent_outer

COVARIANCES = ("sandwich", "model", "hessian", "hac", "series")
_BLOCK = 4096  # rows


def covariance(
    kind: str,
    problem: Problem,
    likelihood: Likelihood,
    theta: Vector,
    derivatives: Derivatives,
    inverse: Matrix,
    movable: Bool[Array, " p"],
) -> Matrix:
    """`A⁻¹ M A⁻¹`, `Γ⁻¹ Σ Γ⁻¹` or `A⁻¹`, given the `inverse` of the information `A`."""
    if kind == "model":
        expected = _expected_moments(problem.rows, problem.without_data(), likelihood, theta)
        if expected is not None:
            derivatives = derivatives._replace(information=expected[0], outer=expected[1])
            inverse, _ = inverse_information(derivatives, movable)
        elif likelihood.is_density:
            return inverse
        else:
            raise ValueError(f'{type(likelihood).__name__} has no cov="model"; use "sandwich".')
    if kind == "hac":
        derivatives = derivatives._replace(outer=dependent_outer(problem, likelihood, theta))
    if kind == "series":
        check_clusters(problem)
        outer = clustered_outer(problem, likelihood, theta, derivatives.outer)
        derivatives = derivatives._replace(outer=outer)
    if kind == "hessian":
        # The size of an objective that is no log density is arbitrary: match it to the scores.
        size = 1 if likelihood.is_density else (inverse * derivatives.outer).sum() / movable.sum()
        return size * inverse
    return inverse @ derivatives.outer @ inverse


def as_meant_for(problem: Problem, kind: str) -> str:
    """A population has one term for each series, too few for a sandwich unless it is asked for."""
    if problem.model.random is None or kind == "series":
        return kind
    if kind == "hac":
        raise ValueError(
            'A model `with_random` has no cov="hac". Use cov="series", which allows for any '
            "dependence within a series."
        )
    return "hessian"


def unbounded_where(unknown: Bool[Array, " p"], cov: Matrix) -> Matrix:
    """The covariance, with infinite variances and no correlations for unknown parameters."""
    xp = namespace(unknown, cov)
    either = unknown[:, None] | unknown[None]
    return xp.where(either, xp.diag(xp.where(unknown, xp.inf, 0)), (cov + cov.T) / 2)


@over_rows
def _expected_moments(
    rows: Increments, problem: Problem, likelihood: Likelihood, theta: Vector
) -> tuple[Matrix, Matrix] | None:
    def of_block(theta: Vector, block: Increments) -> tuple[Matrix, Matrix] | None:
        def weights_of(step: Step) -> Any:
            # Γ and Σ are linear in P, Q and B, so unit vectors in their place give the weights.
            weights = likelihood.expected_moments(step, Sensitivity(*jnp.eye(3)))
            return jax.tree.map(lambda x: jnp.where(step.valid, x, 0), weights)

        def laws(theta: Vector) -> tuple[Law, Any]:
            return problem.stepper.map(
                lambda s: (s.law, weights_of(s)), problem.params(theta), block
            )

        law, slopes, weights = jax.vmap(
            lambda direction: jax.jvp(laws, (theta,), (direction,), has_aux=True),
            out_axes=(None, 1, None),
        )(jnp.eye(len(theta)))
        factors = jax.vmap(_factors, out_axes=-1)(law, slopes)
        factors = factors[:2] if problem.model.drift is None else factors

        def total(weight: Float[Array, "m 3"]) -> Matrix:
            products = [
                jnp.einsum("kim,lim->kl", factor * weight[None, None, :, part], factor)
                for part, factor in enumerate(factors)
            ]
            return sum(products[1:], products[0])

        return jax.tree.map(total, weights)

    if len(rows.h) <= _BLOCK or not problem.stepper.filter.is_local:
        return of_block(theta, rows)
    # In blocks, so that the memory does not grow with the path.
    count = -(-len(rows.h) // _BLOCK)
    blocks = padded(rows, len(rows.h) + -len(rows.h) % count)
    blocks = jax.tree.map(lambda column: column.reshape(count, -1, *column.shape[1:]), blocks)
    return jax.tree.map(lambda x: x.sum(0), jax.lax.map(partial(of_block, theta), blocks))


def _factors(law: Law, slopes: Law) -> list[Float[Array, "p _"]]:
    """Matrices `F` with `F Fᵀ` equal to P, to Q and to B, from a law's slope in each parameter."""
    size = len(slopes.mean)
    means = slopes.mean.reshape(size, -1)
    if law.cov.ndim < 2:
        variances = law.cov.reshape(1, -1)
        relative = slopes.cov.reshape(size, -1) / variances
        return [relative, relative.sum(1, keepdims=True), means / jnp.sqrt(variances)]
    whiten, _ = inverse_root(law.cov)
    relative = jax.vmap(lambda slope: product(product(whiten, slope), whiten.T))(slopes.cov)
    traces = jnp.einsum("kii->k", relative)
    return [relative.reshape(size, -1), traces[:, None], product(means, whiten.T)]
