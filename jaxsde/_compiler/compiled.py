"""`jit` for estimators, whose eager calls spend far longer compiling than running."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

from .devices import is_top_level, knowing_the_device
from .programs import jit
from .settings import own_settings

P = ParamSpec("P")
R = TypeVar("R")

# Newton's method is many tiny loops, which XLA's older CPU emitter compiles in half the time.
_QUICK: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}


def compiled(function: Callable[P, R], *, only_arrays: bool = False) -> Callable[P, R]:
    """`jit`, set to compile quickly when called outside any transformation.

    Args:
        only_arrays: Whether every leaf of the arguments and the result is an array. Calls are
            then quicker.
    """
    plain, quick = (jit(function, only_arrays=only_arrays, **each) for each in ({}, _QUICK))

    @functools.wraps(function)
    @own_settings
    @knowing_the_device
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        return (quick if is_top_level() and _accepts_quick() else plain)(*args, **kwargs)

    return call


@functools.cache
def _accepts_quick() -> bool:
    """The option belongs to XLA, which may drop it."""
    try:
        jax.jit(lambda: 0, compiler_options=_QUICK)()
    except jax.errors.JaxRuntimeError:
        return False
    return True
