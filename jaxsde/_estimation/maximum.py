"""Finding the maximum of a problem, from a start or by a search."""

import jax
from jaxtyping import ArrayLike

from .._optimisation.implicit import differentiable
from .._optimisation.newton import MAX_STEPS, Ascent, climb
from .._optimisation.objective import Objective
from .._optimisation.search import search
from .conclude import conclude
from .problem import Problem
from .result import Fit
from .roles import box_on_the_side_of, roles_of


def maximum(
    problem: Problem, objective: Objective, max_steps: ArrayLike = MAX_STEPS
) -> tuple[Ascent, ArrayLike]:
    """The maximum, differentiable in the problem, and whether a search was unsure of it."""
    layout, still = problem.layout, jax.lax.stop_gradient(objective)
    unsure: ArrayLike = False
    if (start := problem.start()) is None:
        ascent, unsure = search(still, layout.box, max_steps)
    else:
        start, roles = jax.lax.stop_gradient(start), roles_of(problem)
        ascent = climb(still, start, box_on_the_side_of(start, problem, roles), roles, max_steps)
    return differentiable(objective, ascent, layout.box), unsure


def maximum_fit(problem: Problem, cov: str, max_steps: ArrayLike = MAX_STEPS) -> Fit:
    scaled = problem.scaled()
    ascent, unsure = maximum(problem, scaled.objective, max_steps)
    return conclude(problem, scaled, ascent, cov, "maximum", unsure=unsure)
