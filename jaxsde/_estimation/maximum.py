"""Finding the maximum of a problem, from a start or by a search."""

from jaxtyping import ArrayLike

from .._compiler.hosted import stop_gradient
from .._inference.result import Fit
from .._objective.fast.chunked import Sheets
from .._objective.fast.interleaved import Objective
from .._objective.problem import Problem
from .._optimisation.climb import climb
from .._optimisation.implicit import differentiable
from .._optimisation.newton import MAX_STEPS, Ascent
from .conclude import conclude
from .roles import guidance_for
from .starts.search import search


def maximum(
    problem: Problem, objective: Objective | Sheets, max_steps: ArrayLike = MAX_STEPS
) -> tuple[Ascent, ArrayLike]:
    """The maximum, differentiable in the problem, and whether a search was unsure of it."""
    layout = problem.layout
    unsure: ArrayLike = False
    if (start := problem.start()) is None:
        ascent, unsure = search(stop_gradient(objective), layout.box, max_steps)
    else:
        box, roles = guidance_for(problem, start := stop_gradient(start))
        ascent = climb(stop_gradient(objective), start, box, roles, max_steps)
    return differentiable(objective, ascent, layout.box), unsure


def maximum_fit(problem: Problem, cov: str, max_steps: ArrayLike = MAX_STEPS) -> Fit:
    scaled = problem.scaled()
    ascent, unsure = maximum(problem, scaled.objective, max_steps)
    return conclude(problem, scaled, ascent, cov, "maximum", unsure=unsure)
