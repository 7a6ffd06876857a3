"""Finding the maximum of a problem, from a start or by a search."""

from jaxtyping import ArrayLike

from .._compiler.hosted import stop_gradient
from .._inference.result import Fit
from .._objective.interface import Vector
from .._objective.problem import Problem
from .._objective.scaled import Scaled
from .._optimisation.descent import Roles
from .._optimisation.implicit import differentiable
from .._optimisation.maximise import MAX_STEPS, Ascent, from_afar, maximise
from .conclude import conclude
from .starts.choose import choose_start
from .starts.search import search


def start_of(problem: Problem) -> Vector | None:
    return choose_start(problem, lambda pilot: maximum(pilot, pilot.scaled())[0].theta)


def maximum(
    problem: Problem, scaled: Scaled, max_steps: ArrayLike = MAX_STEPS
) -> tuple[Ascent, ArrayLike]:
    """The maximum, differentiable in the problem, and whether a search was unsure of it."""
    box, constant = problem.layout.box, stop_gradient(scaled)
    unsure: ArrayLike = False
    if (start := start_of(problem)) is None:
        ascent, unsure = search(constant, box, max_steps)
    else:
        roles, near = Roles(*problem.roles()), problem.model.random is not None
        stages = from_afar(constant.objective, roles, max_steps, near)
        ascent = maximise(constant.objective, stop_gradient(start), box, stages, roles)
    return differentiable(scaled.objective, ascent, box), unsure


def maximum_fit(problem: Problem, cov: str, max_steps: ArrayLike = MAX_STEPS) -> Fit:
    scaled = problem.scaled()
    ascent, unsure = maximum(problem, scaled, max_steps)
    return conclude(problem, scaled, ascent, cov, "maximum", unsure=unsure)
