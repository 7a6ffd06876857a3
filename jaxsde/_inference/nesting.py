"""Whether one fitted model is a special case of another."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._compiler.checks import float_dtype, is_concrete, listing
from .._compiler.compiled import compiled
from .._data.increments import Increments
from .._objective.interface import Vector
from .._objective.problem import Problem
from .result import Fit

_ROWS = 200
_CURE = "For models that are not nested, use js.compare."


def check_nested(fit: Fit, smaller: Fit) -> None:
    """By the parameters' names and fixed values; and by the models, if the fits know them."""
    free, own = ({x.names[i] for i in x.layout.free} for x in (fit, smaller))
    if own > free:
        raise ValueError("`smaller_fit` has more free parameters. Give the larger model first.")
    if own - free:
        raise ValueError(
            f"The models are not nested: {listing(sorted(own - free))} is free in `smaller_fit`, "
            f"but not in `fit`. {_CURE}"
        )
    if own == free:
        raise ValueError(f"The models are not nested: they have the same free parameters. {_CURE}")
    if (fit.scheme, fit.family) != (smaller.scheme, smaller.family):
        raise ValueError(f"The models are not nested: their steps have different laws. {_CURE}")
    if not is_concrete(fit.theta, smaller.theta):
        return
    values = dict(zip(smaller.names, np.asarray(smaller.theta), strict=True))
    for name, value in zip(fit.names, np.asarray(fit.theta), strict=True):
        if name not in free and not np.isclose(values.get(name, value), value, atol=0):
            raise ValueError(
                f"The models are not nested: they hold {name!r} at {value:g} and at "
                f"{values[name]:g}. {_CURE}"
            )
    larger, other = fit.context, smaller.context
    if larger is not None and other is not None and not _contains(fit, larger, smaller, other):
        raise ValueError(
            f"The models are not nested: no value of {listing(sorted(free - own))} turns that of "
            f"`fit` into that of `smaller_fit`. {_CURE}"
        )


def _contains(fit: Fit, larger: Problem, smaller: Fit, other: Problem) -> bool:
    """Whether some values of the larger model's extra parameters give the smaller one's steps."""
    from scipy.optimize import least_squares

    if jax.tree.flatten(larger.model) == jax.tree.flatten(other.model):
        return True
    if (larger.model.hidden is None) != (other.model.hidden is None):
        raise ValueError(
            "Only one of the models has a hidden state. To test the error, use that model for "
            'both, and give the smaller fit fixed={"error": 0}.'
        )
    rows = [_some_rows(problem) for problem in (larger, other)]
    if len(rows[0].h) != len(rows[1].h):
        return False
    wanted = np.asarray(_steps(other.without_data(), smaller.theta[smaller.layout.free], rows[1]))
    values = dict(zip(smaller.names, np.asarray(smaller.theta), strict=True))
    names = [fit.names[i] for i in fit.layout.free]
    extra = ~np.isin(names, [smaller.names[i] for i in smaller.layout.free])
    estimate = np.asarray(fit.theta)[fit.layout.free]
    theta = np.array([values.get(name, x) for name, x in zip(names, estimate, strict=True)], float)
    unit = np.sqrt(np.asarray(fit.cov, float).diagonal())[fit.layout.free][extra]
    problem, eps = larger.without_data(), np.finfo(float_dtype()).eps

    def misses(moves: np.ndarray) -> np.ndarray:
        at: Any = theta.copy()
        at[extra] += (moves - 1) * unit
        found = np.asarray(_steps(problem, at.astype(float_dtype()), rows[0]), float)
        return np.nan_to_num(found - wanted, nan=1e6, posinf=1e6, neginf=1e6)

    best = least_squares(misses, np.ones(extra.sum()), diff_step=eps ** (1 / 3), max_nfev=50)
    return bool(np.abs(best.fun).max() < 10 * eps ** (1 / 3) * max(1, np.abs(wanted).max() / 10))


def _some_rows(problem: Problem) -> Increments:
    """Spread over the path; or, for a filter, its first."""
    rows = jax.device_get(problem.rows)
    picks: Any = slice(_ROWS)
    if problem.stepper.filter.is_local:
        valid = np.flatnonzero(rows.valid)
        picks = valid[np.linspace(0, len(valid) - 1, _ROWS).astype(int)]
    return jax.tree.map(lambda column: column[picks], rows)


@compiled
def _steps(problem: Problem, theta: Vector, rows: Increments) -> Array:
    """Each step's standardised residual and scale, which are all that a likelihood reads."""
    found = problem.stepper.map(
        lambda step: jnp.append(step.z, step.log_det), problem.params(theta), rows
    )
    return jnp.where(rows.valid[:, None], found, 0).ravel()
