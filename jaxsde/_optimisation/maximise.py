"""The one optimiser: Newton's method in a box, on cheap passes first and exact ones last.

An eager call runs its loops in NumPy, and a traced one in JAX. Both take the same steps.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Int

from .._compiler.checks import float_dtype
from .._compiler.hosted import on_host, xp
from .._compiler.loops import choose, cond, scan, while_loop
from .._data.increments import masked_mean
from .._objective.interface import Derivatives, Evaluation, Matrix, Objective, Vector
from .descent import Box, Roles, by_secant, propose
from .line_search import LineSearch, is_finite
from .verdict import Verdict

MAX_STEPS = 200
_ROUGH_STEPS, _SECANT_STEPS, _SCORING_STEPS = 25, 20, 30
_SCORING_SLACK = 20  # its last step, which is not checked, mostly gains more than this factor
_CLEARLY_OFF = 9.0  # squared standard errors
_VERIFIED_IN_FULL = 2**15  # terms
_NEARLY = 0.01  # of the way to a bound is left


class Stage(NamedTuple):
    """One run of Newton's method. It ends within `tolerance` squared standard errors."""

    tolerance: Any
    max_steps: Any
    stride: Any = 0
    movable: Any = True
    by_secants: Any = None  # whether it takes gradients alone; None if no stage does
    finishes: Any = True  # whether it takes the last step, which is within the tolerance


class Ascent(NamedTuple):
    """Where Newton's method ended."""

    theta: Vector
    derivatives: Derivatives  # at the last point evaluated, within the tolerance of `theta`
    verdict: Verdict
    steps: Int[Array, ""]
    to_verify: Evaluation  # one of its passes, as it was reported

    @classmethod
    def at(
        cls,
        theta: Vector,
        derivatives: Derivatives | None = None,
        converged: Any = False,
        steps: Any = 0,
    ) -> "Ascent":
        """At a point that was reached in some other way."""
        found = _nothing(len(theta)) if derivatives is None else derivatives
        verdict = Verdict.undecided()._replace(converged=xp.asarray(converged))
        return cls(theta, found, verdict, xp.int32(steps), Evaluation(theta, found))


class _State(NamedTuple):
    theta: Vector
    derivatives: Derivatives
    search: LineSearch
    verdict: Verdict
    steps: Int[Array, ""]
    done: Any


def exactly(objective: Objective, max_steps: ArrayLike = MAX_STEPS, movable: Any = True) -> Stage:
    """The last step squares the error, so what it leaves is near 1e-9 of one term's spread."""
    count, eps = objective.count, xp.finfo(float_dtype()).eps
    tolerance = xp.maximum(xp.minimum(1e-9 * count, 1e-4), (100 * eps) ** 2 * count)
    return Stage(tolerance, max_steps, 0, movable)


def from_afar(
    objective: Objective, roles: Roles, max_steps: ArrayLike, near: ArrayLike = False
) -> list[Stage]:
    """Roughly on thinned data, then by gradients alone if that pays, and last exactly.

    The rough stage stops once it would be fitting noise. It moves only the scales, since thinned
    data say little about the drift. Its scores start the curvature of the next stage, which
    corrects it by secants, so that one exact pass is mostly enough. A `near` start skips both.
    """
    last = exactly(objective, max_steps, np.ones_like(roles.scales))
    allowed = xp.where(near, 0, max_steps)
    rough = Stage(1.0, xp.minimum(_ROUGH_STEPS, allowed), objective.stride, roles.scales)
    if objective.has_scoring:
        # A few rows can put a weak error near zero, from where it takes many steps to return.
        rough = rough._replace(tolerance=_CLEARLY_OFF, finishes=False)
        steps = xp.minimum(_SCORING_STEPS, allowed)
        return [rough, Stage(_SCORING_SLACK * last.tolerance, steps, 1, last.movable), last]
    if not isinstance(gains := objective.gains_by_secants, jax.Array) and not gains:
        return [rough, last]
    steps = xp.where(gains, xp.minimum(_SECANT_STEPS + len(roles.scales), allowed), 0)
    middle = last._replace(max_steps=steps, by_secants=True)
    return [rough._replace(by_secants=False), middle, last._replace(by_secants=False)]


def maximise(
    objective: Objective,
    start: Vector,
    box: Box,
    stages: list[Stage],
    roles: Roles | None = None,
    fallback: Vector | None = None,
) -> Ascent:
    """Each stage goes on from the one before. Where that is not finite it starts at `fallback`."""
    fallback = start if fallback is None else fallback

    def run(before: tuple[Vector, Ascent], stage: Stage) -> tuple[Any, Evaluation]:
        def in_full(theta: Vector) -> Derivatives:
            return objective.derivatives(theta, stage.stride)

        def by_gradient(theta: Vector) -> Derivatives:
            guessed = _guessed(before[1].derivatives, objective.stride)
            return Derivatives(*objective.value_and_gradient(theta), *guessed)

        def evaluate(theta: Vector) -> Derivatives:
            if stage.by_secants is None:
                return in_full(theta)
            return cond(stage.by_secants, by_gradient, in_full, theta)

        count = objective.count / xp.maximum(stage.stride, 1)
        ascent = _newton(evaluate, before[0], fallback, box, stage, roles, count)
        theta = ascent.theta
        if stage.by_secants is not None:
            # Secants may stray far on a hard problem, even to a bound that is a false maximum.
            strayed = (((theta <= box[0]) | (theta >= box[1])) & (theta != before[0])).any()
            lost = stage.by_secants & (~ascent.verdict.converged | strayed)
            theta = xp.where(lost, before[0], theta)
        return (theta, ascent), ascent.to_verify

    first = start, Ascent.at(start)
    if len(stages) == 1:
        return run(first, stages[0])[0][1]
    # A scan, so that all the stages share one compiled loop.
    (_, last), passes = scan(run, first, jax.tree.map(lambda *each: xp.array(each), *stages))
    if on_host() and objective.count <= _VERIFIED_IN_FULL:
        return last
    # In a batch or on a long path, a plain pass over all the rows would cost as much as the fit.
    rough = jax.tree.map(lambda x: x[0], passes)
    return last._replace(to_verify=rough._replace(stride=objective.stride))


def _newton(
    evaluate: Callable[[Vector], Derivatives],
    start: Vector,
    fallback: Vector,
    box: Box,
    stage: Stage,
    roles: Roles | None,
    count: Any,
) -> Ascent:
    def advance(state: _State) -> _State:
        old, search = state.derivatives, state.search
        new = evaluate(search.trial)
        if stage.by_secants is not None:
            new = choose(stage.by_secants, by_secant(old, new, search.trial - state.theta), new)
        accepted = search.accepts(state.theta, old, new)
        theta, at = choose(accepted, (search.trial, new), (state.theta, old))
        damping, started = search.damping_after(accepted), xp.isfinite(at.value)
        proposal = propose(theta, at, box, damping, stage.movable, roles, count)
        trial = new.value - old.value, accepted, is_finite(new)
        verdict = state.verdict.after(theta, at, proposal, stage.tolerance, damping, *trial)
        search = search.towards(theta, proposal, accepted, damping * started)
        steps = state.steps + 1
        done = xp.where(started, verdict.is_final, steps > 1) | (steps >= stage.max_steps)
        # The last step is too short to need checking, so it is taken without another pass.
        is_last = stage.finishes & (proposal.distance <= stage.tolerance)
        last = xp.where(is_last, proposal.target, theta)
        search = search._replace(trial=xp.where(done, last, search.trial))
        return _State(theta, at, search, verdict, steps, done)

    blank = _nothing(len(start)), LineSearch.at(start), Verdict.undecided(), xp.int32(0)
    state = _State(fallback, *blank, xp.asarray(stage.max_steps) < 1)
    theta, at, search, verdict, steps, _ = while_loop(lambda state: ~state.done, advance, state)
    last = search.trial
    # A maximum at a bound where the slope vanishes too would be approached but never reached.
    for edge in box:
        last = xp.where(xp.abs(last - edge) < _NEARLY * xp.abs(theta - edge), edge, last)
    value = at.value + (at.gradient * (last - theta)).sum() / 2
    return Ascent(last, at._replace(value=value), verdict, steps, Evaluation(theta, at))


def _nothing(size: int) -> Derivatives:
    return Derivatives(xp.zeros(()) - xp.inf, xp.zeros(size), xp.eye(size), xp.eye(size))


def _guessed(rough: Derivatives, share: Any) -> tuple[Matrix, Matrix]:
    """The information and `outer` of all the data, from the scores of some.

    Their Hessian would be a poor guess: noise in the drift's gradient can make it indefinite.
    """
    ratios = xp.abs(rough.information.diagonal()) / rough.outer.diagonal()
    return share * masked_mean(ratios, xp.isfinite(ratios)) * rough.outer, share * rough.outer
