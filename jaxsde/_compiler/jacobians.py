"""Derivatives in both modes, and of any order, for code that allows only one mode.

JAX cannot reverse a `while_loop`, nor push a tangent through a `custom_vjp`. The mode that does
work gives the whole Jacobian, and a product with that matrix can be taken either way round.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Jaxpr, jaxprs_in_params
from jaxtyping import Array, PyTree

from .settings import own_settings

Flat = Callable[..., list[Array]]


def in_either_mode(compute: Callable[[], PyTree]) -> PyTree:
    """`compute()`, differentiable in all that it closes over, whatever it is made of."""
    closed, shapes = jax.make_jaxpr(compute, return_shape=True)()
    flat, names = as_flat(closed), _operations(closed.jaxpr)
    if any(name.startswith("custom_vjp") for name in names):
        flat = _by_pulling(flat)
    elif "while" in names:
        flat = _by_pushing(flat, len(closed.consts), ())
    return jax.tree.unflatten(jax.tree.structure(shapes), flat(*closed.consts))


def lane_by_lane(function: Callable[[PyTree], PyTree], lanes: PyTree) -> PyTree:
    """`function(lanes)`, which may loop, and whose last axes hold independent problems.

    The Jacobian then needs a column only for each number that is closed over or in one lane.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(lanes)
    leaves = jax.tree.leaves(lanes)
    flat = _by_pushing(as_flat(closed), len(closed.consts), leaves[0].shape[-1:])
    return jax.tree.unflatten(jax.tree.structure(shapes), flat(*closed.consts, *leaves))


def as_flat(closed: Any) -> Flat:
    jaxpr, count = closed.jaxpr, len(closed.consts)
    return lambda *values: jax.core.eval_jaxpr(jaxpr, values[:count], *values[count:])


def _operations(jaxpr: Jaxpr) -> set[str]:
    """Those that a derivative would meet: a `custom_jvp` answers for whatever is inside it."""
    names = {step.primitive.name for step in jaxpr.eqns}
    for step in jaxpr.eqns:
        if not step.primitive.name.startswith("custom_jvp"):
            names.update(*map(_operations, jaxprs_in_params(step.params)))
    return names


def _by_pushing(flat: Flat, shared: int, lanes: tuple[int, ...]) -> Flat:
    """All outputs, and all inputs but the first `shared`, end in an axis of `lanes`."""
    wrapped = jax.custom_jvp(flat)

    @partial(wrapped.defjvp, symbolic_zeros=True)
    @own_settings
    def rule(primals: Any, tangents: Any) -> tuple[list[Array], list[Array]]:
        moving = moving_among(tangents)
        shapes = [
            x.shape if i < shared else (*x.shape[:-1], 1)
            for i, x in enumerate(primals)
            if i in moving
        ]
        ends = np.cumsum([math.prod(shape) for shape in shapes])

        def with_slopes(*values: Array) -> list[Array]:
            inputs = [values[i] for i in moving]

            def along(direction: Array) -> Any:
                pieces = zip(jnp.split(direction, ends[:-1]), shapes, inputs, strict=True)
                moves = [jnp.full_like(x, piece.reshape(shape)) for piece, shape, x in pieces]
                return jax.jvp(varying(flat, values, moving), inputs, moves)

            outputs, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(ends[-1]))
            return [*outputs, *slopes]

        # Wrapped in its turn, or a second reverse derivative would meet the loop.
        found = _by_pushing(with_slopes, shared, lanes)(*primals)
        columns = [
            tangents[i].reshape(-1, *((1,) * len(lanes) if i < shared else lanes)) for i in moving
        ]
        moves = jnp.concatenate([jnp.broadcast_to(x, (len(x), *lanes)) for x in columns])

        def change(slope: Array) -> Array:
            return (slope * jnp.expand_dims(moves, range(1, 1 + slope.ndim - moves.ndim))).sum(0)

        return found[: len(found) // 2], [change(slope) for slope in found[len(found) // 2 :]]

    return wrapped


def _by_pulling(flat: Flat) -> Flat:
    wrapped = jax.custom_jvp(flat)

    @partial(wrapped.defjvp, symbolic_zeros=True)
    @own_settings
    def rule(primals: Any, tangents: Any) -> tuple[list[Array], list[Array]]:
        moving = moving_among(tangents)
        jacobian = jax.jacrev(varying(flat, primals, moving), range(len(moving)))
        slopes = in_either_mode(lambda: jacobian(*(primals[i] for i in moving)))

        def change(slope: Array, move: Array) -> Array:
            return (slope * jnp.broadcast_to(move, slope.shape)).sum(range(-move.ndim, 0))

        moves = [tangents[i] for i in moving]
        return wrapped(*primals), [sum(map(change, row, moves), jnp.zeros(())) for row in slopes]

    return wrapped


def moving_among(tangents: Any) -> list[int]:
    return [
        index
        for index, tangent in enumerate(tangents)
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    ]


def varying(flat: Flat, values: Any, moving: list[int]) -> Flat:
    """`flat` as a function of the inputs that move."""

    def part(*inputs: Array) -> list[Array]:
        moved = dict(zip(moving, inputs, strict=True))
        return flat(*(moved.get(index, value) for index, value in enumerate(values)))

    return part
