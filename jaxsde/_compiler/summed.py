"""A long sum at many points, whose derivatives store nothing for each row.

A reverse derivative would keep every row's intermediate values at every point. But the sum has few
inputs, so its slopes in them are found in the same pass. Any derivative is a product with those.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .jacobians import Flat, as_flat, moving_among, varying
from .settings import own_settings

_MOST_DIRECTIONS = 40  # beyond it, as for a network's weights, JAX's own derivatives are quicker


class Summed(eqx.Module):
    """A number `function(point, piece)` for each piece of data, at several points for each.

    The pieces' arrays begin with two axes: the rounds, which are taken in turn, and the pieces in
    a round. What the function closes over is kept as leaves, where derivatives can reach it.
    """

    constants: list[Array]
    pieces: list[Array]
    program: Flat = eqx.field(static=True)

    @classmethod
    def of(cls, function: Callable[[Array, PyTree], Array], size: int, pieces: PyTree) -> "Summed":
        piece = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[2:], x.dtype), pieces)
        closed = jax.make_jaxpr(function)(jnp.zeros(size), piece)
        return cls(list(closed.consts), jax.tree.leaves(pieces), as_flat(closed))

    def __call__(self, points: Float[Array, "rounds r q size"]) -> Float[Array, "rounds r q"]:
        """Where the value is not finite it is −inf, and has no slope."""
        run = _differentiable(self.program, len(self.constants))
        values = run(*self.constants, points, *self.pieces)[0]
        return jnp.where(jnp.isfinite(values), values, -jnp.inf)

    def expansion(self, points: Float[Array, "rounds r q size"]) -> list[Array]:
        """The value, gradient and Hessian in each point."""
        count = len(self.constants)
        twice = _with_slopes(_with_slopes(self.program, [count]), [count])
        value, gradient, _, hessian = _mapped(twice, count)(*self.constants, points, *self.pieces)
        return [value, gradient, hessian]


def _mapped(flat: Flat, shared: int) -> Flat:
    def run(*values: Array) -> list[Array]:
        def of_piece(points: Array, *piece: Array) -> list[Array]:
            return jax.vmap(lambda point: flat(*values[:shared], point, *piece))(points)

        return jax.lax.map(jax.checkpoint(lambda x: jax.vmap(of_piece)(*x)), values[shared:])

    return run


def _with_slopes(flat: Flat, moving: list[int]) -> Flat:
    """The outputs, and then their slopes, with a last axis for the scalars of the moving inputs."""

    def run(*values: Array) -> list[Array]:
        inputs = [values[i] for i in moving]
        ends = np.cumsum([x.size for x in inputs])

        def along(direction: Array) -> Any:
            parts = zip(jnp.split(direction, ends[:-1]), inputs, strict=True)
            moves = [part.reshape(x.shape).astype(x.dtype) for part, x in parts]
            return jax.jvp(varying(flat, values, moving), inputs, moves)

        outputs, slopes = jax.vmap(along, out_axes=(None, -1))(jnp.eye(ends[-1]))
        return [*outputs, *slopes]

    return run


def _differentiable(flat: Flat, shared: int) -> Flat:
    plain = _mapped(flat, shared)
    wrapped = jax.custom_jvp(plain)

    @partial(wrapped.defjvp, symbolic_zeros=True)
    @own_settings
    def rule(primals: Any, tangents: Any) -> tuple[list[Array], list[Array]]:
        moving, lanes = moving_among(tangents), primals[shared].shape[:3]
        size = sum(primals[i].size for i in moving if i < shared)
        if max(moving) > shared or size > _MOST_DIRECTIONS:
            inputs, moves = ([x[i] for i in moving] for x in (primals, tangents))
            return jax.jvp(varying(plain, primals, moving), inputs, moves)
        found = _differentiable(_with_slopes(flat, moving), shared)(*primals)
        outputs, slopes = found[: len(found) // 2], found[len(found) // 2 :]
        columns = [tangents[i] if i == shared else tangents[i].reshape(1, 1, 1, -1) for i in moving]
        move = jnp.concatenate([jnp.broadcast_to(x, (*lanes, x.shape[-1])) for x in columns], -1)

        def change(slope: Array) -> Array:
            extra = range(3, slope.ndim)
            slope = jnp.where(jnp.expand_dims(jnp.isfinite(outputs[0]), extra), slope, 0)
            return (slope * jnp.expand_dims(move, extra[:-1])).sum(-1)

        return outputs, [change(slope) for slope in slopes]

    return wrapped
