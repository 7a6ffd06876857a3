"""JAX's loops and choices, which on the host are Python's own."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, PyTree

from .hosted import on_host

T = TypeVar("T")


def while_loop(going: Callable[[T], Any], advance: Callable[[T], T], state: T) -> T:
    if not on_host():
        return jax.lax.while_loop(going, advance, state)
    while going(state):
        state = advance(state)
    return state


def scan(advance: Callable[[T, Any], tuple[T, Any]], state: T, items: PyTree) -> tuple[T, Any]:
    if not on_host():
        return jax.lax.scan(advance, state, items)
    leaves, structure = jax.tree.flatten(items)
    found = []
    for item in zip(*leaves, strict=True):
        state, each = advance(state, jax.tree.unflatten(structure, item))
        found.append(each)
    return state, jax.tree.map(lambda *parts: np.stack(parts), *found)


def in_turn(function: Callable[[Any], Any], items: PyTree) -> Any:
    """`lax.map`."""
    return scan(lambda _, item: (None, function(item)), None, items)[1]


def at_once(function: Callable[[Any], Any], items: PyTree) -> Any:
    """`vmap`."""
    return in_turn(function, items) if on_host() else jax.vmap(function)(items)


def cond(condition: ArrayLike, chosen: Callable[..., T], otherwise: Callable[..., T], x: Any) -> T:
    if on_host():
        return chosen(x) if condition else otherwise(x)
    return jax.lax.cond(condition, chosen, otherwise, x)


def choose(condition: ArrayLike, chosen: T, otherwise: T) -> T:
    """One of two trees of arrays."""
    if on_host():
        return chosen if condition else otherwise
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def segment_sum(values: Any, segments: Any, count: int, *, ordered: bool = False) -> Any:
    """The sums of a vector's entries, or a matrix's rows, in each of `count` segments."""
    if not on_host():
        return jax.ops.segment_sum(values, segments, count, indices_are_sorted=ordered)
    columns = values.reshape(len(values), -1).T
    sums = np.stack([np.bincount(segments, column, count)[:count] for column in columns], 1)
    return sums.reshape(count, *values.shape[1:]).astype(values.dtype)
