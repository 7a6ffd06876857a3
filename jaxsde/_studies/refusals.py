"""The series that `fit` would refuse, with its reasons.

Asking `Problem.build` costs more than fitting a short series, so only those in doubt are put to
it. Whatever else it refuses in known data gives a failed status in a batch.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._data.path import Path
from .._estimation.not_finite import explain_not_finite
from .._inference.result import Fit
from .._model.status import FAILED, Status
from .._objective.problem import Problem

Build = Callable[[Path], Problem]
_MOST_EXPLAINED = 5  # objectives that are not finite: finding the row compiles for each length


def before_fitting(paths: list[Path], build: Build) -> tuple[Problem | None, dict[int, str]]:
    """The problem of one sound path, and by position the reasons to leave others out."""
    shapes = list(map(_shape, paths))
    usual = Counter(shapes).most_common(1)[0][0]
    example, size, refusals = None, 0, {}
    for row, path in enumerate(paths):
        moves = np.asarray(path.dy)[... if path.valid is None else np.asarray(path.valid)]
        if shapes[row] != usual:
            refusals[row] = "It has other states or covariates than the other series."
        elif example is None or len(moves) <= size or not moves.any(0).all():
            try:
                example = build(path)
                size = example.size
            except ValueError as error:
                refusals[row] = str(error)
    return example, refusals


def after_fitting(batch: Fit, paths: list[Path], build: Build, known: Any) -> dict[int, str]:
    """The reasons for failures that one fit would raise as errors, save those already `known`."""
    refusals, explained = {}, 0
    for row in np.flatnonzero(FAILED[batch.status]).tolist():
        if row in known:
            continue
        try:
            problem = build(paths[row])
            if batch.status[row] == Status.NOT_FINITE and explained < _MOST_EXPLAINED:
                explained += 1
                explain_not_finite(problem, jax.device_put(batch.theta[row, problem.layout.free]))
        except ValueError as error:
            refusals[row] = str(error)
    return refusals


def _shape(path: Path) -> tuple[Any, ...]:
    return path.y.shape[1:], *sorted((k, x.shape[1:]) for k, x in path.covariates.items())
