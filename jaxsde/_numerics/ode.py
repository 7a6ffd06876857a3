"""The classical Runge-Kutta method, with steps that adapt, on many problems side by side."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

Lanes = Float[Array, " *lanes"]

MOST_STEPS = 1000
_SHORTEST = 2.0**-20  # of the whole span
# For each stage: its place in the step, that of the next, its weight in the step, and its weights
# in the fifth stage and in the error estimate of Zonneveld (1964).
_STAGES = np.array([
    [0, 1 / 2, 1 / 6, 5 / 32, 2 / 3],
    [1 / 2, 1 / 2, 1 / 3, 7 / 32, -2],
    [1 / 2, 1, 1 / 3, 13 / 32, -2],
    [1, 0, 1 / 6, -1 / 32, -2],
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

    def unfinished(at: _Progress) -> Bool[Array, " *lanes"]:
        return (at.done < 1) & (at.length > _SHORTEST)

    def attempt(at: _Progress) -> _Progress:
        last = at.done + at.length >= 1
        length = jnp.where(last, 1 - at.done, at.length)
        after, error = _step(rates, at.done, at.state, length)
        excess, memory = jax.lax.stop_gradient(
            judge(jax.lax.stop_gradient(Trial(at.state, after, error, length)), at.memory)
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

    def stage(sums: Any, row: Array) -> tuple[Any, None]:
        (point, after, fifth, error), (place, onward, weight, to_fifth, to_error) = sums, row
        slope = rates(s + place * length, point)
        still = jax.lax.stop_gradient(slope)
        point, after = moved(u, onward, slope), moved(after, weight, slope)
        return (point, after, moved(fifth, to_fifth, still), moved(error, to_error, still)), None

    # A loop, so that the rates and all their derivatives are compiled once.
    sums = u, u, jax.lax.stop_gradient(u), jax.tree.map(jnp.zeros_like, u)
    (_, after, fifth, error), _ = jax.lax.scan(stage, sums, jnp.asarray(_STAGES, length.dtype))
    check = jax.lax.stop_gradient(rates(s + _FIFTH_PLACE * length, fifth))
    return after, moved(error, _FIFTH_WEIGHT, check)


def _like(per_lane: Array, array: Array) -> Array:
    return jnp.broadcast_to(per_lane, array.shape)
