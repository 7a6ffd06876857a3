"""The unit period, and the even step that the tabulated law needs."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._compiler.checks import check_between, float_dtype, is_concrete
from .density import H_RANGE
from .law import within

_EVEN = 1e-4


def as_period(period: ArrayLike) -> Any:
    """One positive number, as an array, so that another value compiles nothing."""
    check_between("period", period, 0)
    if np.ndim(period):
        raise ValueError(f"`period` must be one number; got shape {np.shape(period)}.")
    return np.asarray(period, float_dtype()) if is_concrete(period) else period


def is_even(h: Float[Array | np.ndarray, " n"]) -> Any:
    return h.max() - h.min() <= _EVEN * h.max()


def even_step(h: Float[ArrayLike, " n"], period: ArrayLike) -> ArrayLike:
    """The step in periods. Uneven steps are refused, or give NaN when traced."""
    if not is_concrete(h, period):
        h = jnp.asarray(h)
        return jnp.where(is_even(h), h.mean() / period, jnp.nan)
    steps = np.asarray(h, float)
    if not is_even(steps):
        raise ValueError(
            f"The Student-Lévy law needs even steps; these run from {steps.min():g} to "
            f"{steps.max():g}."
        )
    if not within(step := steps.mean() / np.asarray(period, float), H_RANGE):
        raise ValueError(
            f"The step is {step:g} periods; the Student-Lévy law is known for {H_RANGE[0]:g} to "
            f"{H_RANGE[1]:g}. Choose another `period`."
        )
    return step
