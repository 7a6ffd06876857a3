"""Damped Newton ascent in a box, under `jit` and `vmap`."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._compiler.checks import float_dtype
from .._compiler.hosted import xp
from .._compiler.loops import choose, while_loop
from .._objective.fast.chunked import Sheets
from .._objective.fast.interleaved import Derivatives, Objective, Vector
from .curvature import Curvature, flatness

Box = tuple[Any, Any]
Scalar = Float[Array, ""]

MAX_STEPS = 200
_LEVEL_ASTRAY = 2.0  # standard errors
# A ridge is this many steps in a row that each gain less log-likelihood, with the scores lined up.
_RIDGE_STEPS, _RIDGE_GAIN = 8, 5e-3
# Of log-likelihood. Near the maximum, a solver's choice of substeps can outweigh a step's gain.
_SLACK = 0.02
_NEARLY = 0.01  # of the way to a bound is left


class Roles(NamedTuple):
    """Masks of the parameters that are set before the others."""

    scales: Any  # those of the diffusion
    levels: Any  # those that shift the drift alike at every state, as the mean of a reversion does


class Ascent(NamedTuple):
    """Where Newton's method ended."""

    theta: Vector
    moments: Derivatives  # at the last point evaluated, within the tolerance of `theta`
    on_ridge: Bool[Array, ""]  # it was creeping towards a supremum that no point attains
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


class _Proposal(NamedTuple):
    target: Vector
    distance: Scalar  # squared, in standard errors, from the present point to the maximum
    steepness: Scalar  # along the step; damping of this size halves it


class _State(NamedTuple):
    best: Ascent
    trial: Vector
    damping: Scalar
    steepness: Scalar
    slack: Scalar  # the fall in value that is put up with, if the slopes say that it is a rise
    creeping: Int[Array, ""]  # the steps in a row that look like a ridge
    pressing: Bool[Array, " p"]  # whether the step to `trial` was cut short by a bound
    done: Bool[Array, ""]


def newton(
    evaluate: Callable[[Vector], Derivatives],
    start: Vector,
    box: Box,
    *,
    tolerance: ArrayLike,
    max_steps: ArrayLike,
    movable: ArrayLike = True,
    roles: Roles | None = None,
    fallback: Vector | None = None,
    by_secants: ArrayLike | None = None,
) -> Ascent:
    """Climb until the squared distance to the maximum, in standard errors, is below `tolerance`.

    Each step costs one evaluation. The curvature is taken in absolute value, so steps go uphill
    from anywhere, and a trial that is worse or not finite raises Levenberg's damping. If the
    start is not finite, the ascent begins at `fallback`. Where `by_secants` holds, `evaluate`
    gives only a first guess of the information.
    """
    low, high = box
    size, eps = len(start), xp.finfo(float_dtype()).eps

    def advance(state: _State) -> _State:
        old, new = state.best, evaluate(state.trial)
        if by_secants is not None:
            new = choose(by_secants, _by_secant(old, state.trial, new), new)
        finite = xp.isfinite(new.value + (new.information + new.outer).sum() * 0)
        rounding = 16 * eps * xp.abs(new.value)
        uphill = ((old.moments.gradient + new.gradient) * (state.trial - old.theta)).sum() > 0
        slack = rounding + xp.where(uphill, state.slack, 0)
        accept = finite & (new.value >= old.moments.value - slack)
        theta, moments = choose(accept, (state.trial, new), (old.theta, old.moments))
        damping = xp.where(accept, state.damping / 8, 2 * state.damping + state.steepness)
        free = ~held_by_bound(theta, moments.gradient, box) & movable
        due = free if roles is None else _due(theta, moments, free, roles)
        curvature = Curvature.of(moments, due)
        reached, distance, steepness = _propose(theta, moments.gradient, curvature, box, damping)

        # A bound is first approached, and only then tried: objectives are often singular there.
        pressing = ((reached <= low) | (reached >= high)) & (reached != theta)
        near = pressing & ~(state.pressing & accept)
        trial = xp.where(near, theta + 0.9 * (reached - theta), reached)

        started = xp.isfinite(moments.value)
        stalled = (xp.abs(reached - theta) <= 4 * eps * xp.abs(theta)).all()
        close = distance <= tolerance
        converged = started & (close | stalled & ((distance < 1e-2) | (damping < steepness)))
        lined_up = curvature.scores_line_up(moments.outer)
        slight = new.value - old.moments.value < _RIDGE_GAIN * curvature.unit
        creeping = xp.where(
            accept, xp.where(lined_up & slight, state.creeping + 1, 0), state.creeping
        )
        on_ridge = started & ~converged & (stalled & lined_up | (creeping >= _RIDGE_STEPS))
        steps = old.steps + 1
        done = xp.where(started, close | stalled | on_ridge, steps > 1) | (steps >= max_steps)
        trial = xp.where(done, xp.where(close, reached, theta), trial)
        best = Ascent(theta, moments, on_ridge, converged, steps)
        slack = xp.where((distance < 1) & (curvature.unit > 0), _SLACK * curvature.unit, 0)
        return _State(best, trial, damping * started, steepness, slack, creeping, pressing, done)

    zero, no, idle = xp.zeros(()), xp.array(False), xp.asarray(max_steps) < 1
    nothing = Derivatives(zero - xp.inf, xp.zeros(size), xp.eye(size), xp.eye(size))
    origin = Ascent(start if fallback is None else fallback, nothing, no, no, xp.int32(0))
    state = _State(origin, start, zero, zero, zero, xp.int32(0), xp.zeros(size, bool), idle)
    state = while_loop(lambda state: ~state.done, advance, state)
    # The last step is too short to need checking, so it is taken without another pass.
    theta, moments, last = state.best.theta, state.best.moments, state.trial
    # A maximum at a bound where the slope vanishes too would be approached but never reached.
    for edge in box:
        last = xp.where(xp.abs(last - edge) < _NEARLY * xp.abs(theta - edge), edge, last)
    gain = (moments.gradient * (last - theta)).sum() / 2
    return state.best._replace(theta=last, moments=moments._replace(value=moments.value + gain))


def _due(theta: Vector, moments: Derivatives, free: Array, roles: Roles) -> Bool[Array, " p"]:
    """The rates wait while a level is astray: they would shrink to hide it, and lose it."""
    slope, eps = xp.abs(moments.gradient), xp.finfo(float_dtype()).eps
    rounding = 16 * eps * xp.abs(theta * moments.information.diagonal())
    astray = slope > _LEVEL_ASTRAY * xp.sqrt(moments.outer.diagonal()) + rounding
    return free & (roles.scales | roles.levels | ~(astray & free & roles.levels).any())


def _propose(
    theta: Vector, gradient: Vector, curvature: Curvature, box: Box, damping: Scalar
) -> _Proposal:
    axes, size = curvature.axes, xp.maximum(xp.abs(curvature.values), flatness())
    slope = (axes * gradient[:, None]).sum(0)
    along = slope / (size + damping)
    step = (axes * along[None]).sum(1)

    # If a bound stops one parameter, re-solve for the others given how far that one can go.
    inverse = (axes[:, None] * (axes / (size + damping)[None])[None]).sum(2)
    clipped = xp.clip(theta + step, *box)
    cut = clipped - (theta + step)
    severity = xp.where(cut != 0, xp.abs(cut / step), 0)
    worst = (severity == severity.max()) & (cut != 0)
    step += (inverse * xp.where(worst, cut / inverse.diagonal(), 0)[None]).sum(1)
    target = xp.where(worst, clipped, xp.clip(theta + step, *box))

    steepness = (size * along**2).sum() / xp.maximum((along**2).sum(), xp.finfo(step.dtype).tiny)
    return _Proposal(target, score_statistic(curvature, gradient), steepness)


def score_statistic(curvature: Curvature, gradient: Vector) -> Scalar:
    """The squared distance to the maximum in standard errors, whatever the objective's units."""
    slope = (curvature.axes * gradient[:, None]).sum(0)
    return xp.where(curvature.silent, 0, slope**2 / curvature.spread).sum()


def held_by_bound(theta: Vector, gradient: Vector, box: Box) -> Bool[Array, " p"]:
    return (theta <= box[0]) & (gradient <= 0) | (theta >= box[1]) & (gradient >= 0)


def _by_secant(old: Ascent, trial: Vector, new: Derivatives) -> Derivatives:
    """With the old information, made to match the change of the gradient, as BFGS does."""
    information, step, fall = (
        old.moments.information,
        trial - old.theta,
        old.moments.gradient - new.gradient,
    )
    expected = (information * step[None]).sum(1)
    seen, foreseen = (fall * step).sum(), (expected * step).sum()
    change = xp.outer(fall, fall / seen) - xp.outer(expected, expected / foreseen)
    information += xp.where((seen > 0) & (foreseen > 0), change, 0)
    return choose(xp.isfinite(old.moments.value), new._replace(information=information), new)


def full_tolerance(objective: Objective | Sheets) -> Scalar:
    """The last step squares the error, so what it leaves is near 1e-9 of one term's spread."""
    count, eps = objective.terms_counted, xp.finfo(float_dtype()).eps
    return xp.maximum(xp.minimum(1e-9 * count, 1e-4), (100 * eps) ** 2 * count)
