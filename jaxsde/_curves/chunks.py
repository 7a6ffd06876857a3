"""Sums over the observations in pieces, so that no array has a row for each and many columns."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

CHUNK = 512


def chunked_sum(total: Callable[..., Any], state: Array, *weights: Array) -> Any:
    """Add up `total(state, *weights)` over chunks. Padding has a real state and zero weights."""
    count = -(-len(state) // CHUNK)
    padding = (0, -len(state) % count)
    padded = [jnp.pad(state, padding, mode="edge"), *(jnp.pad(w, padding) for w in weights)]
    chunks = [array.reshape(count, -1) for array in padded]

    # Recomputing on the backward pass keeps gradients within the same memory.
    def add(sums: Any, chunk: list[Array]) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, sums, jax.checkpoint(total)(*chunk)), None

    shapes = jax.eval_shape(total, *(chunk[0] for chunk in chunks))
    return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, shapes), chunks)[0]
