"""Shaping a program for the kind of device that it is compiled for."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
from jax.extend.core import get_opaque_trace_state

P = ParamSpec("P")
R = TypeVar("R")

# True or False where the library itself compiles the program, and None under a caller's `jit`.
accelerated = jax.make_user_context(None)
# How many paths `batched` maps the program over, which `vmap` does not tell.
paths_at_once = jax.make_user_context(1)

FILTER_STEP = "filter_step"  # the named scope by which `batched` knows a filter's loop

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def is_top_level() -> bool:
    """Known arguments do not show it: a model may close over a tracer."""
    return get_opaque_trace_state() == _UNTRACED


def has_accelerator() -> bool:
    """Whether a program that is compiled here and now is for a GPU or the like."""
    if accelerated.value is not None:
        return accelerated.value
    device = jax.default_device.value or jax.default_backend()
    return getattr(device, "platform", device) != "cpu"


def knowing_the_device(function: Callable[P, R]) -> Callable[P, R]:
    """For a function that compiles: an eager call then traces one side of each `by_device`."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if not is_top_level():
            return function(*args, **kwargs)
        with accelerated(has_accelerator()):
            return function(*args, **kwargs)

    return call


def by_device(cpu: Callable[[], R], accelerator: Callable[[], R]) -> R:
    """One of two ways to the same result. Only the one for the device is compiled."""
    if accelerated.value is None:
        return jax.lax.platform_dependent(cpu=cpu, default=accelerator)
    return accelerator() if accelerated.value else cpu()
