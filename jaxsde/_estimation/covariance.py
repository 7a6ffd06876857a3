"""The three covariances of an estimate."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from .._core.increments import Increments
from .._likelihoods.base import Likelihood, Sensitivity
from .._likelihoods.step import Step
from .._optimisation.objective import Matrix, Moments, Vector, block_count, deal
from .._optimisation.spectrum import inverse_information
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
    def of_row(row: Increments) -> tuple[Matrix, Matrix] | None:
        step = Step(problem.model, problem.params(theta), row)
        moments = likelihood._expected_moments(step, _sensitivity(problem, theta, row))
        return jax.tree.map(lambda matrix: matrix * row.valid, moments)

    def total(matrices: object) -> tuple[Matrix, Matrix] | None:
        return jax.tree.map(lambda x: x.sum(0), matrices)

    rows = problem.rows
    blocks = deal(rows, block_count(len(rows.h)))
    return total(jax.lax.map(lambda block: total(jax.vmap(of_row)(block)), blocks))


def _sensitivity(problem: Problem, theta: Vector, row: Increments) -> Sensitivity:
    def coefficients(theta: Vector) -> tuple[Array, Array]:
        drift, root = problem.model.coefficients(
            row.t, row.y, problem.params(theta), row.covariates
        )
        return drift.ravel(), root @ root.T if root.ndim == 2 else jnp.diag(root.ravel() ** 2)

    square = coefficients(theta)[1]
    d_drift, d_square = jax.jacfwd(coefficients)(theta)
    inverse = 1 / square if len(square) == 1 else jnp.linalg.inv(square)
    a = jnp.einsum("ij,jlk->kil", inverse, d_square)
    traces = jnp.einsum("kii->k", a)
    return Sensitivity(
        jnp.einsum("kij,lji->kl", a, a),
        jnp.outer(traces, traces),
        row.h * d_drift.T @ inverse @ d_drift,
    )
