"""Paths like the one that was fitted, drawn from the fit."""

import numpy as np
from jaxtyping import PRNGKeyArray

from .._compiler.trees import with_fields
from .._data.path import Path
from .._inference.result import Estimate
from .._objective.problem import Problem
from .._simulation.long_steps import rates_along
from .._simulation.simulate import simulate_like
from .forecast import fitted_noise
from .smooth import state_path

_FEWEST_SUBSTEPS, _MOST_SUBSTEPS = 4, 200
_FINER = 10  # than a forecast needs, since an estimate shows a smaller error than a fan does


def substeps_for(problem: Problem, fit: Estimate) -> int:
    """The number of Euler's steps between observations, or 0 for the exact law."""
    model, noise = problem.model, fitted_noise(problem.spec, fit)
    if noise is None and model.transition is not None and not model.has_jumps:
        return 0
    if model.drift is None:
        return _FEWEST_SUBSTEPS
    states = state_path(model, problem.path, fit)
    needed = rates_along(model, fit.layout.unpack(fit.theta), states, 1).substeps_needed()
    return int(np.clip(_FINER * needed, _FEWEST_SUBSTEPS, _MOST_SUBSTEPS))


def replica(problem: Problem, fit: Estimate, substeps: int, key: PRNGKeyArray) -> Path:
    """With the same times, covariates and mask, and the same first value after each gap."""
    params, method = fit.layout.unpack(fit.theta), "euler" if substeps else "exact"
    model, path = problem.model, problem.path
    states, noise = state_path(model, path, fit), fitted_noise(problem.spec, fit)
    found = simulate_like(model, params, states, key, max(substeps, 1), noise, method)
    if model.hidden is None:
        return found
    # Coordinates that were missing stay so.
    return with_fields(found, y=found.y + 0 * path.y, dy=found.dy + 0 * path.dy)
