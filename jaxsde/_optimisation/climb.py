"""The maximum near a start, by Newton's method on cheap passes first and exact ones last."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike

from .._compiler.hosted import xp
from .._compiler.loops import scan
from .._data.increments import masked_mean
from .._objective.fast.chunked import Sheets
from .._objective.fast.interleaved import Objective
from .._objective.fast.passes import Derivatives, Matrix, Vector
from .newton import MAX_STEPS, Ascent, Box, Roles, full_tolerance, newton

_ROUGH_STEPS, _SECANT_STEPS = 25, 20


class _Stage(NamedTuple):
    rough: Any
    by_secants: Any
    most_steps: Any


def climb(
    objective: Objective | Sheets,
    start: Vector,
    box: Box,
    roles: Roles,
    max_steps: ArrayLike = MAX_STEPS,
    near: ArrayLike = False,
) -> Ascent:
    """Roughly on thinned data, then by gradients alone if that pays, and last exactly.

    The rough stage stops once it would be fitting noise. It moves only the scales, since thinned
    data say little about the drift, and would lead its parameters astray. Its curvature starts
    the stage of gradients, which corrects it by secants, so that one exact pass is mostly enough.
    A start that is `near` the maximum needs the exact stage alone.
    """
    stages = [
        _Stage(True, False, _ROUGH_STEPS),
        *[_Stage(False, True, _SECANT_STEPS + len(start))] * objective.gains_by_secants,
        _Stage(False, False, np.iinfo(np.int32).max),
    ]

    def run(before: tuple[Vector, Derivatives], stage: _Stage) -> tuple[Any, Ascent]:
        blocks = xp.where(stage.rough, objective.thinned, objective.blocks)
        skipped = near & (stage.rough | stage.by_secants)
        guessed = _guessed(before[1], objective.blocks / objective.thinned)

        def exactly(theta: Vector) -> Derivatives:
            return objective.moments(theta, blocks, stage.rough)

        def by_gradient(theta: Vector) -> Derivatives:
            assert isinstance(objective, Objective)
            return Derivatives(*objective.value_and_gradient(theta), *guessed)

        def either(theta: Vector) -> Derivatives:
            return jax.lax.cond(stage.by_secants, by_gradient, exactly, theta)

        ascent = newton(
            either if objective.gains_by_secants else exactly,
            before[0],
            box,
            tolerance=xp.where(stage.rough, 1.0, full_tolerance(objective)),
            max_steps=xp.where(skipped, 0, xp.minimum(stage.most_steps, max_steps)),
            movable=~stage.rough | roles.scales,
            roles=roles,
            fallback=start,
            by_secants=stage.by_secants if objective.gains_by_secants else None,
        )
        # Where secants fail the problem is a hard one, on which they may have gone far astray.
        lost = stage.by_secants & ~ascent.converged
        return (xp.where(lost, before[0], ascent.theta), ascent.moments), ascent

    # A scan, so that all the stages share one compiled loop.
    unit = xp.eye(len(start))
    nothing = Derivatives(xp.zeros(()), xp.zeros(len(start)), unit, unit)
    _, ascents = scan(run, (start, nothing), _Stage(*map(np.array, zip(*stages, strict=True))))
    return jax.tree.map(lambda x: x[-1], ascents)


def _guessed(rough: Derivatives, share: float) -> tuple[Matrix, Matrix]:
    """The information and `outer` of all the data, from the scores of some.

    Their Hessian would be a poor guess: noise in the drift's gradient can make it indefinite.
    """
    ratios = xp.abs(rough.information.diagonal()) / rough.outer.diagonal()
    known = xp.isfinite(ratios)
    return share * masked_mean(ratios, known) * rough.outer, share * rough.outer
