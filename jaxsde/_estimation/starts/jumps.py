"""A start for a model with jumps that has none of its own."""

from collections.abc import Callable

from ..._compiler.trees import with_fields
from ..._inference.result import Fit
from ..._likelihoods.holder import Holder
from ..._model.jumps import JUMP_NAMES, jump_guess
from ..._objective.problem import Problem

_PILOT_LAM = 0.5


def started_robustly(problem: Problem, solve: Callable[[Problem], Fit]) -> Problem:
    """From a robust fit and its outliers: a search of the mixture would find only its poles."""
    needed = [e.name for e in problem.layout.estimated if e.name not in problem.init]
    if problem.model.start is not None or not needed:
        return problem
    layout = problem.layout
    values = layout.merged(problem.fixed, problem.init)
    if set(needed) - set(JUMP_NAMES):
        # Any values do for the jumps, which a robust likelihood does not read.
        held = layout.by_name("fixed", dict.fromkeys(JUMP_NAMES, 1.0), flat=True)
        robust = Holder(_PILOT_LAM)  # type: ignore[call-arg]
        pilot = with_fields(problem, likelihood=robust).holding(held)
        found = layout.split(solve(pilot).theta)
        values = {name: x for name, x in found.items() if name not in JUMP_NAMES} | values
    values = jump_guess(problem.model, values, problem.path) | values
    return with_fields(problem, init={e.name: values[e.name] for e in layout.estimated})
