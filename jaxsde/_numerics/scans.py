"""A scan whose reverse derivative needs little memory, however long it is."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

_LONG, _STRETCH = 100_000, 2048


def long_scan(function: Callable[[Any, Any], Any], start: PyTree, items: PyTree) -> PyTree:
    """The outputs of `lax.scan`. A long one runs in stretches, which a derivative runs again."""
    count = len(jax.tree.leaves(items)[0])
    if count <= _LONG:
        return jax.lax.scan(function, start, items)[1]

    def cut(column: Any) -> Any:
        widths = [(0, -count % _STRETCH)] + [(0, 0)] * (column.ndim - 1)
        return jnp.pad(column, widths, mode="edge").reshape(-1, _STRETCH, *column.shape[1:])

    stretch = jax.checkpoint(lambda carry, some: jax.lax.scan(function, carry, some))
    _, outputs = jax.lax.scan(stretch, start, jax.tree.map(cut, items))
    return jax.tree.map(lambda column: column.reshape(-1, *column.shape[2:])[:count], outputs)
