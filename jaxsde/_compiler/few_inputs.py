"""Gradients of a long loop in a few numbers, by forward mode.

Reversing a loop stores or repeats each of its steps, and compiles slowly. Carrying one tangent
for each input does neither, and the product with that Jacobian can be taken either way round.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from .jacobians import as_flat, moving_among, varying
from .settings import own_settings

_FEW = 32


def forward_if_few(compute: Callable[[], PyTree]) -> PyTree:
    """`compute()`, whose values are floats. If many of its inputs move, JAX's own rules apply."""
    closed, shapes = jax.make_jaxpr(compute, return_shape=True)()
    wrapped = jax.custom_jvp(flat := as_flat(closed))

    @partial(wrapped.defjvp, symbolic_zeros=True)
    @own_settings
    def rule(primals: Any, tangents: Any) -> tuple[list[Array], list[Array]]:
        moving = moving_among(tangents)
        inputs, moves = [primals[i] for i in moving], [tangents[i] for i in moving]
        along = partial(jax.jvp, varying(flat, primals, moving), inputs)
        if sum(x.size for x in inputs) > _FEW:
            return along(moves)
        point, restore = ravel_pytree(inputs)
        axes = jnp.eye(len(point), dtype=point.dtype)
        outputs, slopes = jax.vmap(lambda axis: along(restore(axis)), out_axes=(None, 0))(axes)
        return outputs, [jnp.tensordot(ravel_pytree(moves)[0], x, 1) for x in slopes]

    return jax.tree.unflatten(jax.tree.structure(shapes), wrapped(*closed.consts))
