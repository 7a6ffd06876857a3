"""The sandwich covariance for scores that depend on each other within a series."""

from typing import Any

from jaxtyping import Array, Float

from .._compiler.checks import is_concrete
from .._compiler.loops import segment_sum
from .._likelihoods.base import Likelihood
from .._likelihoods.population.marginal import Marginal
from .._numerics.arrays import namespace
from .._objective.interface import Matrix, Vector
from .._objective.problem import Problem
from .hac import row_scores


def clustered_outer(
    problem: Problem, likelihood: Likelihood, theta: Vector, outer: Matrix
) -> Matrix:
    """`G/(G − 1) Σ_j s_j s_jᵀ`, with `s_j` the score of series `j` (Liang and Zeger, 1986)."""
    count = series_count(problem)
    if not isinstance(likelihood, Marginal):  # whose terms are already the series
        scores, counted = row_scores(problem, likelihood, theta)
        xp: Any = namespace(scores)
        sums = _by_series(problem, xp.where(counted[:, None], scores, 0))
        outer = sums.T @ sums
    return outer * count / namespace(count).maximum(count - 1, 1)


def check_clusters(problem: Problem) -> None:
    """Refuse what is known to be too few series."""
    if not problem.likelihood.is_local and not isinstance(problem.likelihood, Marginal):
        name = type(problem.likelihood).__name__
        raise ValueError(f'{name} has terms that may span two series, so it has no cov="series".')
    if problem.path.series is None:
        raise ValueError(
            'cov="series" needs several series, and this is one. Pass a list or a dict of paths; '
            'or, for dependence within one series, use cov="hac".'
        )
    if is_concrete(count := series_count(problem)) and count <= problem.size:
        raise ValueError(
            f'{count:.0f} series are too few for cov="series": the covariance of {problem.size} '
            f"parameters needs at least {problem.size + 1}. Hold some with `fixed`, or use "
            'cov="hac".'
        )


def series_count(problem: Problem) -> Any:
    """Of those that have a step."""
    return (_steps(problem) > 0).sum().astype(problem.path.dt.dtype)


def clustered_degrees(problem: Problem) -> Any:
    """`G − 1` for series of one length. A few long ones count for less (Satterthwaite, 1946)."""
    steps = _steps(problem)
    return namespace(steps).maximum(steps.sum() ** 2 / (steps**2).sum() - 1, 1)


def _steps(problem: Problem) -> Float[Array, " series"]:
    return _by_series(problem, problem.path.mask.astype(problem.path.dt.dtype))


def _by_series(problem: Problem, values: Any) -> Any:
    """A series has two values at least, which bounds their number where it is not known."""
    series = problem.path.series
    assert series is not None
    count = int(series[-1]) + 1 if is_concrete(series, values) else len(series) // 2
    return segment_sum(values, series[: len(values)], count, ordered=True)
