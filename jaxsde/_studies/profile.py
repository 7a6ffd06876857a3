"""Intervals from the profile of the objective."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from .._compiler.hosted import hosted
from .._compiler.trees import with_fields
from .._estimation.maximum import start_of
from .._inference.few_series import student_quantile
from .._inference.result import Fit, profile_limits
from .._model.sde import Scalar
from .._objective.interface import Vector
from .._objective.problem import Problem
from .._optimisation.descent import Roles
from .._optimisation.maximise import exactly, maximise
from .refits import problem_to_refit

_TOLERANCE, _MOST_TRIALS = 1e-4, 40
_ENDLESS = 1e4  # standard errors


@profile_limits.register
def _profile_limits(fit: Fit, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Where `2 (H(θ̂) − max H) · (A⁻¹)_kk / V_kk` reaches the quantile of χ²₁, with `θ_k` held.

    The ratio to the fit's covariance `V` is 1 for a correct log density, and calibrates any other
    objective (Stafford, 1996).
    """
    problem = problem_to_refit(fit, 'method="profile"')
    free, box = fit.layout.free, np.array(fit.layout.box, float)
    ends = np.tile(np.asarray(fit.theta, float), (2, 1))
    centre, cov = ends[0, free], np.asarray(fit.cov, float)[np.ix_(free, free)]
    information, known = np.asarray(fit.information, float), np.isfinite(cov.diagonal())
    inverse = np.zeros_like(cov)
    inverse[np.ix_(known, known)] = np.linalg.inv(information[np.ix_(known, known)])
    dtype, sizes = fit.theta.dtype, np.full(len(free), NormalDist().inv_cdf((1 + level) / 2))
    sizes = sizes if fit.degrees is None else student_quantile(fit.degrees, level)[free]
    _, top, factor = _profile(problem, centre.astype(dtype), np.ones(len(free), bool))

    def limit(k: int, side: int) -> float:
        if not (known[k] and cov[k, k] > 0):
            return box[(side + 1) // 2, k]
        unit, start, size = side * math.sqrt(cov[k, k]), centre.copy(), sizes[k]

        def root_of_fall(distance: float) -> float:
            trial = np.where(np.arange(len(free)) == k, centre[k] + distance * unit, start)
            theta, value, _ = _profile(problem, trial.astype(dtype), np.arange(len(free)) != k)
            fall = 2 * float(factor) * (float(top) - float(value)) * inverse[k, k] / cov[k, k]
            if not math.isfinite(fall):
                return math.inf
            if fall < size**2:
                start[:] = theta
            return math.sqrt(max(fall, 0))

        bound = box[(side + 1) // 2, k]
        distance = _crossing(root_of_fall, size, min((bound - centre[k]) / unit, _ENDLESS))
        return bound if distance is None else centre[k] + distance * unit

    ends[:, free] = [[limit(k, side) for k in range(len(free))] for side in (-1, 1)]
    return ends[0].astype(dtype), ends[1].astype(dtype)


def _crossing(rising: Callable[[float], float], height: float, reach: float) -> float | None:
    """Where a function that is about the identity reaches `height`; None if not within `reach`."""
    inner, outer, last = 0.0, None, (0.0, 0.0)
    trial = min(height, 0.9 * reach)
    for _ in range(_MOST_TRIALS):
        value = rising(trial)
        if abs(value - height) < _TOLERANCE:
            return trial
        inner, outer = (trial, outer) if value < height else (inner, trial)
        slope = (value - last[1]) / (trial - last[0]) if trial != last[0] else 0
        guess = trial + (height - value) / slope if 0 < slope < math.inf else math.inf
        last = trial, value
        if outer is not None:
            if outer - inner < _TOLERANCE:
                break
            trial = guess if inner < guess < outer else (inner + outer) / 2
        elif reach - inner <= _TOLERANCE * reach:
            break
        else:
            # A bound is only approached, since objectives are often singular there.
            trial = min(guess, 4 * inner, inner + 0.9 * (reach - inner))
    return None if outer is None else (inner + outer) / 2


@hosted
def _profile(problem: Problem, start: Vector, movable: Any) -> tuple[Vector, Scalar, Scalar]:
    """The maximum over the movable parameters, its scaled value, and the factor of that scale."""
    scaled, box, roles = problem.scaled(), problem.layout.box, Roles(*problem.roles())
    stages = [exactly(scaled.objective, problem.options.max_steps, movable)]
    best = maximise(scaled.objective, start, box, stages, roles)
    stranded = (((best.theta <= box[0]) | (best.theta >= box[1])) & movable).any()
    # Going on from the last point can lead to a false maximum, which a fit's own start avoids.
    if (stranded or not best.verdict.converged) and (
        own := start_of(with_fields(problem, init={}))
    ) is not None:
        again: Any = np.where(movable, own, start)
        other = maximise(scaled.objective, again, box, stages, roles)
        best = max(best, other, key=lambda ascent: ascent.derivatives.value)
    return best.theta, best.derivatives.value, scaled.factor
