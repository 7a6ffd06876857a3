"""The classical Runge-Kutta method, with steps that adapt, on many problems side by side."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

Lanes = Float[Array, " *lanes"]

MOST_STEPS = 1000
_SHORTEST = 2.0**-20  # of the whole span
# For each stage: its place in the step; then the weights of the one before it in the step, in the
# fifth stage and in the error estimate of Zonneveld (1964).
_PLACES = np.array([0, 1 / 2, 1 / 2, 1])
_WEIGHTS = np.array([
    [0, 0, 0],
    [1 / 6, 5 / 32, 2 / 3],
    [1 / 3, 7 / 32, -2],
    [1 / 3, 13 / 32, -2],
    [1 / 6, -1 / 32, -2],
])  # fmt: skip
_FIFTH_PLACE, _FIFTH_WEIGHT = 3 / 4, 16 / 3


class Trial(NamedTuple):
    """One attempted step, as its judge sees it."""

    before: PyTree
    after: PyTree
    error: PyTree  # an estimate of third order, and so a cautious one
    length: Lanes


class _Progress(NamedTuple):
    state: PyTree
    done: Lanes  # the share of the span
    length: Lanes
    memory: PyTree
    attempts: Array


def integrate(
    rates: Callable[[Lanes, PyTree], PyTree],
    start: PyTree,
    judge: Callable[[Trial, PyTree], tuple[Lanes, PyTree]],
    memory: PyTree,
    lanes: tuple[int, ...],
) -> PyTree:
    """The solution of `u′ = rates(s, u)` at `s = 1`; NaN where `MOST_STEPS` do not reach it.

    Every array ends in the axes `lanes`, and each lane takes its own steps. `judge` gives a trial's
    error over the error allowed, and what it will remember. It differentiates in forward mode.
    """

    # Traced once, and jitted so that JAX remembers its derivatives while it transforms the loops.
    traced = jax.make_jaxpr(rates)(jnp.zeros(lanes), start)
    evaluate = jax.jit(partial(jax.core.eval_jaxpr, traced.jaxpr))

    def slope_at(s: Lanes, u: PyTree, still: bool = False) -> PyTree:
        inputs = traced.consts, s, *jax.tree.leaves(u)
        found = evaluate(*(jax.lax.stop_gradient(inputs) if still else inputs))
        return jax.tree.unflatten(jax.tree.structure(u), found)

    def unfinished(at: _Progress) -> Bool[Array, " *lanes"]:
        return (at.done < 1) & (at.length > _SHORTEST)

    def attempt(at: _Progress) -> _Progress:
        last = at.done + at.length >= 1
        length = jnp.where(last, 1 - at.done, at.length)
        after, error = _step(slope_at, at.done, at.state, length)
        excess, memory = judge(
            jax.lax.stop_gradient(Trial(at.state, after, error, length)), at.memory
        )
        excess = jnp.where(jnp.isnan(excess), jnp.inf, excess)
        accept = unfinished(at) & (excess <= 1)
        return _Progress(
            jax.tree.map(lambda a, b: jnp.where(_like(accept, a), a, b), after, at.state),
            jnp.where(accept, jnp.where(last, 1, at.done + length), at.done),
            length * jnp.clip(0.9 * jax.lax.rsqrt(jnp.sqrt(excess)), 0.1, 4),
            memory,
            at.attempts + 1,
        )

    end = jax.lax.while_loop(
        lambda at: unfinished(at).any() & (at.attempts < MOST_STEPS),
        attempt,
        _Progress(start, jnp.zeros(lanes), jnp.ones(lanes), memory, jnp.int32(0)),
    )
    return jax.tree.map(lambda x: jnp.where(_like(end.done >= 1, x), x, jnp.nan), end.state)


def _step(rates: Callable[..., PyTree], s: Lanes, u: PyTree, length: Lanes) -> tuple[Any, Any]:
    def moved(base: PyTree, weight: Any, slope: PyTree) -> PyTree:
        return jax.tree.map(lambda x, k: x + _like(weight * length, k) * k, base, slope)

    def added(sums: Any, weights: Array, slope: PyTree) -> Any:
        still = jax.lax.stop_gradient(slope)
        return tuple(map(moved, sums, weights, (slope, still, still)))

    def stage(carry: Any, row: Any) -> tuple[Any, None]:
        (sums, slope), (place, weights) = carry, row
        return (
            added(sums, weights, slope),
            rates(s + place * length, moved(u, place, slope)),
        ), None

    # A loop, so that the rates and all their derivatives are compiled once.
    zero = jax.tree.map(jnp.zeros_like, u)
    places, weights = (jnp.asarray(table, length.dtype) for table in (_PLACES, _WEIGHTS))
    start = (u, jax.lax.stop_gradient(u), zero), zero
    (sums, slope), _ = jax.lax.scan(stage, start, (places, weights[:-1]))
    after, fifth, error = added(sums, weights[-1], slope)
    check = rates(s + _FIFTH_PLACE * length, fifth, still=True)
    return after, moved(error, _FIFTH_WEIGHT, check)


def _like(per_lane: Array, array: Array) -> Array:
    return jnp.broadcast_to(per_lane, array.shape)
