"""The array library that a function's arguments belong to."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf is a JAX array, and otherwise NumPy, which compiles nothing."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np
