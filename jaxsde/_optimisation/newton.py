"""Damped Newton ascent in a box, under `jit` and `vmap`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .curvature import Curvature, flatness
from .objective import Moments, Objective, Vector

Box = tuple[Any, Any]
Scalar = Float[Array, ""]

MAX_STEPS = 200
_ROUGH_STEPS = 25


class Ascent(NamedTuple):
    """Where Newton's method ended."""

    theta: Vector
    moments: Moments  # at the last point evaluated, within the tolerance of `theta`
    distance: Scalar  # squared, in standard errors, from that point to the maximum
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


class _Proposal(NamedTuple):
    target: Vector
    distance: Scalar
    steepness: Scalar  # along the step; damping of this size halves it


class _State(NamedTuple):
    best: Ascent
    trial: Vector
    damping: Scalar
    steepness: Scalar
    pressing: Bool[Array, " p"]  # whether the step to `trial` was cut short by a bound
    done: Bool[Array, ""]


def newton(
    evaluate: Callable[[Vector], Moments],
    start: Vector,
    box: Box,
    *,
    tolerance: ArrayLike,
    max_steps: ArrayLike,
    movable: ArrayLike = True,
    fallback: Vector | None = None,
) -> Ascent:
    """Climb until the squared distance to the maximum, in standard errors, is below `tolerance`.

    Each step costs one evaluation. The curvature is taken in absolute value, so steps go uphill
    from anywhere, and a trial that is worse or not finite raises Levenberg's damping. If the
    start is not finite, the ascent begins at `fallback`.
    """
    low, high = box
    size, eps = len(start), jnp.finfo(start.dtype).eps

    def advance(state: _State) -> _State:
        old, new = state.best, evaluate(state.trial)
        finite = jnp.isfinite(new.value + (new.information + new.outer).sum() * 0)
        rounding = 16 * eps * jnp.abs(new.value)
        accept = finite & (new.value >= old.moments.value - rounding)
        theta, moments = jax.tree.map(
            lambda a, b: jnp.where(accept, a, b), (state.trial, new), (old.theta, old.moments)
        )
        damping = jnp.where(accept, state.damping / 8, 2 * state.damping + state.steepness)
        reached, distance, steepness = _propose(theta, moments, box, movable, damping)

        # A bound is first approached, and only then tried: objectives are often singular there.
        pressing = ((reached <= low) | (reached >= high)) & (reached != theta)
        near = pressing & ~(state.pressing & accept)
        trial = jnp.where(near, theta + 0.9 * (reached - theta), reached)

        started = jnp.isfinite(moments.value)
        stalled = (jnp.abs(reached - theta) <= 4 * eps * jnp.abs(theta)).all()
        close = distance <= tolerance
        converged = started & (close | stalled & ((distance < 1e-2) | (damping < steepness)))
        steps = old.steps + 1
        done = jnp.where(started, close | stalled, steps > 1) | (steps >= max_steps)
        trial = jnp.where(done, jnp.where(close, reached, theta), trial)
        best = Ascent(theta, moments, distance, converged, steps)
        return _State(best, trial, damping * started, steepness, pressing, done)

    zero, no = jnp.zeros(()), jnp.array(False)
    nothing = Moments(zero - jnp.inf, jnp.zeros(size), jnp.eye(size), jnp.eye(size))
    origin = Ascent(start if fallback is None else fallback, nothing, zero, no, jnp.int32(0))
    state = _State(origin, start, zero, zero, jnp.zeros(size, bool), no)
    state = jax.lax.while_loop(lambda state: ~state.done, advance, state)
    # The last step is too short to need checking, so it is taken without another pass.
    theta, moments = state.best.theta, state.best.moments
    gain = (moments.gradient * (state.trial - theta)).sum() / 2
    return state.best._replace(
        theta=state.trial, moments=moments._replace(value=moments.value + gain)
    )


def _propose(
    theta: Vector, moments: Moments, box: Box, movable: ArrayLike, damping: Scalar
) -> _Proposal:
    curvature = Curvature.of(moments, ~held_by_bound(theta, moments.gradient, box) & movable)
    axes, size = curvature.axes, jnp.maximum(jnp.abs(curvature.values), flatness(theta))
    slope = (axes * moments.gradient[:, None]).sum(0)
    along = slope / (size + damping)
    step = (axes * along[None]).sum(1)

    # If a bound stops one parameter, re-solve for the others given how far that one can go.
    inverse = (axes[:, None] * (axes / (size + damping)[None])[None]).sum(2)
    clipped = jnp.clip(theta + step, *box)
    cut = clipped - (theta + step)
    severity = jnp.where(cut != 0, jnp.abs(cut / step), 0)
    worst = (severity == severity.max()) & (cut != 0)
    step += (inverse * jnp.where(worst, cut / inverse.diagonal(), 0)[None]).sum(1)
    target = jnp.where(worst, clipped, jnp.clip(theta + step, *box))

    steepness = (size * along**2).sum() / jnp.maximum((along**2).sum(), jnp.finfo(step.dtype).tiny)
    return _Proposal(target, score_statistic(curvature, moments.gradient), steepness)


def score_statistic(curvature: Curvature, gradient: Vector) -> Scalar:
    """The squared distance to the maximum in standard errors, whatever the objective's units."""
    slope = (curvature.axes * gradient[:, None]).sum(0)
    return jnp.where(curvature.silent, 0, slope**2 / curvature.spread).sum()


def held_by_bound(theta: Vector, gradient: Vector, box: Box) -> Bool[Array, " p"]:
    return (theta <= box[0]) & (gradient <= 0) | (theta >= box[1]) & (gradient >= 0)


def climb(
    objective: Objective,
    start: Vector,
    box: Box,
    max_steps: ArrayLike = MAX_STEPS,
    rough_movable: ArrayLike = True,
) -> Ascent:
    """The maximum near `start`: roughly on thinned data, and then exactly on all of it.

    The rough stage moves only `rough_movable`, and stops once it would be fitting noise.
    """

    def stage(theta: Vector, rough: Array) -> tuple[Vector, Ascent]:
        ascent = newton(
            lambda x: objective.moments(
                x, jnp.where(rough, objective.thinned, objective.blocks), rough
            ),
            theta,
            box,
            tolerance=jnp.where(rough, 1.0, full_tolerance(objective)),
            max_steps=jnp.where(rough, jnp.minimum(_ROUGH_STEPS, max_steps), max_steps),
            movable=~rough | rough_movable,
            fallback=start,
        )
        return ascent.theta, ascent

    # A scan, so that both stages share one compiled loop.
    _, ascents = jax.lax.scan(stage, start, jnp.array([True, False]))
    return jax.tree.map(lambda x: x[-1], ascents)


def full_tolerance(objective: Objective) -> Scalar:
    """The last step squares the error, so what it leaves is near 1e-9 of one term's spread."""
    count, eps = objective.counted.sum(), jnp.finfo(jnp.result_type(float)).eps
    return jnp.maximum(jnp.minimum(1e-9 * count, 1e-4), (100 * eps) ** 2 * count)
