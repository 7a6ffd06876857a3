"""The three covariances of an estimate."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .._likelihoods.base import Likelihood, Sensitivity
from .._model.increments import Increments
from .._numerics.staging import stage
from .._optimisation.curvature import inverse_information
from .._optimisation.objective import Matrix, Moments, Vector, block_count, deal
from .._steps.step import Step
from .problem import Problem

COVARIANCES = ("sandwich", "model", "hessian")


def covariance(
    kind: str,
    problem: Problem,
    likelihood: Likelihood,
    theta: Vector,
    moments: Moments,
    inverse: Matrix,
    movable: Bool[Array, " p"],
) -> Matrix:
    """`A⁻¹ M A⁻¹`, `Γ⁻¹ Σ Γ⁻¹` or `A⁻¹`, given the `inverse` of the information `A`."""
    if kind == "model":
        if (expected := _expected_moments(problem, likelihood, theta)) is not None:
            moments = moments._replace(information=expected[0], outer=expected[1])
            inverse, _ = inverse_information(moments, movable)
        elif likelihood.is_density:
            return inverse
        else:
            raise ValueError(f'{type(likelihood).__name__} has no cov="model"; use "sandwich".')
    if kind == "hessian":
        # The size of an objective that is no log density is arbitrary: match it to the scores.
        size = 1 if likelihood.is_density else (inverse * moments.outer).sum() / movable.sum()
        return size * inverse
    return inverse @ moments.outer @ inverse


def unbounded_where(unknown: Bool[Array, " p"], cov: Matrix) -> Matrix:
    """The covariance, with infinite variances and no correlations for unknown parameters."""
    either = unknown[:, None] | unknown[None]
    return jnp.where(either, jnp.diag(jnp.where(unknown, jnp.inf, 0)), (cov + cov.T) / 2)


def _expected_moments(
    problem: Problem, likelihood: Likelihood, theta: Vector
) -> tuple[Matrix, Matrix] | None:
    def of_row(theta: Vector, row: Increments) -> Any:
        # Γ and Σ are linear in P, Q and B, so unit vectors in their place give the weights.
        step = Step(problem.model, problem.params(theta), row)
        weights = likelihood._expected_moments(step, Sensitivity(*jnp.eye(3)))
        return jax.tree.map(lambda x: x * row.valid, weights), _factors(problem, theta, row)

    def of_block(theta: Vector, block: Increments) -> tuple[Matrix, Matrix] | None:
        weights, factors = jax.vmap(of_row, (None, 0), -1)(theta, block)

        def total(weight: Float[Array, "3 m"]) -> Matrix:
            products = [
                jnp.einsum("kim,lim->kl", factor * weight[part, None, None], factor)
                for part, factor in enumerate(factors)
            ]
            return sum(products[1:], products[0])

        return jax.tree.map(total, weights)

    rows = problem.rows
    blocks = block_count(len(rows.h))
    staged = stage(of_block, theta, deal(rows, blocks))
    _, sums = jax.lax.scan(lambda _, item: (None, staged(theta, item)), None, staged.items, blocks)
    return jax.tree.map(lambda x: x.sum(0), sums)


def _factors(problem: Problem, theta: Vector, row: Increments) -> list[Float[Array, "p _"]]:
    """Matrices `F` with `F Fᵀ` equal to P, to Q and, if there is a drift, to B."""

    def coefficients(theta: Vector) -> tuple[Array, Array]:
        params = problem.params(theta)
        drift, root = problem.model.coefficients(row.t, row.y, params, row.covariates)
        return drift.ravel(), root @ root.T if root.ndim == 2 else root.ravel() ** 2

    (_, square), (d_drift, d_square) = jax.vmap(
        lambda direction: jax.jvp(coefficients, (theta,), (direction,)), out_axes=(None, 0)
    )(jnp.eye(len(theta)))
    if square.ndim == 1:
        relative, drift = d_square / square[None], d_drift / jnp.sqrt(square)[None]
        traces = relative.sum(1)
    else:
        whiten = jnp.linalg.inv(jnp.linalg.cholesky(square))
        relative, drift = whiten[None] @ d_square @ whiten.T[None], d_drift @ whiten.T
        traces = jnp.einsum("kii->k", relative)
    factors = [relative.reshape(len(theta), -1), traces[:, None], jnp.sqrt(row.h) * drift]
    return factors[:2] if problem.model.drift is None else factors
