"""The tables of `J_h` for given parameters, known or traced."""

from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from .._compiler.checks import check_between, float_dtype, is_concrete, require_x64
from .._compiler.settings import own_settings
from .density import H_RANGE, density_table
from .exponent import NU_RANGE
from .tails import TailTable, tail_table

_SLACK = 1e-6  # a step formed as a difference of times may miss a limit by rounding


@own_settings
def law_table(nu: ArrayLike, h: ArrayLike) -> TailTable:
    for name, value, limits in (("nu", nu, NU_RANGE), ("h", h, H_RANGE)):
        if np.ndim(value):
            raise ValueError(f"`{name}` must be one number; use jax.vmap for several.")
        if isinstance(value, str):
            raise ValueError(f"`{name}` must be a number; got {value!r}.")
        if is_concrete(value) and not within(value, limits):
            check_between(name, value, *limits, closed=True)
    if is_concrete(nu, h):
        table = _known_table(float(nu), float(h))  # type: ignore[arg-type]
        return jax.tree.map(lambda x: np.asarray(x, float_dtype()), table)
    require_x64("The Student-Lévy law with a traced `nu` or `h`")
    return _traced_table(jnp.asarray(nu, float), jnp.asarray(h, float))


def within(value: Any, limits: tuple[float, float]) -> Bool[Array, ""]:
    return (value >= limits[0] * (1 - _SLACK)) & (value <= limits[1] * (1 + _SLACK))


@lru_cache(maxsize=64)
def _known_table(nu: float, h: float) -> TailTable:
    return tail_table(np, density_table(np, np.float64(nu), np.float64(h)))


@jax.jit
def _traced_table(nu: Array, h: Array) -> TailTable:
    table = tail_table(jnp, density_table(jnp, nu, h))
    supported = within(nu, NU_RANGE) & within(h, H_RANGE)
    return jax.tree.map(lambda x: jnp.where(supported, x, jnp.nan), table)
