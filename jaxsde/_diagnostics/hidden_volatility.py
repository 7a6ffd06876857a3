"""A fit that may have failed because a Kalman filter was asked to follow a volatility."""

import math

from .._data.finding import Cause, Finding
from .._model.structure import STATE, state_shape
from .._objective.problem import Problem

_FINDING = Finding(
    Cause.OTHER,
    text="A Kalman filter cannot learn a hidden state that only sets the size of the moves, such "
    "as a volatility.",
    cure="If one state is hidden and the others are seen exactly, use `with_hidden` (--hidden) in "
    "place of `with_observation`.",
)


def unread_volatility(problem: Problem | None) -> list[Finding]:
    if problem is None or problem.model.hidden is None or problem.stepper.lattice:
        return []
    seen = math.prod(problem.path.y.shape[1:])
    unseen = math.prod(state_shape(problem.model, problem.path)) - seen
    return [_FINDING] if unseen == 1 and STATE in problem.structure.diffusion else []
