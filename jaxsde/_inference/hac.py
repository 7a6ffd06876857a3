"""The sandwich covariance for scores that depend on each other."""

import jax
from jaxtyping import Array, Float

from .._compiler.hosted import offloaded
from .._data.increments import Increments
from .._data.pieces import row_by_row
from .._likelihoods.base import Likelihood
from .._numerics.arrays import namespace
from .._numerics.long_run import long_run_covariance
from .._objective.interface import Matrix, Vector
from .._objective.problem import Problem


def dependent_outer(problem: Problem, likelihood: Likelihood, theta: Vector) -> Matrix:
    """The middle of the sandwich: the long-run covariance of the scores, taken in order of time."""
    scores, counted = row_scores(problem, likelihood, theta)
    return long_run_covariance(namespace(scores), scores.T, counted)[0]


def row_scores(problem: Problem, likelihood: Likelihood, theta: Vector) -> tuple[Array, Array]:
    """The gradient of each term, and which terms count."""
    run = _scores_by_piece if likelihood.is_local else _scores_at_once
    return run(problem.rows, problem.without_data(), likelihood, theta)


def _scores(
    rows: Increments, problem: Problem, likelihood: Likelihood, theta: Vector
) -> tuple[Float[Array, "n p"], Array]:
    def terms(theta: Vector) -> Array:
        return likelihood.terms_of(problem.stepper, problem.params(theta), rows)

    return jax.jacfwd(terms)(theta), likelihood.counted_terms(rows)


_scores_by_piece, _scores_at_once = row_by_row(_scores), offloaded(_scores)
