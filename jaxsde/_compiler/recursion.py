"""A recursion whose derivatives are taken for all its steps at once.

XLA runs a long loop of small steps slowly, and the derivative of a scan is a loop of many more.
But once the states are known, their changes obey a linear recursion. Only that needs a loop; its
coefficients, and every other derivative, are plain array operations.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from .jacobians import as_flat, moving_among, varying
from .settings import own_settings

States = Float[Array, "n size"]
Advance = Callable[[PyTree, PyTree], tuple[PyTree, PyTree]]

_LONG, _STRETCH = 2**15, 4096
_LARGEST_STATE = 3  # beyond it, a plain scan compiles so much sooner that it is the better choice


def recursion(advance: Advance, start: PyTree, items: PyTree, at_once: bool = True) -> PyTree:
    """The outputs of `lax.scan`. A long one runs in stretches, which a derivative runs again.

    Args:
        at_once: Whether the derivatives of a small state are taken for all the steps at once.
    """
    is_small = sum(leaf.size for leaf in jax.tree.leaves(start)) <= _LARGEST_STATE
    scan = partial(_scan_at_once if at_once and is_small else jax.lax.scan, advance)
    count = len(jax.tree.leaves(items)[0])
    if count <= _LONG:
        return scan(start, items)[1]

    def cut(column: Array) -> Array:
        widths = [(0, -count % _STRETCH)] + [(0, 0)] * (column.ndim - 1)
        return jnp.pad(column, widths, mode="edge").reshape(-1, _STRETCH, *column.shape[1:])

    _, outputs = jax.lax.scan(jax.checkpoint(scan), start, jax.tree.map(cut, items))
    return jax.tree.map(lambda column: column.reshape(-1, *column.shape[2:])[:count], outputs)


def _scan_at_once(advance: Advance, start: PyTree, items: PyTree) -> tuple[PyTree, PyTree]:
    first, restore = ravel_pytree(start)

    def flat_advance(state: Array, item: PyTree) -> tuple[Array, PyTree]:
        state, output = advance(restore(state), item)
        return ravel_pytree(state)[0], output

    item = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), items)
    closed, shapes = jax.make_jaxpr(flat_advance, return_shape=True)(first, item)
    run = _differentiable(as_flat(closed), len(closed.consts))
    found = run(*closed.consts, first, *jax.tree.leaves(items))
    states, outputs = jax.tree.unflatten(jax.tree.structure(shapes), found)
    return restore(states[-1]), outputs


def _differentiable(step: Callable[..., list[Array]], shared: int) -> Callable[..., list[Array]]:
    """Its arguments are those that are `shared`, the start, and the items' columns."""

    def at_once(states: States, *values: Array) -> list[Array]:
        before = jnp.concatenate([values[shared][None], states[:-1]])
        return jax.vmap(partial(step, *values[:shared]))(before, *values[shared + 1 :])

    @jax.custom_jvp
    def run(*values: Array) -> list[Array]:
        def advance(state: Array, item: Any) -> tuple[Array, Array]:
            return (step(*values[:shared], state, *item)[0],) * 2

        _, states = jax.lax.scan(advance, values[shared], values[shared + 1 :])
        return [states, *at_once(states, *values)[1:]]

    @partial(run.defjvp, symbolic_zeros=True)
    @own_settings
    def rule(primals: Any, tangents: Any) -> tuple[list[Array], list[Array]]:
        moving, states = moving_among(tangents), run(*primals)[0]
        inputs, moves = [primals[i] for i in moving], [tangents[i] for i in moving]
        part = varying(at_once, (states, *primals), [0, *(index + 1 for index in moving)])
        outputs, linear = jax.linearize(part, states, *inputs)

        def carried(changes: States) -> States:
            return linear(changes, *map(jnp.zeros_like, inputs))[0]

        changes = _solve(carried, linear(jnp.zeros_like(states), *moves)[0])
        return [states, *outputs[1:]], [changes, *linear(changes, *moves)[1:]]

    return run


def _solve(carried: Callable[[States], States], pushes: States) -> States:
    """`u = carried(u) + pushes`, where each row of `carried(u)` depends on the row before it."""
    axes = jnp.broadcast_to(jnp.eye(pushes.shape[1])[:, None], (pushes.shape[1], *pushes.shape))
    slopes = jax.lax.stop_gradient(jax.vmap(carried, out_axes=1)(axes))

    def sweep(slopes: Array, pushes: States, reverse: bool) -> States:
        def advance(last: Array, row: Any) -> tuple[Array, Array]:
            return ((row[0] * last[:, None]).sum(0) + row[1],) * 2

        return jax.lax.scan(advance, jnp.zeros_like(pushes[0]), (slopes, pushes), reverse=reverse)[
            1
        ]

    return jax.lax.custom_linear_solve(
        lambda u: u - carried(u),
        pushes,
        lambda _, x: sweep(slopes, x, False),
        lambda _, x: sweep(jnp.roll(slopes, -1, 0).swapaxes(1, 2), x, True),
    )
