"""Reusing a compiled program where it is certainly the same."""

import re
from collections.abc import Callable
from typing import Any

import jax

from .._compiler.devices import knowing_the_device
from .program import Program, as_numbers, digest

_MOST_PROGRAMS = 16
_COMPILED: dict[Any, tuple[Callable[..., Any], Program]] = {}


@knowing_the_device
def compile_if_new(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """Traced afresh, because a trial often reads globals that change between studies.

    The lowered text leaves out large constants, and does not say which function a callback calls.
    """
    traced = jax.jit(function).trace(*arguments)
    lowered, program = traced.lower(), Program(traced.jaxpr)
    text, values = lowered.as_text(), _values(program)
    callbacks = tuple(step.params["callback"] for step in program.callbacks)
    if values is None or (not callbacks and re.search(r"custom_call @\S*callback", text)):
        return lowered.compile()
    identity = digest([text, program.operations, values]), lowered.out_tree, callbacks
    known = _COMPILED.pop(identity, None)
    # A compiled program may still read its owner's arrays, which can have changed since.
    if known is None or _values(known[1]) != values:
        known = lowered.compile(), program
    _COMPILED[identity] = known
    for oldest in list(_COMPILED)[:-_MOST_PROGRAMS]:
        _COMPILED.pop(oldest, None)
    return known[0]


def _values(program: Program) -> str | None:
    """A hash of the constants, or None if one is a mutable reference or has been deleted."""
    for constant in program.constants:
        if isinstance(constant, jax.Ref) or (
            isinstance(constant, jax.Array) and constant.is_deleted()
        ):
            return None
    return digest(map(as_numbers, program.constants))
