"""`vmap` over a last axis that stays last.

JAX moves a mapped axis to the front at most operations. A CPU then works on the tiny axes of a
state, one number at a time, where it could have filled its vector registers with rows.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Jaxpr, JaxprEqn, Literal
from jaxtyping import Array, PyTree

from .switches import bind

_ELEMENTWISE = frozenset(
    "add add_any sub mul div max min pow atan2 select_n eq ne lt le gt ge and or".split()  # noqa: SIM905
)
_SHORT_SUM = 4


def over_lanes(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """`jax.vmap(function, in_axes=-1, out_axes=-1)`."""

    def mapped(*arguments: PyTree) -> PyTree:
        one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[:-1], x.dtype), arguments)
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*one)
        leaves = jax.tree.leaves(arguments)
        found = _evaluate(closed.jaxpr, [*closed.consts, *leaves], leaves[0].shape[-1])
        whole = [
            _spread(x, like.shape, leaves[0].shape[-1])
            for x, like in zip(found, jax.tree.leaves(shapes), strict=True)
        ]
        return jax.tree.unflatten(jax.tree.structure(shapes), whole)

    return mapped


def _evaluate(jaxpr: Jaxpr, values: Sequence[Any], lanes: int) -> list[Any]:
    """A value has lanes if it has one more axis than the program says."""
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], values, strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else known[atom]

    for step in jaxpr.eqns:
        found = _apply(step, [read(atom) for atom in step.invars], lanes)
        known.update(zip(step.outvars, found, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _apply(step: JaxprEqn, inputs: list[Any], lanes: int) -> Sequence[Any]:
    name, options = step.primitive.name, step.params
    shapes = [atom.aval.shape for atom in step.invars]  # type: ignore[attr-defined, union-attr]
    axes = [-1 if jnp.ndim(x) > len(like) else None for x, like in zip(inputs, shapes, strict=True)]

    def plain(*values: Any) -> Sequence[Any]:
        return bind(step, values)

    if -1 not in axes or not step.outvars:
        return plain(*inputs)
    first, shape = inputs[0], step.outvars[0].aval.shape  # type: ignore[attr-defined]
    if name in _ELEMENTWISE:
        each = zip(inputs, shapes, strict=True)
        return plain(
            *(jnp.broadcast_to(_spread(x, own, lanes), (*shape, lanes)) for x, own in each)
        )
    if name in ("jit", "pjit"):
        inner = options["jaxpr"]
        return _evaluate(inner.jaxpr, [*inner.consts, *inputs], lanes)
    if name == "broadcast_in_dim":
        places = (*options["broadcast_dimensions"], len(shape))
        return [lax.broadcast_in_dim(first, (*shape, lanes), places)]
    if name == "squeeze" or (name == "reshape" and options["dimensions"] is None):
        return [first.reshape(*shape, lanes)]
    if name == "transpose":
        return [first.transpose(*options["permutation"], len(shape))]
    if name in ("concatenate", "stack"):
        whole = [_spread(x, own, lanes) for x, own in zip(inputs, shapes, strict=True)]
        return plain(*whole)
    if name == "reduce_sum" and 0 < first.size <= _SHORT_SUM * lanes * math.prod(shape):
        # XLA runs a short sum far more slowly than the additions that it stands for.
        terms = jnp.moveaxis(first, options["axes"], range(len(options["axes"])))
        head, *rest = terms.reshape(-1, *shape, lanes)
        return [sum(rest, head)]
    return jax.vmap(plain, axes, -1)(*inputs)


def _spread(value: Any, shape: tuple[int, ...], lanes: int) -> Array:
    if jnp.ndim(value) > len(shape):
        return value
    return lax.broadcast_in_dim(value, (*shape, lanes), range(len(shape)))
