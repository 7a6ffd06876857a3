"""Splitting a step at the times where a coefficient jumps or has a kink."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, PyTree

from .._compiler.intervals import may_switch
from .._compiler.switches import switches
from .._model.sde import Scalar

_MOST_PROBES = 300  # in one search; a bisection to the last digit takes about 80


class Break(NamedTuple):
    """The end of one smooth piece of a step, and the start of the next."""

    time: Scalar  # the first float that is past the break
    offset: Scalar  # from the start of the step; this moves with the parameters


def resolution(t: Scalar, h: Scalar) -> Scalar:
    """One or two spacings of the floats among a step's times."""
    return stop_gradient(jnp.finfo(t.dtype).eps * jnp.maximum(jnp.abs(t), jnp.abs(t + h)))


def next_break(
    coefficients: Callable[[Scalar], PyTree], last: Break, t: Scalar, h: Scalar
) -> tuple[Break, Array]:
    """The first break after `last`, or else the step's end; and whether it is that end."""
    end, gap = stop_gradient(t + h), resolution(t, h)

    def is_open(state: tuple[Array, ...]) -> Array:
        time, _, _, is_found, probes = state
        return (time < end) & ~is_found & (probes < _MOST_PROBES)

    def probe(state: tuple[Array, ...]) -> tuple[Array, ...]:
        time, length, was_clear, _, probes = state
        ahead = jnp.minimum(time + length, end)
        is_clear = ~may_switch(coefficients, time, ahead)
        is_found = ~is_clear & (length <= gap)
        # Bounds may be too wide, so two clear stretches in a row show a false alarm.
        length = jnp.where(is_clear, length * (1 + was_clear), jnp.maximum(length / 2, gap))
        return jnp.where(is_clear | is_found, ahead, time), length, is_clear, is_found, probes + 1

    no = jnp.array(False)
    start: tuple[Array, ...] = last.time, end - last.time + gap, no, no, jnp.int32(0)
    time, _, _, is_found, _ = stop_gradient(jax.lax.while_loop(is_open, probe, start))
    shift = jnp.where(is_found, _shift_to_root(coefficients, time, gap), 0)
    offset = clipped(time - t + shift, last.offset, h)
    is_end = ~is_found & ~(time < end)
    return Break(time, jnp.where(is_end, h, offset)), is_end


def clipped(x: Scalar, low: Scalar, high: Scalar) -> Scalar:
    """Clipping that only mends rounding, and so leaves the derivative alone."""
    return stop_gradient(jnp.clip(x, low, high)) + (x - stop_gradient(x))


def _shift_to_root(coefficients: Callable[[Scalar], PyTree], time: Scalar, gap: Scalar) -> Scalar:
    """From `time` to the root of the guard that has just switched, by Newton's method.

    The value is below the rounding of `time`. The derivatives are those of the break's time: each
    iteration doubles the order to which they are right.
    """
    around = time + gap * jnp.array([-2.0, 1.0])
    both = stop_gradient(jax.vmap(lambda t: switches(coefficients, t))(around))
    before, after = (jax.tree.map(lambda x, side=side: x[side], both) for side in (0, 1))
    changed = before.differ(after)
    first = jnp.argmax(changed)

    def iteration(_: Array, shift: Scalar) -> Scalar:
        moved = shift - stop_gradient(shift)
        guard, slope = jax.jvp(
            lambda t: switches(coefficients, t).guard[first], (time + moved,), (jnp.ones(()),)
        )
        return moved - (guard - before.level(after)[first]) / slope

    shift = jax.lax.fori_loop(0, 2, iteration, jnp.zeros(()))
    return jnp.where(changed.any() & jnp.isfinite(shift), shift, 0)
