"""How much each observation moves the estimate."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from .._compiler.compiled import compiled
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._data.path import Path
from .._estimation.conclude import deliver
from .._estimation.maximum import maximum_fit
from .._inference.result import Fit
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._model.random import refuse_population
from .._model.sde import SDE
from .._objective.problem import Problem


@own_settings
def influence(
    model: SDE,
    path: Path | Sequence[Path],
    likelihood: Likelihood = GAUSSIAN,
    *,
    init: PyTree = None,
    fixed: Mapping[str, Any] | None = None,
) -> PyTree:
    """`∂θ̂/∂Y_j`: for each parameter, the slope of its estimate in every observation.

    It differentiates `fit`, whose arguments these are, by the implicit function theorem. A robust
    likelihood gives a spike no influence (Hampel, 1974; Eguchi and Masuda). Each array is shaped
    like `path.y`.

    Example:
        >>> path = js.Path([0, 1, 4], [0.0, 3.0, 4.0])
        >>> js.influence(js.models.brownian(), path)["mu"].round(6).tolist() == [-0.25, 0, 0.25]
        True
    """
    refuse_population(model, "`influence`", "Plot fit.effects() to find odd series.")
    problem = Problem.build(model, path, likelihood, init, fixed)
    tries = []

    def fitted(problem: Problem) -> Fit:
        tries.append(_influence(problem))
        return tries[-1][1]

    deliver(fitted, problem)
    parts = problem.layout.split(jnp.moveaxis(tries[-1][0], 0, -1))
    return problem.layout.assemble(parts)


@compiled
def _influence(problem: Problem) -> tuple[Array, Fit]:
    path = problem.path

    def estimate(change: Array) -> tuple[Array, Fit]:
        moved = with_fields(path, y=path.y + change, dy=path.dy + jnp.diff(change, axis=0))
        fit = maximum_fit(with_fields(problem, path=moved), "sandwich")
        return fit.theta, fit

    return jax.jacrev(estimate, has_aux=True)(jnp.zeros_like(path.y))
