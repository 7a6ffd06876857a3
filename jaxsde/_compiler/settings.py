"""The settings of JAX under which the library computes, whatever its caller has chosen."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

P = ParamSpec("P")
R = TypeVar("R")


def own_settings(function: Callable[P, R]) -> Callable[P, R]:
    """Let counts and masks mix with floats, and keep a GPU from rounding a product's inputs.

    A rule for derivatives needs this too, since JAX may call it after its function has returned.
    """

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.numpy_dtype_promotion("standard"), jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return call
