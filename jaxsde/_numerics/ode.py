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
_MORE_STEPS = 20_000  # where the rates have features that keep the steps short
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
    unseen: PyTree | None  # a bound on what the stages may have stepped over


class _Progress(NamedTuple):
    state: PyTree
    done: Lanes  # the share of the span
    length: Lanes
    memory: PyTree
    attempts: Array
    has_features: Any


def integrate(
    rates: Callable[[Lanes, PyTree], PyTree],
    start: PyTree,
    judge: Callable[[Trial, PyTree], tuple[Lanes, PyTree]],
    memory: PyTree,
    lanes: tuple[int, ...],
    unseen: Callable[[Lanes, Lanes, PyTree], PyTree] | None = None,
) -> PyTree:
    """The solution of `u′ = rates(s, u)` at `s = 1`; NaN where `MOST_STEPS` do not reach it.

    Every array ends in the axes `lanes`, and each lane takes its own steps. `judge` gives a trial's
    error over the error allowed, and what it will remember. `unseen(s, length, u)` bounds what a
    step may miss between its stages. It differentiates in forward mode.
    """

    # Traced once, and jitted so that JAX remembers its derivatives while it transforms the loops.
    traced = jax.make_jaxpr(rates)(jnp.zeros(lanes), start)
    evaluate = jax.jit(partial(jax.core.eval_jaxpr, traced.jaxpr))

    def slope_at(s: Lanes, u: PyTree, constant: bool = False) -> PyTree:
        inputs = traced.consts, s, *jax.tree.leaves(u)
        found = evaluate(*(jax.lax.stop_gradient(inputs) if constant else inputs))
        return jax.tree.unflatten(jax.tree.structure(u), found)

    def unfinished(at: _Progress) -> Bool[Array, " *lanes"]:
        return (at.done < 1) & (at.length > _SHORTEST)

    def attempt(at: _Progress) -> _Progress:
        last = at.done + at.length >= 1
        length = jnp.where(last, 1 - at.done, at.length)
        after, error = _step(slope_at, at.done, at.state, length)
        missed, has_features = None, at.has_features
        if unseen is not None:
            missed = unseen(at.done, length, jax.lax.stop_gradient(after))
            for x in jax.tree.leaves(missed):
                has_features |= (x != 0).reshape(-1, *lanes).any(0)
        trial = Trial(at.state, after, error, length, missed)
        excess, memory = judge(jax.lax.stop_gradient(trial), at.memory)
        excess = jnp.where(jnp.isnan(excess), jnp.inf, excess)
        accept = unfinished(at) & (excess <= 1)
        return _Progress(
            jax.tree.map(lambda a, b: jnp.where(like(accept, a), a, b), after, at.state),
            jnp.where(accept, jnp.where(last, 1, at.done + length), at.done),
            length * jnp.clip(0.9 * jax.lax.rsqrt(jnp.sqrt(excess)), 0.1, 4),
            memory,
            at.attempts + 1,
            has_features,
        )

    def goes_on(at: _Progress) -> Array:
        # The further steps are granted as a lane advances, so a hopeless one gives up early.
        more = 0 if unseen is None else _MORE_STEPS * at.done * at.has_features
        return (unfinished(at) & (at.attempts < MOST_STEPS + more)).any()

    none = None if unseen is None else jnp.zeros(lanes, bool)
    first = _Progress(start, jnp.zeros(lanes), jnp.ones(lanes), memory, jnp.int32(0), none)
    end = jax.lax.while_loop(goes_on, attempt, first)
    return jax.tree.map(lambda x: jnp.where(like(end.done >= 1, x), x, jnp.nan), end.state)


def _step(rates: Callable[..., PyTree], s: Lanes, u: PyTree, length: Lanes) -> tuple[Any, Any]:
    def moved(base: PyTree, weight: Any, slope: PyTree) -> PyTree:
        return jax.tree.map(lambda x, k: x + like(weight * length, k) * k, base, slope)

    def added(sums: Any, weights: Array, slope: PyTree) -> Any:
        constant = jax.lax.stop_gradient(slope)  # the error estimate needs no derivative
        return tuple(map(moved, sums, weights, (slope, constant, constant)))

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
    check = rates(s + _FIFTH_PLACE * length, fifth, constant=True)
    return after, moved(error, _FIFTH_WEIGHT, check)


def like(per_lane: Array, array: Array) -> Array:
    """A value for each lane, spread over the array's other axes."""
    return jnp.broadcast_to(per_lane, array.shape)
