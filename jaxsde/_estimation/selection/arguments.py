"""The checks of the arguments that `select` and `change_points` share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import PyTree

from ..._compiler.checks import check_between, check_count, check_type, float_dtype, is_concrete
from ..._likelihoods.base import Likelihood
from ..._model.sde import SDE
from ..._objective.problem import Problem
from ..._objective.spec import Options
from ..._optimisation.maximise import MAX_STEPS
from ..fit import MOST_PARAMETERS


def problem_of(
    model: SDE,
    path: Any,
    likelihood: Likelihood,
    init: PyTree,
    fixed: Mapping[str, Any] | None,
    cov: str,
    max_steps: int | None,
    plain: bool,
) -> Problem:
    """From a user's arguments, for Newton's method."""
    check_type("plain", plain, bool, "True or False")
    steps = MAX_STEPS if max_steps is None else check_count("max_steps", max_steps)
    options = Options(cov, False, steps, plain)
    problem = Problem.build(model, path, likelihood, init, fixed, options, allow_auto=True)
    if problem.size > MOST_PARAMETERS:
        raise ValueError(
            f"The free parameters must be at most {MOST_PARAMETERS:,}; got {problem.size:,}. Use "
            "fewer terms, or hold some with `fixed`."
        )
    return problem


def probability(argument: str, value: Any) -> Any:
    """As an array, so that a new value compiles nothing."""
    check_between(argument, value, 0, 1)
    if np.ndim(value):
        raise ValueError(f"`{argument}` must be one number; sweep over several with jax.vmap.")
    return np.asarray(value, float_dtype()) if is_concrete(value) else value
